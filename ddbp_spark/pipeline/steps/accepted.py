"""The history as the last accepted run stored it."""

import datetime as dt
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.runtime.parts import by_day
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.tables import DEPARTURES, OBSERVATIONS, Tables
from ddbp_spark.pipeline.sources.columns import in_scope
from ddbp_spark.pipeline.stages.departures import with_later_columns
from ddbp_spark.pipeline.stages.leave_out import BEFORE_FIRST_SALE


@dataclass(frozen=True)
class Accepted:
    # The stored departures of the run's resources. `next_day` is the day after the resource's
    # last observed one, or NULL if it has none.
    departures: DataFrame
    sold_by_day: dict[int, float]  # of the observed departures; never empty
    first_sales: dict[str, dt.date]  # each resource's first departure with a booking
    next_days: dict[str, int]  # each observed resource's `next_day`

    @property
    def first_day(self) -> int:
        return min(self.sold_by_day)

    @property
    def last_day(self) -> int:
        return max(self.sold_by_day)


def read_accepted(tables: Tables, config: Config, cache: Cache) -> Accepted | None:
    """None if nothing was ever observed of the run's resources."""
    if not (tables.exists(OBSERVATIONS) and tables.exists(DEPARTURES)):
        return None
    stored = with_later_columns(in_scope(tables.snapshot(DEPARTURES), config))
    by_resource = in_scope(tables.snapshot(OBSERVATIONS), config).groupBy("resource")
    ends = by_resource.agg((F.max(day_number()) + 1).alias("next_day"))
    booked = stored.where(F.col("last_booking_lead_time").isNotNull())
    starts = booked.groupBy("resource").agg(F.min("departure").alias("first_sale"))
    bounds = cache.keep_flat(ends.join(starts, "resource", "full"))
    departures = stored.join(F.broadcast(bounds), "resource", "left")
    # The first release observed the dates before a resource's first sale, as zeros.
    is_early = F.coalesce(F.col("departure") < F.col("first_sale"), F.lit(True))
    left_out = F.coalesce("left_out", F.when(is_early, BEFORE_FIRST_SALE))
    departures = cache.keep_flat(departures.withColumn("left_out", left_out))

    observed = departures.where((day_number() < F.col("next_day")) & F.col("left_out").isNull())
    sold_by_day = by_day(observed, F.sum("sold"))
    if not sold_by_day:
        return None
    rows = bounds.collect()
    first_sales = {row.resource: row.first_sale for row in rows if row.first_sale is not None}
    next_days = {row.resource: row.next_day for row in rows if row.next_day is not None}
    return Accepted(departures, sold_by_day, first_sales, next_days)
