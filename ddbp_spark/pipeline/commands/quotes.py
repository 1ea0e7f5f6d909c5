"""Bid prices for Spark users: a DataFrame of requests, and a long view."""

import os
from pathlib import Path

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql.types import DoubleType, StructType

from ddbp_spark.config.locations import schema_name
from ddbp_spark.core.acceptance import accepts
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.runtime.columns import as_new_columns, cargo_edges, departure_key
from ddbp_spark.pipeline.runtime.long_view import long_query
from ddbp_spark.pipeline.runtime.places import exists
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables
from ddbp_spark.pipeline.sources.columns import KEYS
from ddbp_spark.prices.overbooking import OVERBOOKING_PRICES
from ddbp_spark.prices.shared_legs import leg_totals_in_turn
from ddbp_spark.prices.table import COLUMNS, PriceTable

_DEPARTURES_PER_BUCKET = 500
_BUCKET, _REQUEST, _ORDER = "__bucket", "__request", "__order"
_REQUIRED = (*KEYS, "lead_time", "remaining_capacity")
_AMOUNTS = ("lead_time", "remaining_capacity", "remaining_volume", "quantity", "weight", "volume")
# The columns that only prices in one dimension use.
_USED_BY = {
    "quantity": "units",
    "weight": "weight",
    "volume": "volume",
    "remaining_volume": "volume",
}


def live_prices(spark: SparkSession, output: str | os.PathLike[str]) -> DataFrame:
    """The `bid_prices` table, pinned to one version so that a publication cannot mix two."""
    output = os.fspath(output)
    tables, name = Tables(spark, schema_name(output, Path()) or output), BID_PRICES
    is_folder = not tables.in_catalog and not tables.exists(name)
    if is_folder and exists(spark, f"{tables.output}/_delta_log"):  # the table's own location
        parent, _, name = tables.output.rstrip("/").rpartition("/")
        tables = Tables(spark, parent)
    return tables.read(name, tables.version(name))


def long_view(prices: DataFrame) -> DataFrame:
    return prices.sparkSession.sql(long_query(prices.columns), table=prices)


def quote_requests(requests: DataFrame, prices: DataFrame) -> DataFrame:
    """The requests with leg_bid_price, bid_price, closed and, if they have a fare, accept.

    Their columns' names may be in any letter case, and keep it.
    """
    written = _spellings(requests, prices)
    ours = {theirs: name for name, theirs in written.items()}
    quoted = _quoted(requests.toDF(*(ours.get(name, name) for name in requests.columns)), prices)
    return quoted.toDF(*(written.get(name, name) for name in quoted.columns))


def _spellings(requests: DataFrame, prices: DataFrame) -> dict[str, str]:
    """Each column that a quote reads, and how the requests spell it."""
    written = {}
    for name in (*KEYS, *_AMOUNTS, "request_id", "fare"):
        found = [each for each in requests.columns if each.lower() == name]
        if len(found) > 1 and name in found and _tells_case(requests.sparkSession):
            found = [name]
        if len(found) > 1:
            raise DataError(f"The requests have {name} twice: {a_few(found)}. Drop or rename one.")
        if found:
            written[name] = found[0]
    # Beside seats, a column such as Weight is the caller's own, and is only passed through.
    if unsure := [name for name in _USED_BY if written.get(name, name) != name]:
        dimensions = {row[0] for row in prices.select("dimension").distinct().collect()}
        for name in unsure:
            if _USED_BY[name] not in dimensions:
                del written[name]
    return written


def _tells_case(spark: SparkSession) -> bool:
    return str(spark.conf.get("spark.sql.caseSensitive")).lower() == "true"


def _quoted(requests: DataFrame, prices: DataFrame) -> DataFrame:
    if absent := [name for name in _REQUIRED if name not in requests.columns]:
        raise DataError(f"The requests have no column {a_few(absent)}. Add or rename it.")
    requests = requests.drop("leg_bid_price", "bid_price", "closed", "accept").withColumns(
        {
            "resource": F.col("resource").cast("string"),
            "departure": F.col("departure").try_cast("date"),
        }
    )
    legs = _with_leg_prices(requests, prices)

    total = F.col("leg_bid_price")
    if "request_id" in requests.columns:
        # Rows with no id are requests of their own, not one large one.
        together = F.sum(total).over(Window.partitionBy("request_id"))
        total = F.when(F.col("request_id").isNull(), total).otherwise(together)
    quoted = legs.withColumn("bid_price", total)
    quoted = quoted.withColumn("closed", F.col("bid_price") == float("inf"))
    if "fare" not in requests.columns:
        return quoted
    accepted = accepts(F.col("fare").try_cast("double"), F.col("bid_price"))
    return quoted.withColumn("accept", F.coalesce(accepted, F.lit(False)))


def _with_leg_prices(requests: DataFrame, prices: DataFrame) -> DataFrame:
    """Add leg_bid_price. Each task gets some departures' requests, and only their prices."""
    asked = requests.select(KEYS).distinct()
    if unknown := asked.join(prices, KEYS, "left_anti").limit(5).collect():
        named = a_few([f"{row.resource} on {row.departure}" for row in unknown])
        raise DataError(
            f"There are no bid prices for {named}. Check the names and dates, or publish "
            "further ahead."
        )
    needed = prices.withColumn("bucket_edges", cargo_edges()).join(asked, KEYS, "left_semi")
    needed = as_new_columns(needed.select(*COLUMNS, _past_capacity(prices)))

    buckets = asked.count() // _DEPARTURES_PER_BUCKET + 1
    bucket = F.pmod(departure_key(), F.lit(buckets))
    helpers = {
        _BUCKET: bucket,
        _REQUEST: _request_as_text(requests),
        _ORDER: F.monotonically_increasing_id(),
    }
    request_groups = requests.withColumns(helpers).groupBy(_BUCKET)
    price_groups = needed.withColumn("bucket", bucket).groupBy("bucket")
    schema = StructType(list(requests.schema)).add("leg_bid_price", DoubleType())
    return request_groups.cogroup(price_groups).applyInArrow(_price_bucket, schema)


def _past_capacity(prices: DataFrame) -> Column:
    """`overbooking_prices`, empty where there are none: NULL arrays are slow to put into Arrow."""
    none = F.array().cast("array<double>")
    stored = F.col(OVERBOOKING_PRICES) if OVERBOOKING_PRICES in prices.columns else none
    return F.coalesce(stored, none).alias(OVERBOOKING_PRICES)


def _request_as_text(requests: DataFrame) -> Column:
    """Each row's request_id, of whatever type, as text. Null if it has none."""
    if "request_id" not in requests.columns:
        return F.lit(None).cast("string")
    request = F.col("request_id")
    kind = requests.schema["request_id"].dataType.typeName()
    if kind in ("struct", "array"):
        return F.to_json(request)
    return F.hex(request) if kind == "binary" else request.cast("string")


def _price_bucket(requests: pa.Table, prices: pa.Table) -> pa.Table:
    requests = requests.sort_by(_ORDER)
    amounts = {
        name: requests[name].cast(pa.float64()).to_numpy()
        for name in _AMOUNTS
        if name in requests.column_names
    }
    amounts.setdefault("quantity", pa.repeat(1, len(requests)).to_numpy())
    request, resource, departure = (requests[name].to_numpy() for name in (_REQUEST, *KEYS))
    totals = leg_totals_in_turn(PriceTable(prices), request, resource, departure, amounts)
    requests = requests.drop_columns([_BUCKET, _REQUEST, _ORDER])
    return requests.append_column("leg_bid_price", pa.array(totals))
