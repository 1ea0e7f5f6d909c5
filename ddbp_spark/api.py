"""One function for each command.

Each takes a config (a YAML file's path, a mapping with the same keys, or the result of
`load_config`) and, optionally, the caller's SparkSession, which is never stopped or
reconfigured. With none, the active session is used, or one is started and stopped.
The examples' conf/demo.yaml reads the bookings that `demo` generates, so call that first.

The imports inside the functions let a config mistake fail before Spark, torch or MLflow load.
"""

import datetime as dt
import importlib.util
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ddbp_spark import progress
from ddbp_spark.config.loading import ConfigSource, load, load_config, load_despite_mistakes
from ddbp_spark.config.locations import is_catalog_schema
from ddbp_spark.config.study import StudyConfig
from ddbp_spark.errors import ConfigError, SetupError, all_problems
from ddbp_spark.results import BacktestResult, Explanation, RunResult, StudyResult, TuneResult

if TYPE_CHECKING:
    from ddbp_spark.pipeline.runtime.session import DataFrame, SparkSession
    from ddbp_spark.pipeline.steps.context import Context


def _need_spark() -> None:
    progress.show()
    if importlib.util.find_spec("pyspark") is None:
        raise SetupError('pyspark is not installed. From the checkout, run: pip install ".[spark]"')


@contextmanager
def _job(
    command: str, config: ConfigSource, spark: "SparkSession | None", **options: bool
) -> Iterator["Context"]:
    """`options` are those of `open_context`."""
    settings = load_config(config)
    _need_spark()
    from ddbp_spark.pipeline.steps.context import open_context
    from ddbp_spark.pipeline.steps.holding import raise_if_partly_held

    with open_context(command, settings, spark, **options) as job:
        yield job
    raise_if_partly_held(job)


def run(
    config: ConfigSource,
    spark: "SparkSession | None" = None,
    *,
    accept: bool = False,
    dry_run: bool = False,
) -> RunResult:
    """Run the main job: observe the bookings, train a model, and publish its bid prices.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.
        accept: Let this one command pass, whatever the guards find. Its notes say what they found.
        dry_run: Work the result out and judge it, but write nothing, not even to MLflow.

    Returns:
        The figures of all three stages, and where the tables, the model and the report are.

    Raises:
        ConfigError: The config is wrong.
        DataError: The input cannot be used, or gave no valid prices. The live prices stay.
        GateError: A guard held the command, or held a few resources while the others went ahead.
        SetupError: Spark, the storage or MLflow failed, or another run is writing to `output`.

    Examples:
        >>> result = ddbp_spark.run("conf/demo.yaml")
        >>> print(result.published, result.report)
    """
    with _job("run", config, spark, accept=accept, dry_run=dry_run) as job:
        from ddbp_spark.pipeline.job import run

        run(job)
        return job.result


def observe(
    config: ConfigSource, spark: "SparkSession | None" = None, *, accept: bool = False
) -> RunResult:
    """Read the bookings, and bring the observations and the history's other tables up to date.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.
        accept: Let this one command pass, whatever the guards find. Its notes say what they found.

    Returns:
        The counts of rows and departures, the observed lead times, the tables and the notes.

    Raises:
        ConfigError: The config is wrong.
        DataError: The input cannot be read, is empty, or has too many unusable rows.
        GateError: A guard held the command, or held a few resources while the others went ahead.
        SetupError: Spark or the storage failed, or another run is writing to `output`.

    Examples:
        >>> result = ddbp_spark.observe("conf/demo.yaml")
        >>> print(result.rows, result.rebuilt)
    """
    with _job("observe", config, spark, tracked=False, accept=accept) as job:
        from ddbp_spark.pipeline.job import observe

        observe(job)
        return job.result


