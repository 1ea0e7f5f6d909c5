"""Adds the bookings that full departures could not take, and those that bid prices refused."""

from dataclasses import asdict, dataclass, fields

import pyarrow as pa
from pyspark.sql import DataFrame, Row, Window
from pyspark.sql import functions as F

from ddbp_spark.core.completion import Findings, Restoring, complete_itineraries
from ddbp_spark.core.itinerary import Legs
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number
from ddbp_spark.pipeline.runtime.parts import partition_count
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.stages.calendars import as_calendars, calendars_of

_LEGS_PER_BUCKET = 200_000
_BUCKETS_PER_PARTITION = 10
_LOG_ROWS_PER_LEG = 10  # so many take about as much time and memory
_FINDINGS = pa.schema(
    (each.name, pa.float64() if each.type is float else pa.int64()) for each in fields(Findings)
)
# A row is an added leg, or else the findings on one itinerary. Both have a `resource`.
_COMPLETED = (
    "itinerary long, booking long, resource long, day int, lead_time int, price double, "
    "quantity int, closed long, thin long, refused long, ignored long, unseen long, "
    "unseen_from long, unseen_to long, unseen_under double"
)


@dataclass(frozen=True)
class Added:
    legs: DataFrame  # booking, resource, departure, lead_time, price and quantity
    # A row per resource: its `name`, the `legs` added, whether any departure was `logged`, and
    # the `Findings` on the itineraries that start with it. `unseen` is the worst of those.
    resources: list[Row]

    def total(self, name: str) -> int:
        return sum(row[name] or 0 for row in self.resources)


def complete_demand(
    legs: DataFrame,
    departures: DataFrame,
    log: DataFrame | None,
    restoring: Restoring,
    size: int,
    cache: Cache,
) -> Added:
    """The legs to add to those of the `departures`.

    `legs` includes the cancelled ones, which held capacity for a while but are never copied.
    `size` is about their number. `log` is as `read_availability` gives it.
    """
    calendars = cache.keep(calendars_of(legs, departures, log, *_layout(legs, size)))
    routed = cache.keep(_with_itinerary(legs))
    if log is not None:  # each itinerary takes the logs of all its legs along
        uses = routed.select("itinerary", "resource").distinct()
        log_rows = calendars.select("resource", F.size("log").alias("rows"))
        carried = uses.join(log_rows, "resource", "inner").select(F.sum("rows")).collect()[0][0]
        size += (carried or 0) // _LOG_ROWS_PER_LEG
    partitions, buckets = _layout(legs, size)
    routed = routed.withColumn("bucket", F.pmod(F.xxhash64("itinerary"), F.lit(buckets)))
    needed = routed.select(F.col("bucket").alias("for_bucket"), "resource").distinct()
    needed = as_new_columns(needed.join(calendars, "resource", "inner"))
    needed = needed.repartition(partitions, "for_bucket")
    grouped = routed.repartition(partitions, "bucket").groupBy("bucket")
    completed = cache.keep(
        grouped.cogroup(needed.groupBy("for_bucket")).applyInArrow(
            lambda own, theirs: _complete_bucket(own, theirs, restoring), _COMPLETED
        )
    )

    names = F.broadcast(calendars.select("resource", "name", (F.size("log") > 0).alias("logged")))
    named = completed.join(names, "resource", "inner")
    unseen = F.struct("unseen", "unseen_under", "unseen_from", "unseen_to")
    by_resource = named.groupBy("name", "logged").agg(
        F.count("day").alias("legs"),
        *(F.sum(name).alias(name) for name in ("closed", "thin", "refused", "ignored")),
        F.max(F.when(F.col("unseen") > 0, unseen)).alias("unseen"),
    )
    added = named.where(F.col("day").isNotNull()).select(
        F.xxhash64("itinerary", "booking").alias("booking"),
        F.col("name").alias("resource"),
        F.date_from_unix_date("day").alias("departure"),
        *("lead_time", "price", "quantity"),
    )
    return Added(added, sorted(by_resource.collect()))


def _layout(legs: DataFrame, size: int) -> tuple[int, int]:
    """The partitions and the buckets for so many legs."""
    per_partition = _LEGS_PER_BUCKET * _BUCKETS_PER_PARTITION
    partitions = partition_count(legs.sparkSession, size, per_partition)
    return partitions, max(partitions * 8, size // _LEGS_PER_BUCKET)


def _with_itinerary(legs: DataFrame) -> DataFrame:
    """The legs that stand, in the columns of `Legs`."""
    booking = Window.partitionBy("booking")
    booked = legs.where(F.col("cancel_lead").isNull()).select(
        "booking",
        F.xxhash64("resource").alias("resource"),
        day_number().alias("day"),
        *("lead_time", "price", "quantity"),
    )
    # Hashes of the legs, added up, name the itinerary in whatever order its legs come.
    leg = F.xxhash64("resource", F.col("day") - F.min("day").over(booking))
    return booked.withColumn("leg", F.shiftright(leg, 17)).select(
        F.sum("leg").over(booking).alias("itinerary"), *booked.columns
    )


def _complete_bucket(booked: pa.Table, resources: pa.Table, restoring: Restoring) -> pa.Table:
    booked = booked.drop_columns("bucket")
    legs = Legs(**{name: booked[name].to_numpy() for name in booked.column_names})
    made = complete_itineraries(legs, as_calendars(resources), restoring)
    added = pa.table(made.legs.columns()).cast(booked.schema)
    findings = pa.Table.from_pylist([asdict(each) for each in made.findings], _FINDINGS)
    return pa.concat_tables([added, findings], promote_options="default")
