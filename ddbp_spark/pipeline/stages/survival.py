"""Sums the `book` table up on the executors: past bookings to learn from, and those on hand."""

from collections.abc import Iterator

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.model.cancellations import bands, book
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.pipeline.runtime.columns import day_number, recency_weight

_TALLY = "resource string, segment string, booked long, cancelled long, is_recent boolean, " + (
    ", ".join(f"{name} double" for name in bands.TALLY_SUMS)
)
_SUMS_ON_HAND = [*book.FIGURES, "unknown_segment"]
_ON_HAND = "resource string, day int, " + ", ".join(f"{name} double" for name in _SUMS_ON_HAND)


def tally_past(
    past: DataFrame, time_unit: str, recent_from: int, last_day: int, half_life_days: float | None
) -> DataFrame:
    """The tallies of `bands.tally`. The days count from 1970, and `last_day` has a weight of 1."""
    in_bands = bands.Bands.for_unit(time_unit)

    def tally_batches(batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        return (bands.tally(batch, in_bands) for batch in batches)

    weighted = past.select(
        *("resource", "segment", "lead_time", "cancel_lead", "later", "units", "revenue", "fees"),
        recency_weight(day_number(), last_day, half_life_days).alias("weight"),
        (day_number() >= recent_from).alias("is_recent"),
    )
    tallies = weighted.mapInPandas(tally_batches, _TALLY)
    return _added_up(tallies, bands.TALLY_KEYS, bands.TALLY_SUMS)


def sum_on_hand(on_hand: DataFrame, allowance: Allowance, today: int) -> DataFrame:
    """The figures of `book.on_hand`, for each resource and day."""
    survival, per_day = allowance.survival, allowance.per_day

    def sum_batches(batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        return (book.on_hand(batch, survival, today, per_day) for batch in batches if len(batch))

    columns = ("resource", "segment", "lead_time", "later", "units", "squared_units")
    legs = on_hand.select(*columns, day_number().alias("day"))
    sums = legs.mapInPandas(sum_batches, _ON_HAND)
    return _added_up(sums, ["resource", "day"], _SUMS_ON_HAND)


def _added_up(batches: DataFrame, keys: list[str], sums: list[str]) -> DataFrame:
    return batches.groupBy(*keys).agg(*(F.sum(name).alias(name) for name in sums))
