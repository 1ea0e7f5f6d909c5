"""Brings `controls` and `controls_history` in line with the live prices.

Delta commits one table at a time, so the state of each departure is part of its rows in
`bid_prices`, and goes live or back with them. These two tables are copies, written straight after.
"""

import datetime as dt

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, CONTROLS, CONTROLS_HISTORY
from ddbp_spark.pipeline.stages.controls import controls_of, lead_time_from_as_of
from ddbp_spark.pipeline.steps.context import Context


def publish_controls(job: Context, published: DataFrame) -> None:
    """After the `published` rows of `bid_prices` have gone live. A night's last word stays."""
    scope = job.scope
    live = published if scope.sql is None else job.tables.read(BID_PRICES)
    controls = _write_controls(job, live)
    _write_night(job, controls, job.config.as_of, scope)


def roll_controls_back(job: Context, scope: Scope, undone_on: dt.date | None) -> None:
    """After the prices of `scope` have gone back from a publication as of `undone_on`.

    One of today leaves the history. An older one was in force, so it stays, and the prices that
    take over are entered for today.
    """
    today, controls = job.config.as_of, _write_controls(job, job.tables.read(BID_PRICES))
    if undone_on is not None and undone_on >= today:
        _write_night(job, controls, undone_on, scope)
        return
    restored = controls.where(F.col("departure") >= F.lit(today)).withColumn("as_of", F.lit(today))
    _write_night(job, restored.withColumn("lead_time", lead_time_from_as_of()), today, scope)


def _write_controls(job: Context, live: DataFrame) -> DataFrame:
    controls = job.cache.keep_flat(controls_of(live))
    job.tables.write(CONTROLS, controls.coalesce(1))
    return controls


def _write_night(job: Context, controls: DataFrame, night: dt.date, scope: Scope) -> None:
    of_night = f"as_of = DATE '{night}' AND {scope.sql or 'true'}"
    job.tables.write(CONTROLS_HISTORY, controls.where(of_night).coalesce(1), of_night)
