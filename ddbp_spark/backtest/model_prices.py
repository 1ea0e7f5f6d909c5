"""The policy of a model: the prices that the nightly job would publish with it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ddbp_spark.backtest.market import Market
from ddbp_spark.backtest.policies import Night, Policy
from ddbp_spark.backtest.replay import Pricing
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.matrix import BidPriceMatrix, bracket
from ddbp_spark.model.cancellations import book
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.model.estimator import Estimator


def model_policy(market: Market, model: Estimator) -> Policy:
    """If the model has an allowance, that sees each night's book."""
    if model.allowance is None:
        return Policy.fixed(_by_matrices(dict(model.each_matrix(market.departures))))
    prices = _NightlyPrices(market, model, model.allowance)
    return Policy(prices.pricing_for, model.allowance.beyond(market.capacity))


def _by_matrices(matrices: dict[int, BidPriceMatrix]) -> Pricing:
    return lambda slot, lead_time, left, amount: matrices[slot].total(lead_time, left, amount)


class _NightlyPrices:
    """Works out only the departures, and the rows of their matrices, that a day looks up."""

    def __init__(self, market: Market, model: Estimator, allowance: Allowance) -> None:
        self._market, self._allowance = market, allowance
        self._lead_times = np.array(model.lead_times)
        self._plain: dict[int, Array] = {}
        for slots, surfaces in model.matrices(market.departures):
            self._plain.update(zip(slots.tolist(), surfaces, strict=True))
        units = market.requests.amount.astype(float)
        known = market.legs[["resource", "day", "segment", "lead_time", "later"]]
        self._legs = known.assign(units=units, squared_units=units**2)

    def pricing_for(self, night: Night) -> Pricing:
        requests, departures = self._market.requests, self._market.departures
        asked = self._rows_needed(requests.slot[night.asked], requests.lead_time[night.asked])
        allowance = self._with_book(night, asked.index.to_numpy())
        matrices = {}
        for _, alike in asked.groupby(self._market.capacity[asked.index]):
            slots, count = alike.index.tolist(), (alike["last"] - alike["first"]).max() + 1
            first = np.minimum(alike["first"].to_numpy(), len(self._lead_times) - count)
            rows = first[:, None] + np.arange(count)
            plain = np.stack([self._plain[s][own] for s, own in zip(slots, rows, strict=True)])
            lead_times = self._lead_times[rows]
            surfaces = allowance.prices(departures.iloc[slots], plain, lead_times)
            beyond = surfaces.shape[2] - plain.shape[2]
            for slot, own_times, surface in zip(slots, lead_times, surfaces, strict=True):
                matrices[slot] = BidPriceMatrix(own_times, surface, None, beyond)
        return _by_matrices(matrices)

    def _rows_needed(self, slot: Array, lead_time: Array) -> pd.DataFrame:
        """By slot, the `first` and the `last` row of its matrix that those look-ups read."""
        below, _, above, _ = bracket(self._lead_times[::-1], lead_time)
        last_row = len(self._lead_times) - 1
        rows = pd.DataFrame({"first": last_row - above, "last": last_row - below})
        return rows.groupby(slot).agg({"first": "min", "last": "max"})

    def _with_book(self, night: Night, slots: Array) -> Allowance:
        """The allowance, with what is on hand tonight in those slots."""
        allowance = self._allowance
        held = self._legs[night.on_hand & np.isin(self._market.requests.slot, slots)]
        if held.empty:
            return replace(allowance, book=book.Book.empty(night.today))
        figures = book.on_hand(held, allowance.survival, night.today, allowance.per_day)
        return replace(allowance, book=book.Book.of(figures, night.today))
