"""Brings `controls` and `controls_history` in line with the live prices.

Delta commits one table at a time, so the state of each departure is part of its rows in
`bid_prices`, and goes live or back with them. These two tables are copies, written straight after.
"""

import datetime as dt

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.runtime.columns import lead_time_from
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, CONTROLS, CONTROLS_HISTORY
from ddbp_spark.pipeline.stages.controls import controls_of
from ddbp_spark.pipeline.steps.context import Context


def publish_controls(job: Context, live: DataFrame) -> None:
    """After a publication, from all the rows of `bid_prices`. A night's last word stays."""
    _write_night(job, _write_controls(job, live), job.config.as_of, job.scope)


def roll_controls_back(job: Context, scope: Scope, undone_on: dt.date | None) -> None:
    """After the prices of `scope` have gone back from a publication as of `undone_on`.

    One of today leaves the history. An older one was in force, so it stays. The controls that
    take over are entered for today, unless the history already ends with them.
    """
    controls = _write_controls(job, job.tables.read(BID_PRICES))
    night = max(job.config.as_of, undone_on or dt.date.min)
    if job.tables.exists(CONTROLS_HISTORY):
        controls = controls.subtract(_last_before(job, night).select(controls.columns))
    restored = controls.where(F.col("departure") >= F.lit(night)).withColumn("as_of", F.lit(night))
    _write_night(job, restored.withColumn("lead_time", lead_time_from(F.lit(night))), night, scope)


def _last_before(job: Context, night: dt.date) -> DataFrame:
    """Each resource's rows of its last night in the history before that one."""
    earlier = job.tables.read(CONTROLS_HISTORY).where(F.col("as_of") < F.lit(night))
    last = earlier.groupBy("resource").agg(F.max("as_of").alias("as_of"))
    return earlier.join(last, ["resource", "as_of"], "left_semi")


def _write_controls(job: Context, live: DataFrame) -> DataFrame:
    controls = job.cache.keep_flat(controls_of(live))
    job.tables.write(CONTROLS, controls.coalesce(1))
    return controls


def _write_night(job: Context, controls: DataFrame, night: dt.date, scope: Scope) -> None:
    of_night = f"as_of = DATE '{night}' AND {scope.sql or 'true'}"
    job.tables.write(CONTROLS_HISTORY, controls.where(of_night).coalesce(1), of_night)
