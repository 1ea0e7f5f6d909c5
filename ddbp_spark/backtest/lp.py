"""The deterministic LP as a control: solved each night, on the room left and the demand to come."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ddbp_spark.backtest.baselines import deterministic_lp
from ddbp_spark.backtest.market import Market
from ddbp_spark.backtest.policies import Night
from ddbp_spark.backtest.replay import Pricing
from ddbp_spark.core.arrays import Array

_NUDGE = 1e-4  # of a unit: far above the solver's tolerance, and far below any request


class NightlyLp:
    """Each booking of `expected`, which has the legs of `forecast` by slot, is a product.

    A dual alone would let one busy day sell, at the marginal fare, the room that the LP has kept
    for dearer days. So for each request the LP is solved again for each of its slots alone, on
    the later demand and at the other slots' duals, which only takes a sort.
    """

    def __init__(self, market: Market, expected: pd.DataFrame) -> None:
        self._market = market
        self._product = pd.factorize(expected["booking"])[0]
        self._slot, self._amount, self._booked, self._fare, self._demand = (
            expected[name].to_numpy()
            for name in ("slot", "amount", "booked", "whole_fare", "demand")
        )
        slots = len(market.capacity)
        uses = sparse.csr_array(
            (np.ones(len(expected)), (self._slot, self._product)), (slots, len(expected))
        )
        self._linked = connected_components(uses @ uses.T, directed=False)[1]  # by slot
        self._legs_of = expected.groupby("slot").indices
        # Where demand fills the room exactly, many duals are optimal, and the solver's choice would
        # depend on the rest of the replay. A little less room, unlike for each slot, leaves one.
        names = market.departures[["resource", "day", "dimension"]]
        draw = pd.util.hash_pandas_object(names, index=False).to_numpy() / 2.0**64
        self._nudge = _NUDGE * (1 + draw)

    def __call__(self, night: Night, room: Array) -> Pricing:
        duals = self._duals(night, room)
        bid_price = np.bincount(self._product, duals[self._slot] * self._amount)  # by product

        @cache
        def worth(slot: int) -> tuple[Array, Array]:
            """Rising amounts of the slot's room, and the most that later demand pays for each."""
            legs = np.asarray(self._legs_of.get(slot, []), int)
            legs = legs[(self._booked[legs] > night.now) & (self._amount[legs] > 0)]
            margin = self._fare[legs] - bid_price[self._product[legs]]
            pays = (duals[slot] + margin / self._amount[legs]).clip(0)
            order = np.argsort(-pays)
            units = (self._amount[legs] * self._demand[legs])[order]
            return np.append(0, units.cumsum()), np.append(0, (units * pays[order]).cumsum())

        def pricing(slot: int, _: int, left: float, amount: float) -> float:
            after = max(left - amount, 0)
            without, with_it = np.interp([after, after + amount], *worth(slot))
            return max(duals.item(slot) * amount, float(with_it - without))

        return pricing

    def _duals(self, night: Night, room: Array) -> Array:
        """By slot. Those that no expected booking links to a request of the night get zero."""
        room = room.clip(0) + np.where(room > 2 * _NUDGE, -self._nudge, self._nudge)
        asked = np.isin(self._linked, self._linked[self._market.requests.slot[night.asked]])
        legs = np.flatnonzero((self._booked >= night.now) & asked[self._slot])
        # A slot that has room for all its demand costs nothing, and constrains nothing.
        wanted = np.bincount(self._slot[legs], (self._amount * self._demand)[legs], len(room))
        legs = legs[(wanted > room)[self._slot[legs]]]
        _, one, product = np.unique(self._product[legs], return_index=True, return_inverse=True)
        fare, demand = self._fare[legs[one]], self._demand[legs[one]]
        slot, amount = self._slot[legs], self._amount[legs]
        return deterministic_lp(product, slot, amount, fare, demand, room, presolve=False)[1]
