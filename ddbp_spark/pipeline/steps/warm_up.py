"""Slow first uses, made early on a core that would be idle. No result depends on any of them."""

from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import suppress
from importlib import import_module

from pyspark.sql import SparkSession

from ddbp_spark.config.main_job import Config
from ddbp_spark.model.fitting import needs_torch
from ddbp_spark.pipeline.changes.memo import MEMOS
from ddbp_spark.pipeline.runtime.aside import rehearse_commit, start_worker
from ddbp_spark.pipeline.runtime.session import is_brief
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables


def imports(aside: Executor, command: str, config: Config, tracked: bool) -> None:
    """MLflow and torch take seconds each, which the JVM's start can hide."""
    if tracked:
        aside.submit(import_module, "ddbp_spark.registry.models")
    if command == "run" and config.model.retrain_every_days == 1:  # or else it may not train
        training(aside, config)


def training(aside: Executor, config: Config) -> None:
    if needs_torch(config.model.kind):
        aside.submit(import_module, "ddbp_spark.model.training")


def worker(aside: Executor, spark: SparkSession) -> None:
    """Of Algorithm 1's UDF."""
    aside.submit(start_worker, spark, "ddbp_spark.pipeline.stages.observe")


def stored_tables(tables: Tables, names: Iterable[str]) -> None:
    """Have Delta read the log of each, and of the memos, which takes one core a second or so.

    A step that opens one of them meanwhile shares the work: Delta reads a log once.
    """
    for name in (*MEMOS, *names):
        with suppress(Exception):  # the step that needs the table reports its fault
            tables.open(name)


def commits(aside: Executor, tables: Tables, config: Config) -> None:
    """Once it has read its bookings, a small first run leaves a core idle."""
    if is_brief(config.bookings) and not tables.exists(BID_PRICES):
        aside.submit(rehearse_commit, tables.spark)