def train(
    config: ConfigSource, spark: "SparkSession | None" = None, *, accept: bool = False
) -> RunResult:
    """Fit a model on the stored observations, and register it as the challenger.

    It becomes the champion if it passes the guards. The live prices change only with `publish`.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.
        accept: Let this one command pass, whatever the guards find. Its notes say what they found.

    Returns:
        The model's kind, version and validation error, and the gate's verdict.

    Raises:
        ConfigError: The config is wrong.
        DataError: There are no observations yet, or the training diverged.
        GateError: A guard held the command, or held a few resources while the others went ahead.
        SetupError: Spark, the storage or MLflow failed, or another run is writing to `output`.

    Examples:
        >>> result = ddbp_spark.train("conf/demo.yaml")
        >>> print(result.model_version, result.gate)
    """
    with _job("train", config, spark, accept=accept) as job:
        from ddbp_spark.pipeline.job import train

        train(job)
        return job.result


def publish(
    config: ConfigSource,
    spark: "SparkSession | None" = None,
    *,
    version: int | str | None = None,
    accept: bool = False,
) -> RunResult:
    """Write the champion's bid prices for the dates from `as_of` on, with no training.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.
        version: A registered version to make the champion first, whatever the guards say of it.
        accept: Let this one command pass, whatever the guards find. Its notes say what they found.

    Returns:
        The model version, the number of departures priced, the table and the report.

    Raises:
        ConfigError: The config is wrong, or the model has no such `version`.
        DataError: There is no champion, or the future departures cannot be priced.
        GateError: A guard held the command, or held a few resources while the others went ahead.
        SetupError: Spark, the storage or MLflow failed, or another run is writing to `output`.

    Examples:
        >>> result = ddbp_spark.publish("conf/demo.yaml", version=1)
    """
    with _job("publish", config, spark, accept=accept or version is not None) as job:
        from ddbp_spark.pipeline.job import publish

        publish(job, None if version is None else str(version))
        return job.result


def rollback(config: ConfigSource, spark: "SparkSession | None" = None) -> RunResult:
    """Undo the latest publication, in both the bid_prices table and the champion alias.

    Each further call goes one publication further back. With `resources` in the config, only
    their prices go back.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.

    Returns:
        The model version that is the champion again, and the table.

    Raises:
        ConfigError: The config is wrong.
        DataError: There is no earlier publication, or its files were vacuumed.
        SetupError: Spark, the storage or MLflow failed, or another run is writing to `output`.

    Examples:
        >>> print(ddbp_spark.rollback("conf/demo.yaml").model_version)
    """
    with _job("rollback", config, spark) as job:
        from ddbp_spark.pipeline.commands.rollback import rollback

        rollback(job)
        return job.result


def vacuum(config: ConfigSource, spark: "SparkSession | None" = None) -> RunResult:
    """Delete the tables' old files, but for those of the last week and those a rollback needs.

    Afterwards each of the seven latest publications can still be undone, however old it is.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.

    Returns:
        The tables that were vacuumed.

    Raises:
        ConfigError: The config is wrong.
        DataError: A table is of a newer format.
        SetupError: Spark, the storage or MLflow failed, or another run is writing to `output`.

    Examples:
        >>> print(ddbp_spark.vacuum("conf/demo.yaml").tables)
    """
    with _job("vacuum", config, spark) as job:
        from ddbp_spark.pipeline.commands.vacuum import vacuum

        vacuum(job)
        return job.result


def tune(
    config: ConfigSource, spark: "SparkSession | None" = None, *, trials: int = 20
) -> TuneResult:
    """Search the hyperparameters of the paper's network on the stored observations.

    The trials are logged to MLflow, and nothing is registered or published.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.
        trials: How many settings to try. The first is the paper's own, from its Table 1.

    Returns:
        The best settings, as keys of the config's `model` section, and their error.

    Raises:
        ConfigError: The config is wrong, or `trials` is below 1.
        DataError: There are no observations, or too few dates to validate on.
        SetupError: Spark, the storage or MLflow failed, or another run is writing to `output`.

    Examples:
        >>> print(ddbp_spark.tune("conf/demo.yaml", trials=5).best)
    """
    if trials < 1:
        raise ConfigError("The number of trials must be at least 1.")
    with _job("tune", config, spark) as job:
        from ddbp_spark.pipeline.commands.tune import tune

        return tune(job, trials)


