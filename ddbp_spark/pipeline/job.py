"""The main job's stages, each from the stored result of the one before.

The `champion` alias leads and the table follows. A crash between the two leaves whole prices
of the earlier champion, and the next run publishes the new one.
"""

from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, nullcontext
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.locations import local_path
from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError, GateError, redact
from ddbp_spark.guards.gate import judge
from ddbp_spark.model.estimator import Version
from ddbp_spark.model.examples import HOLDOUT, Examples
from ddbp_spark.pipeline.changes.memo import BOOKINGS_MEMO, EXAMPLES_MEMO, Memo
from ddbp_spark.pipeline.changes.observations import update_observations
from ddbp_spark.pipeline.runtime.aside import side_thread, start_worker
from ddbp_spark.pipeline.runtime.parts import CHECKSUMS, day_number, in_few_files
from ddbp_spark.pipeline.runtime.publications import live_model, model_of, publications
from ddbp_spark.pipeline.runtime.session import Cache, spark_session
from ddbp_spark.pipeline.runtime.tables import (
    BID_PRICES,
    DEPARTURES,
    OBSERVATIONS,
    REJECTS,
    Tables,
    exclusive,
    sql_in,
)
from ddbp_spark.pipeline.sources.schedule import read_schedule
from ddbp_spark.pipeline.stages.pool import Pooled, pool_observations
from ddbp_spark.pipeline.stages.price import publish_prices
from ddbp_spark.pipeline.steps.history import prepare_history
from ddbp_spark.pipeline.steps.training import fit_model
from ddbp_spark.results import BacktestResult, RunResult, TuneResult

if TYPE_CHECKING:
    from ddbp_spark.registry.versions import Registry

_BRIEF_BYTES = 3_000_000


@contextmanager
def main_job(config: Config, spark: SparkSession | None, tracked: bool) -> Iterator["MainJob"]:
    with exclusive(config.output), side_thread() as aside:
        # MLflow takes seconds to import and to open, which the JVM's start can hide.
        registry = aside.submit(_open_registry, config) if tracked else None
        with spark_session(config.spark, spark, _is_brief(config)) as session:
            job = MainJob(session, config, registry, aside)
            with job.cache:
                yield job


def _is_brief(config: Config) -> bool:
    path = local_path(config.bookings.source)
    return path is not None and path.is_file() and path.stat().st_size < _BRIEF_BYTES


def _open_registry(config: Config) -> "Registry":
    from ddbp_spark.registry.versions import Registry

    return Registry(config)


