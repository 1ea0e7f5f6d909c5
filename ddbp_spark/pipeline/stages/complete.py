"""Adds the bookings that full departures could not take, and those that bid prices refused."""

from dataclasses import asdict, dataclass, fields

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from ddbp_spark.core.completion import Findings, Restoring, complete_in_order
from ddbp_spark.core.sellouts import NOT_CANCELLED
from ddbp_spark.pipeline.runtime.columns import as_new_columns
from ddbp_spark.pipeline.runtime.parts import partition_count
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.stages.calendars import as_calendars, calendars_of
from ddbp_spark.pipeline.stages.packs import PACKS, Packs, as_packs, unpack

_LEGS_PER_BUCKET = 200_000
_BUCKETS_PER_PARTITION = 10
_LOG_ROWS_PER_LEG = 10  # so many take about as much time and memory
_FINDINGS = pa.schema(
    (each.name, pa.float64() if each.type is float else pa.int64()) for each in fields(Findings)
)
# A row is a pack of added legs, or else about a `resource`: the findings on an itinerary that
# starts with it, or a number of legs `added` to it.
_COMPLETED = (
    f"{PACKS}, resource long, added long, closed long, thin long, refused long, ignored long, "
    "unseen long, unseen_from long, unseen_to long, unseen_under double"
)


@dataclass(frozen=True)
class Added:
    packs: DataFrame
    # A row per resource: its `name`, the `legs` added, whether any departure was `logged`, and
    # the `Findings` on the itineraries that start with it. `unseen` is the worst of those.
    resources: list[Row]

    def total(self, name: str) -> int:
        return sum(row[name] or 0 for row in self.resources)


def complete_demand(
    packs: Packs, departures: DataFrame, log: DataFrame | None, restoring: Restoring, cache: Cache
) -> Added:
    """The legs to add to those of the `departures`. `log` is as `read_availability` gives it.

    Cancelled legs held capacity for a while, but are never copied.
    """
    rows, period, size = packs
    calendars = cache.keep(calendars_of(rows, departures, log, *_layout(rows, size)))
    uses = rows.select("itinerary", F.explode("resources").alias("resource"))
    if log is not None:  # each itinerary takes the logs of all its legs along
        log_rows = calendars.select("resource", F.size("log").alias("rows"))
        carried = uses.distinct().join(log_rows, "resource", "inner").select(F.sum("rows"))
        size += (carried.collect()[0][0] or 0) // _LOG_ROWS_PER_LEG
    partitions, buckets = _layout(rows, size)
    bucket = F.pmod(F.xxhash64("itinerary"), F.lit(buckets))
    needed = uses.select(bucket.alias("for_bucket"), "resource").distinct()
    needed = as_new_columns(needed.join(calendars, "resource", "inner"))
    needed = needed.repartition(partitions, "for_bucket")
    bucketed = rows.drop("resources").withColumn("bucket", bucket).repartition(partitions, "bucket")
    completed = cache.keep_flat(
        bucketed.groupBy("bucket")
        .cogroup(needed.groupBy("for_bucket"))
        .applyInArrow(
            lambda own, theirs: _complete_bucket(own, theirs, restoring, period), _COMPLETED
        )
    )

    names = F.broadcast(calendars.select("resource", "name", (F.size("log") > 0).alias("logged")))
    unseen = F.struct("unseen", "unseen_under", "unseen_from", "unseen_to")
    by_resource = completed.join(names, "resource", "inner").groupBy("name", "logged")
    totals = by_resource.agg(
        F.sum("added").alias("legs"),
        *(F.sum(name).alias(name) for name in ("closed", "thin", "refused", "ignored")),
        F.max(F.when(F.col("unseen") > 0, unseen)).alias("unseen"),
    )
    added = completed.where(F.col("resource").isNull()).select(rows.columns)
    return Added(added, sorted(totals.collect(), key=lambda row: row.name))


def _layout(packs: DataFrame, size: int) -> tuple[int, int]:
    """The partitions and the buckets for so many legs."""
    per_partition = _LEGS_PER_BUCKET * _BUCKETS_PER_PARTITION
    partitions = partition_count(packs.sparkSession, size, per_partition)
    return partitions, max(partitions * 8, size // _LEGS_PER_BUCKET)


def _complete_bucket(
    packs: pa.Table, resources: pa.Table, restoring: Restoring, period: int
) -> pa.Table:
    made = complete_in_order(unpack(packs).legs, as_calendars(resources), restoring)
    stands = np.full(len(made.legs.day), NOT_CANCELLED)
    tables = [
        as_packs(made.legs, stands, period, completed=True),
        pa.table([*np.unique(made.legs.resource, return_counts=True)], ["resource", "added"]),
        pa.Table.from_pylist([asdict(each) for each in made.findings], _FINDINGS),
    ]
    return pa.concat_tables(tables, promote_options="default")
