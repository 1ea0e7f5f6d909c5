"""Finds the dates whose bookings changed, and those that the change reaches through itineraries.

A change to one leg moves the other legs' shares of the fare, or has them rejected. So a date is
stale if a booking with a row on it has, or had, a row on a date that changed.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.runtime.parts import CHECKSUMS, broadcast_if_small, checksums, on_days
from ddbp_spark.pipeline.sources.bookings import NO_DATE

Spans = Mapping[int, range]  # by day: the dates of all itineraries with a row that starts on it


class Digest(NamedTuple):
    """One date's rows, in whatever order and files they come."""

    rows: int
    checksum: int


def digest_days(rows: DataFrame, salt: str) -> dict[int, Digest]:
    # Spark's hash passes over a NULL, and so would not see a value move to the next column.
    row = F.xxhash64(*rows.columns, *(F.col(name).isNull() for name in rows.columns))
    hashed = rows.select("day", row.alias("row"))
    sums = hashed.groupBy("day").agg(F.count("*").alias("rows"), *checksums(F.col("row")))
    found = sums.select("day", "rows", F.xxhash64(*CHECKSUMS, F.lit(salt)))
    return {day: Digest(*digest) for day, *digest in found.collect()}


def spans_of(frame: DataFrame, first: str = "first_day") -> Spans:
    found = frame.groupBy("day").agg(F.min(first), F.max("last_day")).collect()
    return {day: range(0) if last is None else range(start, last + 1) for day, start, last in found}


def stale_days(rows: DataFrame, changed: set[int], size: int, earlier: Spans) -> set[int]:
    """`size` is the number of rows on the changed days."""
    touched = rows.where(on_days(changed))
    if "booking_id" in rows.columns:
        booking = F.when(F.col("booking_id").isNotNull(), F.xxhash64("booking_id")).alias("booking")
        dates = rows.select("day", "last_day", booking)
        ids = broadcast_if_small(touched.select(booking), size)
        linked = dates.join(ids, "booking", "left_semi")
        touched = linked.unionByName(touched.select("day", "last_day", booking))
    now = spans_of(touched, "day")
    before = (earlier[day] for day in changed & earlier.keys())
    return changed | now.keys() | _union([*now.values(), *before])


def days_to_read(days: Collection[int], spans: Spans) -> set[int]:
    """The dates that hold the whole of every itinerary that uses one of `days`."""
    wanted = set(days)
    needed = (span for day, span in spans.items() if day in wanted or not wanted.isdisjoint(span))
    return wanted | {NO_DATE} | _union(needed)


def _union(spans: Iterable[range]) -> set[int]:
    return set().union(*spans)
