"""Tonight's state of each departure, as the rows of `bid_prices` hold it."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.runtime.columns import lead_time_from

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
            lead_time_from(F.col("as_of")).alias("lead_time"),
            *("capacity", "held", "expected_shows"),
            F.coalesce("next_bid_price", F.lit(float("inf"))).alias("bid_price"),
            *("authorised", "dimension", "time_unit", "model_version"),
        )
        .distinct()
    )
