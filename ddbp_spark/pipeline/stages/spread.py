"""Measures on the executors how far the shows of past departures were from those expected."""

from collections.abc import Iterator

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.model.cancellations import spread
from ddbp_spark.model.cancellations.survival import Survival
from ddbp_spark.pipeline.runtime.columns import day_number, recency_weight

_MISSES = "resource string, day int, band long, miss double, variance double"


def sum_misses(
    past: DataFrame, survival: Survival, last_day: int, half_life_days: float | None
) -> DataFrame:
    """From past rows of the `book` table, the sums that `spread.fit_spread` takes.

    `last_day` counts from 1970, and has a weight of 1.
    """

    def miss_batches(batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        return (each for batch in batches for each in spread.misses(batch, survival))

    columns = ("resource", "segment", "lead_time", "cancel_lead", "later", "units", "squared_units")
    misses = past.select(*columns, day_number().alias("day")).mapInPandas(miss_batches, _MISSES)
    by_departure = misses.groupBy(*spread.MISS_KEYS).agg(
        F.sum("miss").alias("miss"), F.sum("variance").alias("variance")
    )
    weight = recency_weight(F.col("day"), last_day, half_life_days)
    return by_departure.groupBy("resource", "band").agg(
        F.sum(weight * F.col("miss") ** 2).alias("squared_miss"),
        F.sum(weight * F.col("variance")).alias("variance"),
        F.sum(weight).alias("departures"),
    )
