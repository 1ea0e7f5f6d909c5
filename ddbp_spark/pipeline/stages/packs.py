"""Legs in packs: a row for all the bookings of one itinerary that start in one period.

Restoring demand and displacement each see the whole history, grouped in a way of their own. Spark
moves a pack's bytes whole, many times faster than it would move its legs as rows.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.core.arrays import Array, offsets_of, run_starts
from ddbp_spark.core.itinerary import Legs, booking_order
from ddbp_spark.core.sellouts import NOT_CANCELLED
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.runtime.parts import DateRanges, partition_count

LONGEST_PERIOD = 16  # days
# `day` is the period's first, and `last_day` the latest of any leg. A resource is its name's hash.
PACKS = (
    "day int, last_day int, itinerary long, resources array<long>, completed boolean, legs binary"
)
_LEG = np.dtype(
    [("resource", "<i8"), ("price", "<f8")]
    + [(name, "<i4") for name in ("booking", "day", "lead_time", "cancel_lead", "quantity")]
)
_LEGS_PER_PARTITION, _LEGS_PER_BUCKET = 2_500_000, 200_000


class Packs(NamedTuple):
    rows: DataFrame  # in the columns of PACKS
    period: int  # in days
    size: int  # about how many legs they hold


class Unpacked(NamedTuple):
    legs: Legs
    cancel_lead: Array  # by leg; NOT_CANCELLED for one that stands
    completed: Array  # by leg: whether it was restored, and never sold


def period_of(day: Column, days: int) -> Column:
    """The first day of the run of `days` that it lies in. Runs are counted from 1970."""
    return (day - F.pmod(day, F.lit(days))).cast("int")


def slot_of(resource: Array, day: Array) -> Array:
    """A number for each departure. A pack has no names, from which to make a departure's key."""
    return resource ^ day


def slot_column() -> Column:
    """`slot_of`, for rows with a resource's name and a departure date."""
    return F.xxhash64("resource").bitwiseXOR(day_number().cast("long"))


def pack(legs: DataFrame, sizes: Mapping[int, float], period: int) -> DataFrame:
    """The packs of the periods in `sizes`, which has about how many legs each has.

    `legs` are as `to_legs` gives them, and must hold the whole of each booking of those periods.
    """
    spark, booking = legs.sparkSession, Window.partitionBy("booking")
    rows = legs.select(
        "booking",
        F.xxhash64("resource").alias("resource"),
        day_number().alias("leg_day"),
        F.coalesce("cancel_lead", F.lit(NOT_CANCELLED)).alias("cancel_lead"),
        *("lead_time", "price", "quantity"),
    ).withColumn("first_day", F.min("leg_day").over(booking))
    # Hashes of the legs, added up, name the itinerary in whatever order its legs come.
    leg = F.shiftright(F.xxhash64("resource", F.col("leg_day") - F.col("first_day")), 17)
    # `in_buckets` groups by `day` and `key`. Here those are a booking's period and itinerary.
    placed = {"key": F.sum(leg).over(booking), "day": period_of(F.col("first_day"), period)}
    ranges = DateRanges(
        spark, sizes, partition_count(spark, sum(sizes.values()), _LEGS_PER_PARTITION)
    )
    grouped = ranges.in_buckets(rows.withColumns(placed).drop("first_day"), _LEGS_PER_BUCKET)

    def pack_bucket(table: pa.Table) -> pa.Table:
        column = {name: table[name].to_numpy() for name in table.column_names}
        column |= {"itinerary": column["key"], "day": column["leg_day"]}
        return as_packs(Legs.of(column), column["cancel_lead"], period, completed=False)

    return grouped.applyInArrow(pack_bucket, PACKS)


def as_packs(legs: Legs, cancel_lead: Array, period: int, completed: bool) -> pa.Table:
    """Rows of PACKS. Their legs are in `booking_order`."""
    order, booking = booking_order(legs)
    legs, cancel_lead, bookings = legs.take(order), cancel_lead[order], run_starts(booking)
    first_day = np.minimum.reduceat(legs.day, bookings)
    day = (first_day - first_day % period)[booking]
    starts = run_starts(legs.itinerary, day)
    bounds = np.append(starts, len(day))

    records = np.empty(len(day), _LEG)
    own = {"booking": booking - booking[starts].repeat(np.diff(bounds)), "cancel_lead": cancel_lead}
    for name, values in (legs.columns() | own).items():
        if name != "itinerary":
            records[name] = values
    buffers = [None, pa.py_buffer((bounds * _LEG.itemsize).astype(np.int32)), pa.py_buffer(records)]
    # All bookings of an itinerary use the same resources, so a pack's first booking has them all.
    is_first = own["booking"] == 0
    routes = offsets_of(is_first)[bounds].astype(np.int32)
    columns = {
        "day": day[starts].astype(np.int32),
        "last_day": np.maximum.reduceat(legs.day, starts).astype(np.int32),
        "itinerary": legs.itinerary[starts],
        "resources": pa.ListArray.from_arrays(routes, legs.resource[is_first]),
        "completed": np.full(len(starts), completed),
        "legs": pa.Array.from_buffers(pa.binary(), len(starts), buffers),
    }
    return pa.table(columns)


def unpack(packs: pa.Table, with_cancelled: bool = False) -> Unpacked:
    """The legs of some packs, in whatever order those come. Each booking gets a number of its own.

    The real bookings are in `booking_order`, and so are the completed ones, which follow them.
    """
    packs = packs.sort_by([(name, "ascending") for name in ("completed", "itinerary", "day")])
    records = np.frombuffer(b"".join(packs["legs"].to_pylist()), _LEG)
    sizes = pc.binary_length(packs["legs"]).to_numpy() // _LEG.itemsize
    owner = np.arange(len(packs)).repeat(sizes)
    if not with_cancelled and not (stands := records["cancel_lead"] == NOT_CANCELLED).all():
        records, owner = records[stands], owner[stands]
    column = {name: np.ascontiguousarray(records[name]) for name in _LEG.names or ()}
    column["booking"] = offsets_of(sizes)[owner] + column["booking"]
    column["itinerary"] = packs["itinerary"].to_numpy()[owner]
    return Unpacked(Legs.of(column), column["cancel_lead"], packs["completed"].to_numpy()[owner])


def standing_legs(packs: DataFrame) -> DataFrame:
    """A row per leg: resource (as its hash), day, lead_time, price and quantity."""
    names = ["resource", "day", "lead_time", "price", "quantity"]

    def as_rows(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            columns = unpack(pa.Table.from_batches([batch])).legs.columns()
            yield pa.RecordBatch.from_pydict({name: columns[name] for name in names})

    schema = "resource long, day int, lead_time int, price double, quantity int"
    return packs.mapInArrow(as_rows, schema)
