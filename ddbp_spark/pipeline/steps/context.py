"""What the steps of one command share: the session, the tables, the registry and the result."""

from collections.abc import Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import redact
from ddbp_spark.guards.holds import Holds
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.aside import side_thread
from ddbp_spark.pipeline.runtime.exclusive import exclusive
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.session import Cache, is_brief, spark_session
from ddbp_spark.pipeline.runtime.tables import BOOK, JOB_TABLES, OBSERVATIONS, Tables
from ddbp_spark.pipeline.sources.schedule import read_schedule
from ddbp_spark.pipeline.steps import warm_up
from ddbp_spark.pipeline.steps.publications import latest_live_model, live_labels
from ddbp_spark.pipeline.steps.restoring import logged_prices
from ddbp_spark.registry.version import Label, Version
from ddbp_spark.results import RunResult

if TYPE_CHECKING:
    from ddbp_spark.registry.models import Registry

_WITHOUT_CHAMPION = ("backtest", "tune")  # commands that only log to MLflow


@dataclass
class Context:
    command: str
    spark: SparkSession
    config: Config
    tables: Tables
    cache: Cache
    aside: Executor  # a thread for Python's work while the JVM is busy
    opening_registry: "Future[Registry] | None"  # None for a command that needs no MLflow
    holds: Holds
    dry_run: bool
    until_done: ExitStack  # what is entered here ends with the command
    result: RunResult = field(default_factory=RunResult)
    is_retry: bool = False  # whether it has taken up the model version of an earlier attempt

    @property
    def registry(self) -> "Registry":
        assert self.opening_registry is not None
        return self.opening_registry.result()

    @property
    def plan(self) -> ChangePlan:
        return ChangePlan(self.config, self.tables)

    @property
    def scope(self) -> Scope:
        """The resources that the command is for, less those held so far."""
        return Scope(self.config.resources, self.holds.resources)

    @property
    def table_names(self) -> tuple[str, ...]:
        """The tables of a run with this config, but for the memos."""
        return (*JOB_TABLES, BOOK) if self.config.allows_for_cancellations else JOB_TABLES

    @cached_property
    def run_id(self) -> str:
        """The command's MLflow run. It starts on first use, and ends with the command."""
        name = "train" if self.command == "run" else self.command
        return self.until_done.enter_context(self.registry.run(name, self.config))

    @cached_property
    def live_labels(self) -> pd.DataFrame:
        """Of the prices that were live before the command, for all resources."""
        return live_labels(self.tables)

    @cached_property
    def live_model(self) -> Label | None:
        return latest_live_model(self.tables, self.live_labels)

    @cached_property
    def schedule(self) -> DataFrame | None:
        return read_schedule(self.spark, self.config, self.cache)

    @cached_property
    def logged_prices(self) -> DataFrame | None:
        return logged_prices(self.tables, self.config, self.cache)

    def check_stores(self) -> None:
        """Refuse a table of a newer format, or an unreachable MLflow, before any write."""
        for name in self.table_names:
            self.tables.exists(name)
        if self.opening_registry is not None:
            self.opening_registry.result()

    def start_run(self) -> str:
        """Start the MLflow run now. It stores the config, and so tries the artifact store."""
        return self.run_id

    def promote(self, number: str) -> None:
        """Make that version the champion, unless another run may have taken the output over."""
        self.tables.require_sole_writer()
        self.registry.promote(number)

    def log_observations_version(self, **also: str) -> None:
        """Record in MLflow which stored observations the command's model is of."""
        version = self.tables.version(OBSERVATIONS)
        self.registry.log(self.run_id, {"observations_version": version, **also})

    def note_tables(self, *names: str) -> None:
        self.result.tables |= {name: redact(self.tables.location(name)) for name in names}

    def note_version(self, version: Version) -> None:
        self.result.model_name, self.result.model_version = self.registry.name, version.number
        self.result.run_id, self.result.tracking_uri = version.run_id, redact(self.registry.uri)


@contextmanager
def open_context(
    command: str,
    config: Config,
    spark: SparkSession | None,
    tracked: bool = True,
    accept: bool = False,
    dry_run: bool = False,
) -> Iterator[Context]:
    """Start Spark and, if `tracked`, MLflow, and take the output for this command alone."""
    with ExitStack() as stack:
        aside = stack.enter_context(side_thread())
        warm_up.imports(aside, command, config, tracked)
        session = stack.enter_context(spark_session(config.spark, spark, is_brief(config.bookings)))
        tables = Tables(session, config.output)
        is_local, registry = tables.folder is not None, None
        needs_champion = tracked and command not in _WITHOUT_CHAMPION
        if needs_champion and not is_local:
            aside.submit(_check_remote_outputs_stores, config).result()  # after MLflow's import
        if not dry_run:
            stack.enter_context(exclusive(tables))
        # Where the driver cannot write a backtest's report, MLflow keeps it.
        if tracked or (command == "backtest" and not is_local):
            registry = aside.submit(_open_registry, config, dry_run, is_local, needs_champion)
            stack.callback(wait, [registry])  # the lock covers the creation of an embedded store
        yield Context(
            command=command,
            spark=session,
            config=config,
            tables=tables,
            cache=stack.enter_context(Cache()),
            aside=aside,
            opening_registry=registry,
            holds=Holds(config.guards.max_held_share, accept),
            dry_run=dry_run,
            until_done=stack,
            result=RunResult(dry_run=dry_run),
        )


def _check_remote_outputs_stores(config: Config) -> None:
    """Before the output is taken, which may create a schema in the working folder."""
    from ddbp_spark.registry.models import check_stores

    check_stores(config, output_is_local=False)


def _open_registry(
    config: Config, read_only: bool, output_is_local: bool, needs_champion: bool
) -> "Registry":
    from ddbp_spark.registry.models import Registry

    return Registry(config, read_only, output_is_local, needs_champion)
