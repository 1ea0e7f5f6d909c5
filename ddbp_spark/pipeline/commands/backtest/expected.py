"""The demand that the deterministic LP expects on the replayed dates."""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

_RECENT_WEEKS = 8
_YEAR = 364  # whole weeks, so that the weekday stays


def expected_demand(
    legs: DataFrame, replayed_days: np.ndarray, past_days: list[int], cutoff: int
) -> DataFrame:
    """The LP's demand: uncancelled bookings of comparable past days, moved onto each replayed day.

    A booking's `demand` is one over the number of comparable days, so that they count as a mean.
    """
    known_days = set(past_days)
    pairs = []
    for target in map(int, replayed_days):
        comparable = _comparable_days(target, known_days, cutoff)
        for first in comparable:
            pairs.append({"first": first, "target": target, "demand": 1 / len(comparable)})
    moves = legs.sparkSession.createDataFrame(pa.Table.from_pylist(pairs))

    past = legs.where((F.col("first") < cutoff) & F.col("cancel_lead").isNull())
    moved = past.join(F.broadcast(moves), "first", "inner").where(F.col("last") < cutoff)
    return moved.withColumns(
        {
            "booking": F.xxhash64("booking", "target"),  # each copy is a booking of its own
            "day": (F.col("day") + F.col("target") - F.col("first")).cast("int"),
            "first": F.col("target").cast("int"),
        }
    ).drop("target")


def _comparable_days(day: int, past_days: set[int], cutoff: int) -> list[int]:
    """The same weekday in the three weeks around a year before; or else in the latest weeks."""
    years_back = (day - cutoff) // _YEAR + 1  # the fewest that reach before the cut-off
    year_ago = day - years_back * _YEAR
    if year_ago in past_days:
        return [each for each in (year_ago - 7, year_ago, year_ago + 7) if each in past_days]
    latest_first = sorted(past_days, reverse=True)
    same_weekday = [each for each in latest_first if (day - each) % 7 == 0]
    return (same_weekday or latest_first)[:_RECENT_WEEKS]