def backtest(config: ConfigSource, spark: "SparkSession | None" = None) -> BacktestResult:
    """Train on the departures before `backtest.cutoff`, and replay the later bookings.

    The bid prices are compared with first come, first served, a deterministic LP, EMSR-b,
    hindsight, and any `backtest.present_prices`. `backtest.retrain_every_days` trains again along
    the way. Neither the live prices nor the registered model is touched.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.

    Returns:
        Each policy's revenue, load factor and gain with its interval, by resource and in total.

    Raises:
        ConfigError: The config is wrong.
        DataError: The input cannot be used, or no booking starts from the cut-off on.
        SetupError: Spark, the storage or MLflow failed, or another run is writing to `output`.

    Examples:
        >>> config = ddbp_spark.load_config("conf/demo.yaml", ["backtest.cutoff=2025-11-01"])
        >>> print(ddbp_spark.backtest(config).scores)
    """
    with _job("backtest", config, spark, tracked=False) as job:
        from ddbp_spark.pipeline.commands.backtest.command import backtest

        return backtest(job)


def check(
    config: ConfigSource, spark: "SparkSession | None" = None, *, overrides: Sequence[str] = ()
) -> RunResult:
    """Look for problems in the config and the data, and report them together. Write nothing.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.
        overrides: Each is `key.path=value`, as for `--set`.

    Returns:
        If there is no problem: the counts of rows, resources and departures, the notes, and in
        `understood` the dates, units and revenue, to compare with your own books.

    Raises:
        ConfigError: The config is wrong. If the data could still be read, the message has its
            problems too. Open questions, `???`, are listed before any data is read.
        DataError: The input cannot be used.
        SetupError: Spark or the storage failed.

    Examples:
        >>> print(ddbp_spark.check("conf/demo.yaml", overrides=["as_of=2026-01-01"]).rows)
    """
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
    """Run the Monte Carlo benchmark job. It resumes where an interrupted one stopped.

    Args:
        config: A study's YAML file, or a mapping with the same keys.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.

    Returns:
        The scores of each scenario and policy, and their summary.

    Raises:
        ConfigError: The config is wrong.
        DataError: A network problem's file is missing, or in another format.
        SetupError: Spark, the storage or MLflow failed, or another run is writing to `output`.

    Examples:
        >>> print(ddbp_spark.simulate("conf/paper_quick.yaml").summary)
    """
    settings = load(StudyConfig, config)
    _need_spark()
    from ddbp_spark.pipeline.commands import simulate as stage
    from ddbp_spark.pipeline.runtime.session import spark_session
    from ddbp_spark.simulation.tasks import plan_tasks

    tasks = plan_tasks(settings)
    with spark_session(settings.spark, spark) as session:
        return stage.simulate(session, settings, tasks)


def demo(
    folder: str | os.PathLike[str] = "out/demo",
    spark: "SparkSession | None" = None,
    *,
    overrides: Sequence[str] = (),
    hotel: bool = False,
) -> RunResult:
    """Generate a hub-and-spoke airline's bookings, or a hotel's, and run the main job on them.

    Args:
        folder: Where the bookings, config.yaml and all results go. Each demo needs its own.
        spark: A session with Delta, which is never stopped or reconfigured. By default the active
            one, or else one that is started and stopped here.
        overrides: Changes to the demo's config. Each is `key.path=value`, as for `--set`.
        hotel: Generate a hotel's reservations, with cancellations, and overbook.

    Returns:
        What `run` returns.

    Raises:
        ConfigError: An override is wrong.
        GateError: The folder holds an earlier demo's champion, and the new model is not promoted.
        SetupError: The folder cannot be written or holds other files by the same names, or Spark
            or MLflow failed.

    Examples:
        >>> print(ddbp_spark.demo("out/demo", overrides=["model.kind=mean"]).report)
        >>> print(ddbp_spark.demo("out/demo_hotel", hotel=True).report)
    """
    from ddbp_spark.starter.demo import write_demo, write_hotel_demo

    write = write_hotel_demo if hotel else write_demo
    return run(load_config(write(Path(folder)), overrides), spark)


