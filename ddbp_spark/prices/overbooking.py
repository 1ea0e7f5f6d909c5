"""Joins the prices past capacity to those up to it. Older rows have none, or no such column."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ddbp_spark.core.arrays import Array, offsets_of, ranks

OVERBOOKING_PRICES = "overbooking_prices"


def whole_curves(rows: pa.Table) -> tuple[Array, Array, Array]:
    """All prices of some rows of `bid_prices`, end to end, each row by rising remaining capacity.

    Also each row's count of prices, and how many of those are beyond capacity.
    """
    values = pc.list_flatten(rows["bid_prices"]).to_numpy()
    width = pc.list_value_length(rows["bid_prices"]).to_numpy()
    beyond = np.zeros(len(rows), np.int64)
    if OVERBOOKING_PRICES in rows.column_names and rows[OVERBOOKING_PRICES].null_count < len(rows):
        beyond += pc.list_value_length(rows[OVERBOOKING_PRICES]).fill_null(0).to_numpy()
    if beyond.any():
        past_capacity = pc.list_flatten(rows[OVERBOOKING_PRICES]).to_numpy()
        backwards = np.repeat(offsets_of(beyond)[1:] - 1, beyond) - ranks(beyond)
        row_starts = np.repeat(offsets_of(width)[:-1], beyond)
        values = np.insert(values, row_starts, past_capacity[backwards])
    return values, width + beyond, beyond
