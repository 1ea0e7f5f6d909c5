"""The live prices with a row for each unit, as SQL and spreadsheets want them."""

from collections.abc import Collection

from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables
from ddbp_spark.prices.overbooking import OVERBOOKING_PRICES


def long_query(columns: Collection[str]) -> str:
    """The SQL of the view, for a `{table}` with these columns."""
    units, curve = "unit + 1", "bid_prices"
    if OVERBOOKING_PRICES in columns:
        beyond = f"coalesce({OVERBOOKING_PRICES}, array())"
        units, curve = f"{units} - size({beyond})", f"concat(reverse({beyond}), {curve})"
    return f"""
        SELECT resource, departure, lead_time,
               coalesce(get(bucket_edges, unit), {units}) AS remaining_capacity, bid_price,
               dimension, model_version, override
        FROM {{table}} LATERAL VIEW posexplode({curve}) AS unit, bid_price
    """


def add_long_view(tables: Tables) -> None:
    """Beside the table, where there is a catalog to hold a view.

    Replacing a view drops its grants. So it is altered, and only when the table has gained or
    lost the prices past capacity.
    """
    if not tables.in_catalog:
        return
    spark, view = tables.spark, tables.location("bid_prices_long")
    columns = tables.read(BID_PRICES).columns
    query = long_query(columns).format(table=tables.location(BID_PRICES))
    spark.sql(f"CREATE VIEW IF NOT EXISTS {view} AS {query}")
    facts = spark.sql(f"DESCRIBE TABLE EXTENDED {view}").collect()
    text = next((row.data_type for row in facts if row.col_name == "View Text"), query)
    if (f"({OVERBOOKING_PRICES}," in text) != (OVERBOOKING_PRICES in columns):
        spark.sql(f"ALTER VIEW {view} AS {query}")
