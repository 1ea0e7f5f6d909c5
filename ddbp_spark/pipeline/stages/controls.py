"""Tonight's state of each departure, as the rows of `bid_prices` hold it."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

_SCHEMA = (
    "resource string, departure date, as_of date, lead_time int, capacity double, held double, "
    "expected_shows double, bid_price double, authorised double, dimension string, "
    "time_unit string, model_version string"
)


def controls_of(prices: DataFrame) -> DataFrame:
    """Rows of the `controls` table. Prices of a release that counted no bookings give none."""
    if "held" not in prices.columns:
        return prices.sparkSession.createDataFrame([], _SCHEMA)
    return (
        prices.where(F.col("held").isNotNull())
        .select(
            *("resource", "departure", "as_of"),
            lead_time_from_as_of().alias("lead_time"),
            *("capacity", "held", "expected_shows"),
            F.coalesce("next_bid_price", F.lit(float("inf"))).alias("bid_price"),
            *("authorised", "dimension", "time_unit", "model_version"),
        )
        .distinct()
    )


def lead_time_from_as_of() -> Column:
    per_day = F.when(F.col("time_unit") == "hour", 24).otherwise(1)
    return F.datediff("departure", "as_of") * per_day
