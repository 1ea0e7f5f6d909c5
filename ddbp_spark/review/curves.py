"""Rows of `bid_prices` as each departure's state, and its price at any number held."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddbp_spark.core.arrays import Array, run_starts
from ddbp_spark.core.lead_times import units_per_day
from ddbp_spark.core.lookup import PriceIndex
from ddbp_spark.core.matrix import next_unit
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

        self._edges = _padded(rows["bucket_edges"].take(starts))
        self._is_cargo: Array = np.isfinite(self._edges).sum(axis=1) > 0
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
        capacity, authorised = (self.departures[n].to_numpy() for n in ("capacity", "authorised"))
        capacity, beyond = capacity[slot], (authorised - capacity)[slot]
        left = capacity - held
        unit, is_closed = next_unit(left, capacity, beyond)
        if (cargo := self._is_cargo[slot]).any():
            unit[cargo], _ = next_unit(left[cargo], capacity[cargo], edges=self._edges[slot[cargo]])
        prices = np.where(is_closed, np.inf, np.nan)
        if (known := self.is_priced[slot] & ~is_closed).any():
            prices[known] = self._index.at(self._place[slot[known]], lead_time[known], unit[known])
        return prices


def _padded(edges: pa.ChunkedArray) -> Array:
    """`(departure, bucket)`: each one's edges, if it has any, and then infinity."""
    counts = pc.list_value_length(edges).fill_null(0).to_numpy()
    padded = np.full((len(counts), counts.max(initial=0)), np.inf)
    padded[np.arange(padded.shape[1]) < counts[:, None]] = pc.list_flatten(edges).to_numpy()
    return padded


def _as_state(rows: pa.Table) -> pd.DataFrame:
    """With `day`, and `days_left`, `lead_time` and `bid_price` on the night of each row's run."""
    day, night = (rows[name].cast(pa.int32()).to_numpy() for name in ("departure", "as_of"))
    state = rows.drop_columns(["departure", "as_of"]).to_pandas()
    return state.assign(
        day=day,
        days_left=day - night,
        lead_time=(day - night) * units_per_day(state["time_unit"].to_numpy()),
        bid_price=state.pop("next_bid_price").fillna(np.inf),
    )
