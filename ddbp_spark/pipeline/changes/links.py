"""The dates that itineraries link to one another.

A change to one leg moves the other legs' shares of the fare, or has them rejected. So a date is
stale if a booking with a row on it has, or had, a row on a date that changed.
"""

from collections.abc import Collection, Iterable, Mapping

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.runtime.columns import day_in
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.row_checks import NO_DATE

Spans = Mapping[int, range]  # by day: the dates of all itineraries with a row that starts on it
_SIEVE_WORDS = 2**19  # of 64 bits


def spans_of(frame: DataFrame, first: str = "first_day") -> Spans:
    """For each `day`, from the earliest value of the column `first` to the latest `last_day`."""
    found = frame.groupBy("day").agg(F.min(first), F.max("last_day")).collect()
    return {day: range(0) if last is None else range(start, last + 1) for day, start, last in found}


def stale_days(rows: DataFrame, changed: set[int], earlier: Spans, cache: Cache) -> set[int]:
    """The `changed` days, and those linked to one of them now or in the `earlier` run."""
    is_changed = day_in(changed)
    touched = rows.where(is_changed)
    if "booking_id" in rows.columns:
        booking = F.when(F.col("booking_id").isNotNull(), F.xxhash64("booking_id")).alias("booking")
        rows = rows.select("day", "last_day", booking)
        touched = cache.keep(rows.where(is_changed))
        others = _sifted(rows.where(~is_changed), touched)
        touched = touched.unionByName(others.join(touched, "booking", "left_semi"))
    now = spans_of(touched, "day")
    before = (earlier[day] for day in changed & earlier.keys())
    return changed | now.keys() | _union([*now.values(), *before])


def _sifted(rows: DataFrame, wanted: DataFrame) -> DataFrame:
    """The rows whose `booking` is among those of `wanted`, and a few others.

    Each wanted one sets a bit in a table of fixed size. That can be broadcast however many they
    are, so the history need not be shuffled.
    """
    word = F.pmod(F.shiftright("booking", 6), F.lit(_SIEVE_WORDS)).alias("word")
    bit = F.expr("shiftleft(1L, int(booking & 63))")
    sieve = wanted.groupBy(word).agg(F.bit_or(bit).alias("bits"))
    tried = rows.select("*", word).join(F.broadcast(sieve), "word", "inner")
    return tried.where(F.col("bits").bitwiseAND(bit) != 0).select(rows.columns)


def days_to_read(days: Collection[int], spans: Spans) -> set[int]:
    """The dates that hold the whole of every itinerary that uses one of `days`."""
    wanted = set(days)
    if not wanted:
        return wanted
    needed = (span for day, span in spans.items() if day in wanted or not wanted.isdisjoint(span))
    return wanted | {NO_DATE} | _union(needed)


def _union(spans: Iterable[range]) -> set[int]:
    return set().union(*spans)