def explain(
    config: ConfigSource,
    resource: str,
    departure: dt.date | str,
    spark: "SparkSession | None" = None,
    *,
    dimension: str | None = None,
) -> Explanation:
    """Say why a departure's live bid price is what it is. Nothing is written.

    Args:
        config: A YAML file's path, a mapping with the same keys, or the result of `load_config`.
        resource: The resource's name.
        departure: A date, or text such as "2026-03-01".
        spark: A session to read the tables with. Only an `output` in a catalog needs one, and by
            default takes the active one or starts its own. Any other is read with no JVM.
        dimension: For cargo, "weight" or "volume". By default weight.

    Returns:
        Tonight's price, the steps that make it, the past departures that support it, and what
        changed since the publication before.

    Raises:
        ConfigError: The config is wrong, or the prices have no such `dimension`.
        DataError: The departure has no live prices, or only those of release 1.0.0.
        SetupError: The storage or MLflow failed.

    Examples:
        >>> explained = ddbp_spark.explain("conf/demo.yaml", "S1-HUB", "2026-01-20")
        >>> print(explained.bid_price, [(step.name, step.change) for step in explained.steps])
    """
    settings = load_config(config)
    from ddbp_spark.explanation.command import explain
    from ddbp_spark.explanation.stored import WithoutSpark
    from ddbp_spark.prices.reader import as_date

    asked = settings, resource, as_date(departure), dimension
    if spark is None and not is_catalog_schema(settings.output):
        return explain(WithoutSpark(settings.output), *asked)
    _need_spark()
    from ddbp_spark.pipeline.commands.stored_rows import ThroughSpark
    from ddbp_spark.pipeline.runtime.session import spark_session

    with spark_session(settings.spark, spark) as session:
        return explain(ThroughSpark(session, settings.output), *asked)


def quote_requests(requests: "DataFrame", output: str | os.PathLike[str]) -> "DataFrame":
    """Price a DataFrame of requests from the live prices.

    Args:
        requests: A row per leg, with resource, departure, lead_time and remaining_capacity. Rows
            that share a request_id are one request. Those of them on one resource and date take
            its capacity one after another, at the longest of their lead times. If they differ in
            what remains, they are taken to be counted down already, and priced as they are.
            quantity is 1 unless given, and fare is for the whole request. Cargo ignores quantity.
            It needs weight, and, if it is priced by volume, volume and remaining_volume.
            remaining_capacity is the capacity less the units held, so with overbooking it may be
            zero or negative.
        output: The job's `output`: a folder, a URI or `catalog.schema`.

    Returns:
        The rows with leg_bid_price, the whole request's bid_price, closed and, if there is a
        fare, accept. A closed request's price is infinite. A tie is accepted, within a relative
        1e-9, and a null, NaN or infinite fare never is.

    Raises:
        DataError: There are no live prices, a column is missing, or a resource and date have no
            prices. Any other row that `BidPrices.quote` would refuse fails later, as Spark's own
            error, when the result is computed.

    Examples:
        >>> columns = ["resource", "departure", "lead_time", "remaining_capacity", "fare"]
        >>> requests = spark.createDataFrame([("S1-HUB", "2026-03-01", 30, 20, 450.0)], columns)
        >>> ddbp_spark.quote_requests(requests, "out/demo").show()
    """
    from ddbp_spark.pipeline.commands import quotes

    return quotes.quote_requests(requests, quotes.live_prices(requests.sparkSession, output))


def long_view(output: str | os.PathLike[str], spark: "SparkSession") -> "DataFrame":
    """Give the live prices with a row for each unit, as SQL and spreadsheets want them.

    Args:
        output: The job's `output`: a folder, a URI or `catalog.schema`.
        spark: A session with Delta.

    Returns:
        resource, departure, lead_time, remaining_capacity, bid_price, dimension, model_version
        and override. Only the table's own lead times are in it: `publish.grid: every` gives all.
        For cargo, remaining_capacity is a bucket's upper edge. With overbooking it goes on
        through zero, as far as units may be sold.

    Raises:
        DataError: There are no live prices, or they are of a newer format.

    Examples:
        >>> ddbp_spark.long_view("out/demo", spark).where("remaining_capacity = 1").show()
    """
    from ddbp_spark.pipeline.commands import quotes

    return quotes.long_view(quotes.live_prices(spark, output))
