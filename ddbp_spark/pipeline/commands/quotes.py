"""Bid prices for Spark users: a DataFrame of requests, and a long view."""

import os

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql.types import DoubleType, StructType

from ddbp_spark.config.locations import local_path
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.runtime.parts import as_new_columns, departure_key
from ddbp_spark.pipeline.runtime.session import cargo_edges
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables
from ddbp_spark.pipeline.sources.columns import KEYS
from ddbp_spark.prices.lookup import COLUMNS, BidPrices

_DEPARTURES_PER_BUCKET = 500
_AMOUNTS = ("lead_time", "remaining_capacity", "remaining_volume", "quantity", "weight", "volume")


def live_prices(spark: SparkSession, output: str | os.PathLike[str]) -> DataFrame:
    """One version of the table, so that a publication meanwhile cannot mix two."""
    output = os.fspath(output)
    path = local_path(output)
    tables = Tables(spark, str(path.absolute()) if path else output)
    return tables.read(BID_PRICES, tables.version(BID_PRICES))


def quote_requests(requests: DataFrame, prices: DataFrame) -> DataFrame:
    """Add leg_bid_price, bid_price, closed and, if there is a fare, accept."""
    if absent := [n for n in (*KEYS, *_AMOUNTS[:2]) if n not in requests.columns]:
        raise DataError(f"The requests have no column {a_few(absent)}. Add or rename it.")
    requests = requests.drop("leg_bid_price", "bid_price", "closed", "accept").withColumns(
        {
            "resource": F.col("resource").cast("string"),
            "departure": F.col("departure").try_cast("date"),
        }
    )
    asked = requests.select(KEYS).distinct()
    if unknown := asked.join(prices, KEYS, "left_anti").limit(5).collect():
        named = a_few([f"{row.resource} on {row.departure}" for row in unknown])
        raise DataError(
            f"There are no bid prices for {named}. Check the names and dates, or publish "
            "further ahead."
        )
    buckets = asked.count() // _DEPARTURES_PER_BUCKET + 1
    prices = prices.withColumn("bucket_edges", cargo_edges())
    left, right = (
        frame.withColumn(name, F.pmod(departure_key(), F.lit(buckets))).groupBy(name)
        for name, frame in (
            ("__bucket", requests),
            ("bucket", as_new_columns(prices.join(asked, KEYS, "left_semi").select(COLUMNS))),
        )
    )
    schema = StructType(list(requests.schema)).add("leg_bid_price", DoubleType())
    legs = left.cogroup(right).applyInArrow(lambda own, rows: _price(own, rows), schema)

    total = F.col("leg_bid_price")
    if "request_id" in requests.columns:
        # Rows with no id are requests of their own, not one large one.
        together = F.sum(total).over(Window.partitionBy("request_id"))
        total = F.when(F.col("request_id").isNull(), total).otherwise(together)
    quoted = legs.withColumn("bid_price", total)
    quoted = quoted.withColumn("closed", F.col("bid_price") == float("inf"))
    if "fare" not in requests.columns:
        return quoted
    fare = F.col("fare").try_cast("double")
    pays = F.coalesce(~F.isnan(fare) & (fare >= F.col("bid_price")), F.lit(False))
    return quoted.withColumn("accept", pays & ~F.col("closed"))


def _price(requests: pa.Table, prices: pa.Table) -> pa.Table:
    requests = requests.drop_columns("__bucket")
    columns = {
        n: requests[n].cast(pa.float64()).to_numpy() for n in _AMOUNTS if n in requests.column_names
    }
    columns.setdefault("quantity", pa.repeat(1, len(requests)).to_numpy())
    resource, departure = (requests[name].to_numpy() for name in KEYS)
    totals = BidPrices(prices)._totals(resource, departure, columns)
    return requests.append_column("leg_bid_price", pa.array(totals))
