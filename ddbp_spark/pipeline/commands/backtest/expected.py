"""The demand that the deterministic LP expects on the replayed dates."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

_RECENT_WEEKS = 8


def expected_demand(
    legs: DataFrame, days: np.ndarray, history: list[int], cutoff: int
) -> DataFrame:
    """The LP's demand: uncancelled bookings of comparable past dates, moved onto each date."""
    pairs = [
        {"first": source, "target": int(day), "demand": 1 / len(sources)}
        for day in days
        for sources in [list(_comparable(int(day), set(history), cutoff))]
        for source in sources
    ]
    past = legs.where((F.col("first") < cutoff) & F.col("cancel_lead").isNull())
    moves = legs.sparkSession.createDataFrame(pa.Table.from_pylist(pairs))
    moved = past.join(F.broadcast(moves), "first", "inner").where(F.col("last") < cutoff)
    return moved.withColumns(
        {
            "booking": F.xxhash64("booking", "target"),
            "day": (F.col("day") + F.col("target") - F.col("first")).cast("int"),
            "first": F.col("target").cast("int"),
        }
    ).drop("target")


def _comparable(day: int, history: set[int], cutoff: int) -> Iterator[int]:
    """The same weekday in the three weeks around a year before; or else in the latest weeks."""
    year_ago = day - 364 * ((day - cutoff) // 364 + 1)
    if year_ago in history:
        return (each for each in (year_ago - 7, year_ago, year_ago + 7) if each in history)
    latest = sorted(history, reverse=True)
    alike = [each for each in latest if (day - each) % 7 == 0]
    return iter((alike or latest)[:_RECENT_WEEKS])
