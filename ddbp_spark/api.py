"""One function for each command.

Each takes a config (a YAML file's path, a mapping with the same keys, or the result of
`load_config`) and, optionally, the caller's SparkSession, which is never stopped or
reconfigured. With none, the active session is used, or one is started and stopped.

The imports inside the functions let a config mistake fail before Spark, torch or MLflow load.
"""

import importlib.util
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ddbp_spark import progress
from ddbp_spark.config.loading import ConfigSource, load, load_config, load_despite_mistakes
from ddbp_spark.config.locations import local_path
from ddbp_spark.config.study import StudyConfig
from ddbp_spark.errors import ConfigError, SetupError, all_problems
from ddbp_spark.results import BacktestResult, RunResult, StudyResult, TuneResult

if TYPE_CHECKING:
    from ddbp_spark.pipeline.runtime.session import DataFrame, SparkSession
    from ddbp_spark.pipeline.steps.context import Context


def _need_spark() -> None:
    progress.show()
    if importlib.util.find_spec("pyspark") is None:
        raise SetupError('pyspark is not installed. From the checkout, run: pip install ".[spark]"')


@contextmanager
def _job(
    config: ConfigSource, spark: "SparkSession | None", tracked: bool = True
) -> Iterator["Context"]:
    settings = load_config(config)
    _need_spark()
    from ddbp_spark.pipeline.steps.context import open_context

    with open_context(settings, spark, tracked) as job:
        yield job


def run(config: ConfigSource, spark: "SparkSession | None" = None) -> RunResult:
    """The main job: observe, train and publish. Raises GateError if the model is not promoted."""
    with _job(config, spark) as job:
        from ddbp_spark.pipeline.job import run

        run(job)
        return job.result


def observe(config: ConfigSource, spark: "SparkSession | None" = None) -> RunResult:
    """Read the bookings, and bring the observations, departures and rejects tables up to date."""
    with _job(config, spark, tracked=False) as job:
        from ddbp_spark.pipeline.job import observe

        observe(job)
        return job.result


def train(config: ConfigSource, spark: "SparkSession | None" = None) -> RunResult:
    """Fit on the stored observations, and register the model. Raises GateError if not promoted."""
    with _job(config, spark) as job:
        from ddbp_spark.pipeline.job import train

        train(job)
        return job.result


def publish(
    config: ConfigSource, spark: "SparkSession | None" = None, *, version: int | str | None = None
) -> RunResult:
    """Write the champion's bid prices. A named `version` becomes the champion first."""
    with _job(config, spark) as job:
        from ddbp_spark.pipeline.job import publish

        publish(job, None if version is None else str(version))
        return job.result


def rollback(config: ConfigSource, spark: "SparkSession | None" = None) -> RunResult:
    """Undo the latest publication, in both the bid_prices table and the champion alias."""
    with _job(config, spark) as job:
        from ddbp_spark.pipeline.commands.rollback import rollback

        rollback(job)
        return job.result


def tune(
    config: ConfigSource, spark: "SparkSession | None" = None, *, trials: int = 20
) -> TuneResult:
    """Search the paper's Table 1 on the stored observations. Nothing is registered."""
    if trials < 1:
        raise ConfigError("The number of trials must be at least 1.")
    with _job(config, spark) as job:
        from ddbp_spark.pipeline.commands.tune import tune

        return tune(job, trials)


def backtest(config: ConfigSource, spark: "SparkSession | None" = None) -> BacktestResult:
    """Train before a cut-off, and replay the later bookings under four policies."""
    settings = load_config(config)
    with _job(settings, spark, tracked=local_path(settings.output) is None) as job:
        from ddbp_spark.pipeline.commands.backtest.command import backtest

        return backtest(job)


def check(
    config: ConfigSource, spark: "SparkSession | None" = None, *, overrides: Sequence[str] = ()
) -> RunResult:
    """Raise one error with every problem in the config and the data. Nothing is written."""
    settings, mistakes = load_despite_mistakes(config, overrides)
    _need_spark()
    from ddbp_spark.pipeline.commands.check import check_data
    from ddbp_spark.pipeline.runtime.session import Cache, spark_session

    with all_problems() as attempt:
        with attempt():
            if mistakes:
                raise mistakes
        with attempt(), spark_session(settings.spark, spark) as session, Cache() as cache:
            result = check_data(session, settings, cache)
    return result


def simulate(config: ConfigSource, spark: "SparkSession | None" = None) -> StudyResult:
    """The Monte Carlo benchmark job. It resumes where an interrupted one stopped."""
    settings = load(StudyConfig, config)
    _need_spark()
    from ddbp_spark.pipeline.commands import simulate as stage
    from ddbp_spark.pipeline.runtime.session import spark_session
    from ddbp_spark.pipeline.runtime.tables import exclusive
    from ddbp_spark.simulation.tasks import plan_tasks

    tasks = plan_tasks(settings)
    with exclusive(settings.output), spark_session(settings.spark, spark) as session:
        return stage.simulate(session, settings, tasks)


def demo(
    folder: str | os.PathLike[str] = "out/demo",
    spark: "SparkSession | None" = None,
    *,
    overrides: Sequence[str] = (),
) -> RunResult:
    """Generate a hub-and-spoke airline's bookings in the folder, and run the main job on them."""
    from ddbp_spark.starter.demo import write_demo

    return run(load_config(write_demo(Path(folder)), overrides), spark)


def quote_requests(requests: "DataFrame", output: str | os.PathLike[str]) -> "DataFrame":
    """Price a DataFrame of requests, a row per leg, from the live prices under `output`.

    It needs resource, departure, lead_time and remaining_capacity. Rows that share a request_id
    are one request. quantity, fare, weight, volume and remaining_volume are used if present.
    """
    from ddbp_spark.pipeline.commands import quotes

    return quotes.quote_requests(requests, quotes.live_prices(requests.sparkSession, output))


def long_view(output: str | os.PathLike[str], spark: "SparkSession") -> "DataFrame":
    """The live prices with a row per resource, departure, lead time and remaining capacity."""
    from ddbp_spark.pipeline.commands import quotes
    from ddbp_spark.pipeline.runtime import tables

    return spark.sql(tables.LONG_VIEW, table=quotes.live_prices(spark, output))
