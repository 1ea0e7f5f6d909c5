"""The dates that itineraries link to one another.

A change to one leg moves the other legs' shares of the fare, or has them rejected. So a date is
stale if a booking with a row on it has, or had, a row on a date that changed.
"""

from collections.abc import Collection, Iterable, Mapping

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.runtime.columns import day_in
from ddbp_spark.pipeline.runtime.parts import broadcast_if_small
from ddbp_spark.pipeline.sources.row_checks import NO_DATE

Spans = Mapping[int, range]  # by day: the dates of all itineraries with a row that starts on it


def spans_of(frame: DataFrame, first: str = "first_day") -> Spans:
    """For each `day`, from the earliest value of the column `first` to the latest `last_day`."""
    found = frame.groupBy("day").agg(F.min(first), F.max("last_day")).collect()
    return {day: range(0) if last is None else range(start, last + 1) for day, start, last in found}


def stale_days(rows: DataFrame, changed: set[int], changed_rows: int, earlier: Spans) -> set[int]:
    """The `changed` days, and those linked to one of them now or in the `earlier` run."""
    touched = rows.where(day_in(changed))
    if "booking_id" in rows.columns:
        booking = F.when(F.col("booking_id").isNotNull(), F.xxhash64("booking_id")).alias("booking")
        ids = broadcast_if_small(touched.select(booking), changed_rows)
        linked = rows.select("day", "last_day", booking).join(ids, "booking", "left_semi")
        touched = linked.unionByName(touched.select("day", "last_day", booking))
    now = spans_of(touched, "day")
    before = (earlier[day] for day in changed & earlier.keys())
    return changed | now.keys() | _union([*now.values(), *before])


def days_to_read(days: Collection[int], spans: Spans) -> set[int]:
    """The dates that hold the whole of every itinerary that uses one of `days`."""
    wanted = set(days)
    if not wanted:
        return wanted
    needed = (span for day, span in spans.items() if day in wanted or not wanted.isdisjoint(span))
    return wanted | {NO_DATE} | _union(needed)


def _union(spans: Iterable[range]) -> set[int]:
    return set().union(*spans)
