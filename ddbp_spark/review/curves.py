"""Rows of `bid_prices` as each departure's state, and its price at any number held."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.arrays import Array, run_starts, spans
from ddbp_spark.core.lookup import PriceIndex
from ddbp_spark.model.examples import SERIES
from ddbp_spark.prices.overbooking import OVERBOOKING_PRICES, whole_curves

STATE = [
    *SERIES,
    *("departure", "as_of", "time_unit", "capacity", "held", "expected_shows", "authorised"),
    *("next_bid_price", "override", "model_version", "covariates"),
]
ARRAYS = ["bid_prices", OVERBOOKING_PRICES, "bucket_edges"]
COLUMNS = [*STATE, "lead_time", *ARRAYS]


class Curves:
    """The COLUMNS of some rows that have a state. A slot is a row of `departures`.

    A departure needs only the rows around the lead times that are asked for. Its ARRAYS may be
    empty, and its prices are then NaN.
    """

    def __init__(self, rows: pa.Table) -> None:
        keys = [*SERIES, "departure"]
        rows = rows.sort_by([(name, "ascending") for name in (*keys, "lead_time")])
        codes = (rows[name].combine_chunks().dictionary_encode().indices for name in keys)
        starts = run_starts(*(each.to_numpy() for each in codes))
        self.departures = _as_state(rows.select(STATE).take(starts))

        self._edges = rows["bucket_edges"].take(starts).combine_chunks()
        has_arrays = pc.greater(pc.list_value_length(rows["bid_prices"]), 0)
        self.is_priced = has_arrays.take(starts).to_numpy()
        self._place = np.cumsum(self.is_priced) - 1  # in the index
        if self.is_priced.any():
            priced = rows.filter(has_arrays)
            counts = np.diff(starts, append=len(rows))[self.is_priced]
            values, width, beyond = whole_curves(priced)
            first = np.cumsum(counts) - counts
            lead_times = priced["lead_time"].to_numpy()
            self._index = PriceIndex(counts, width[first], lead_times, values, beyond[first])

    def price(self, slot: Array, lead_time: Array, held: Array) -> Array:
        """Of one more unit beside those `held`: infinite if none may be sold."""
        capacity, authorised = (
            self.departures[name].to_numpy()[slot] for name in ("capacity", "authorised")
        )
        is_closed = fits(authorised, held)
        prices = np.where(is_closed, np.inf, np.nan)
        if (known := self.is_priced[slot] & ~is_closed).any():
            column = self._column(slot[known], (capacity - held)[known])
            prices[known] = self._index.at(self._place[slot[known]], lead_time[known], column)
        return prices

    def _column(self, slot: Array, remaining: Array) -> Array:
        """The number of the unit that is sold next, or for cargo of its bucket."""
        buckets = pc.list_value_length(self._edges).fill_null(0).to_numpy()[slot]
        if not buckets.any():
            return remaining.astype(np.int64)
        edges = self._edges.values.to_numpy()[spans(self._edges.offsets.to_numpy()[slot], buckets)]
        is_below = edges < remaining.repeat(buckets)
        bucket = 1 + np.bincount(np.arange(len(slot)).repeat(buckets), is_below, len(slot))
        return np.where(buckets > 0, bucket, remaining).astype(np.int64)


def _as_state(rows: pa.Table) -> pd.DataFrame:
    """With `day`, and `days_left`, `lead_time` and `bid_price` on the night of each row's run."""
    day, night = (rows[name].cast(pa.int32()).to_numpy() for name in ("departure", "as_of"))
    state = rows.drop_columns(["departure", "as_of"]).to_pandas()
    return state.assign(
        day=day,
        days_left=day - night,
        lead_time=(day - night) * np.where(state["time_unit"] == "hour", 24, 1),
        bid_price=state.pop("next_bid_price").fillna(np.inf),
    )
