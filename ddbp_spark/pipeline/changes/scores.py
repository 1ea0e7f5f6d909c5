"""Which dates of the scorecard must be scored again."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.sources.columns import KEYS

# Raise this with any change to what `review.scores` makes of the same data.
SCORE_VERSION = 1


def flown_with_fingerprints(
    departures: DataFrame, controls: DataFrame, config: Config
) -> DataFrame:
    """Those that have controls, with the observations' `fingerprint` widened to cover the score."""
    nights = F.bit_xor(F.xxhash64("dimension", "lead_time", "bid_price")).alias("nights")
    flown = departures.join(controls.groupBy(*KEYS).agg(nights), KEYS, "inner")
    settings = repr((SCORE_VERSION, config.overbooking and config.overbooking.denied_cost))
    whole = F.xxhash64("fingerprint", "revenue", "nights", F.lit(settings))
    return flown.withColumn("fingerprint", whole)


def days_to_score(flown: DataFrame, stored: DataFrame | None) -> set[int]:
    """The dates on which a departure is new, has changed or is gone."""
    compared = [*KEYS, "fingerprint"]
    differing = flown.select(compared)
    if stored is not None:
        both = differing.unionByName(stored.select(compared).distinct())
        differing = both.groupBy(compared).count().where("count = 1")
    return {row[0] for row in differing.select(day_number()).distinct().collect()}
