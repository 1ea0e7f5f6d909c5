"""One number for each departure's prices, by which two publications can be compared."""

import datetime as dt

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.runtime.columns import lead_time_from

LEVEL_KEYS = ["resource", "dimension", "departure", "capacity", "time_unit"]


def price_levels(prices: DataFrame, as_of: dt.date) -> DataFrame:
    """For rows of `bid_prices`, each departure's LEVEL_KEYS and `level`.

    The level is the sum of its bid prices before overrides, at the lead time of `as_of`. It is
    NULL where the rows do not tell. Departures before `as_of` are left out.
    """
    # Rows from before the column existed only have the price after overrides.
    mean = F.when(F.col("override").isNull(), F.col("mean_bid_price"))
    if "base_bid_price" in prices.columns:
        mean = F.coalesce("base_bid_price", mean)
    rows = prices.where(F.col("departure") >= F.lit(as_of)).withColumns(
        {
            "tonight": F.least(lead_time_from(F.lit(as_of)), "first_dcp"),
            "row": F.struct("lead_time", (mean * F.col("capacity")).alias("total")),
        }
    )
    lead_time, tonight = F.col("lead_time"), F.col("tonight")
    at_departure = F.struct(F.lit(-1).alias("lead_time"), F.lit(0.0).alias("total"))
    around = rows.groupBy(*LEVEL_KEYS, "tonight").agg(
        F.coalesce(F.max(F.when(lead_time < tonight, F.col("row"))), at_departure).alias("below"),
        F.min(F.when(lead_time >= tonight, F.col("row"))).alias("above"),
    )
    # Between rows the look-up is linear.
    below, above = F.col("below"), F.col("above")
    weight = (tonight - below.lead_time) / (above.lead_time - below.lead_time)
    level = below.total + weight * (above.total - below.total)
    return around.select(*LEVEL_KEYS, level.alias("level"))