class MainJob:
    def __init__(
        self,
        spark: SparkSession,
        config: Config,
        registry: "Future[Registry] | None",
        aside: Executor,
    ) -> None:
        self.spark, self.config, self._registry, self._aside = spark, config, registry, aside
        self.tables, self.cache, self.result = Tables(spark, config.output), Cache(), RunResult()
        self.losses: list[dict[str, float]] = []
        self._input_version: str | None = None
        self._trained: str | None = None

    @property
    def registry(self) -> "Registry":
        assert self._registry is not None
        return self._registry.result()

    @cached_property
    def schedule(self) -> DataFrame | None:
        return read_schedule(self.spark, self.config, self.cache)

    def run(self) -> None:
        # Each of these takes seconds, for which reading the bookings leaves a core free.
        self._aside.submit(start_worker, self.spark, "ddbp_spark.pipeline.stages.observe")
        self._aside.submit(import_module, "ddbp_spark.report.run")
        if self.config.model.kind != "mean":
            self._aside.submit(import_module, "ddbp_spark.model.training")
        for name in (REJECTS, OBSERVATIONS, DEPARTURES, BID_PRICES):
            self.tables.exists(name)  # a table of a newer format is refused before any is written
        self.observe()
        before = self.registry.champion_number()
        try:
            version = self.train()
        except GateError:
            if before is not None and live_model(self.tables) != before:
                progress.log.info("An earlier run did not publish its champion. Doing so now.")
                self._publish(self.registry.version(before), before)
            raise
        self._publish(version, before)

    def observe(self) -> None:
        config, tables, result = self.config, self.tables, self.result
        memo = Memo(tables, BOOKINGS_MEMO, config.incremental)
        history = prepare_history(self.spark, config, self.cache, self.schedule, memo=memo)
        if self._registry is not None:
            self._registry.result()  # an unreachable MLflow stops the run before it writes
        resources = history.departures.resources
        result.rows, result.dcps = history.ingested.counts, history.dcps
        result.resources = len(resources)
        result.departures = sum(row.departures for row in resources)
        result.sold_out = sum(row.sold_out for row in resources)
        result.notes += history.notes
        self._input_version = history.ingested.version
        progress.log.info("%s", result.rows)
        with progress.stage("Building observations"):
            result.rebuilt = update_observations(tables, history, config, self.cache)
            scope = sql_in("resource", config.resources) if config.resources else None
            departures = history.departures.frame.drop("held", *CHECKSUMS)
            tables.write(DEPARTURES, in_few_files(departures, result.departures), scope)
            tables.write(REJECTS, in_few_files(history.ingested.rejects, result.rows.rejected))
            history.ingested.remember()
        self._note_tables(OBSERVATIONS, DEPARTURES, REJECTS)
        self.cache.release()

    def train(self) -> Version:
        """Register a challenger, and make it the champion if it passes the gate."""
        config, registry, result = self.config, self.registry, self.result
        table_version = self.tables.version(OBSERVATIONS)
        observations = self._observations(table_version)
        champion = registry.champion()
        with registry.run("train", config) as run_id, progress.stage("Training"):
            inputs = {"observations_version": table_version, "input_version": self._input_version}
            registry.log(run_id, {name: each for name, each in inputs.items() if each is not None})
            memo = Memo(self.tables, EXAMPLES_MEMO, config.incremental)
            pooled = pool_observations(observations, config.model, memo)
            fit = fit_model(pooled, config, champion.estimator if champion else None)
            model = fit.estimator
            verdict = judge(
                model,
                champion,
                lambda day: self._unseen(pooled, observations, day),
                config.gate.tolerance,
            )
            metrics = {
                "validation_error": fit.validation_error,
                "mean_baseline_error": fit.baseline_error,
                "gate_challenger_error": verdict.challenger_error,
                "gate_champion_error": verdict.champion_error,
            }
            if result.rows:
                fates = ("read", "used", "filtered", "rejected")
                metrics |= {f"rows_{fate}": getattr(result.rows, fate) for fate in fates}
            facts = {"dcps_used": model.dcps, "gate": verdict.reason, "warm": fit.warm_started}
            registry.log(run_id, facts, metrics, fit.losses)
            version = registry.register(run_id, model)
        self.losses, self._trained = fit.losses, version.number
        result.model_kind, result.dcps = model.kind, model.dcps
        result.features = model.features.names if model.kind == "monotone" else []
        result.validation_error, result.baseline_error = fit.validation_error, fit.baseline_error
        self._note_version(version)
        if config.model.warm_start and champion and not fit.warm_started:
            result.notes.append(
                "The champion has other resources, DCPs or features: no warm start."
            )
        if not verdict.passed:
            result.gate = f"not promoted: {verdict.reason}"
            raise GateError(
                f"Version {version.number} stays the challenger, and the live prices are "
                f"unchanged: {verdict.reason}.\nCheck the new data and settings. To use it "
                f"anyway: ddbp publish CONF --version {version.number}"
            )
        registry.promote(version.number)
        result.gate = f"now the champion: {verdict.reason}"
        return version

    def publish(self, number: str | None) -> None:
        before = self.registry.champion_number()
        chosen = number or before
        if chosen is None:
            raise DataError(f"The model {self.registry.name} has no champion. Run `ddbp train`.")
        version = self.registry.version(chosen)
        self.registry.promote(chosen)
        self._publish(version, before)

    def rollback(self) -> None:
        """Go back to the publication before the live one, in the alias and in the table."""
        earlier = publications(self.tables)[1:2]
        if not earlier:
            raise DataError("There is no earlier publication to go back to.")
        version = self.registry.version(model_of(self.tables, earlier[0]))
        with self._alias_follows_table(self.registry.champion_number()):
            self.registry.promote(version.number)
            self.tables.restore(BID_PRICES, earlier[0].version)
        self._note_version(version)
        self.result.gate = "the champion again"
        self._note_tables(BID_PRICES)

    def tune(self, trials: int) -> TuneResult:
        from ddbp_spark.registry.tuning import tune

        settings = self.config.model.model_copy(update={"kind": "paper"})
        with self.registry.run("tune", self.config) as run_id, progress.stage("Tuning"):
            pooled = pool_observations(self._observations(None), settings)
            return tune(pooled.examples, pooled.pooling, settings, trials, self.registry, run_id)

    def backtest(self) -> BacktestResult:
        from ddbp_spark.pipeline.commands.backtest import backtest
        from ddbp_spark.pipeline.steps.reporting import deliver
        from ddbp_spark.report.backtest import backtest_report

        result = backtest(self.spark, self.config, self.schedule, self.cache)
        tracker = self.registry if self._registry else None
        with tracker.run("backtest", self.config) if tracker else nullcontext() as run_id:
            result.report = deliver(
                backtest_report(result), "backtest.html", self.config, tracker, run_id
            )
        return result

    def _observations(self, version: int | None) -> DataFrame:
        stored = self.tables.read(OBSERVATIONS, version)
        return stored.where(F.col("departure") < F.lit(self.config.as_of))

    def _publish(self, version: Version, champion_before: str | None) -> None:
        with self._alias_follows_table(champion_before), progress.stage("Publishing"):
            earlier = self.tables.version(BID_PRICES)
            published = publish_prices(self.tables, self.schedule, version, self.config, self.cache)
        self._note_version(version)
        self.result.published = published.departures
        self.result.notes += published.notes
        self._note_tables(BID_PRICES)
        self.tables.add_long_view()
        self._report(version, earlier)

    def _report(self, version: Version, earlier_table_version: int | None) -> None:
        from ddbp_spark.pipeline.steps.reporting import deliver, gather_run_data
        from ddbp_spark.report.run import run_report

        # A later publication of a version has a run of its own, and keeps the first one's report.
        just_trained = version.number == self._trained
        run = (
            nullcontext(version.run_id)
            if just_trained
            else self.registry.run("publish", self.config)
        )
        with run as run_id, progress.stage("Writing the report"):
            data = gather_run_data(self.tables, self.config, earlier_table_version)
            html = run_report(self.result, data, self.losses)
            self.result.report = deliver(html, "report.html", self.config, self.registry, run_id)

    @contextmanager
    def _alias_follows_table(self, champion_before: str | None) -> Iterator[None]:
        """If the table cannot be changed, put the alias back. A first champion stays."""
        try:
            yield
        except Exception:
            if champion_before is not None:
                self.registry.promote(champion_before)
            raise

    def _note_tables(self, *names: str) -> None:
        self.result.tables |= {name: redact(self.tables.location(name)) for name in names}

    def _note_version(self, version: Version) -> None:
        self.result.model_name, self.result.model_version = self.registry.name, version.number
        self.result.run_id, self.result.tracking_uri = version.run_id, redact(self.registry.uri)

    def _unseen(self, pooled: Pooled, observations: DataFrame, first_day: int) -> Examples | None:
        if first_day != pooled.pooling.holdout_from:
            later = observations.where(day_number() >= first_day)
            return None if later.isEmpty() else pool_observations(later, self.config.model).examples
        rows = np.flatnonzero(pooled.examples.cells["split"] == HOLDOUT)
        return pooled.examples.take(rows) if len(rows) else None
