"""The live prices with a row for each unit, as SQL and spreadsheets want them."""

from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables

LONG_VIEW = """
    SELECT resource, departure, lead_time,
           coalesce(get(bucket_edges, unit), unit + 1) AS remaining_capacity, bid_price,
           dimension, model_version, override
    FROM {table} LATERAL VIEW posexplode(bid_prices) AS unit, bid_price
"""


def add_long_view(tables: Tables) -> None:
    """Beside the table, where there is a catalog to hold a view."""
    if tables.in_catalog:
        query = LONG_VIEW.format(table=tables.location(BID_PRICES))
        tables.spark.sql(
            f"CREATE VIEW IF NOT EXISTS {tables.location('bid_prices_long')} AS {query}"
        )
