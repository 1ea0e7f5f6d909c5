"""Replays requests against capacity. Each is accepted whole or not at all."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddbp_spark.core.acceptance import accepts, fits
from ddbp_spark.core.arrays import Array

# The bid price of taking `amount` from a slot: (slot, lead time, remaining, amount).
Pricing = Callable[[int, int, float, float], float]


@dataclass(frozen=True)
class Requests:
    """By leg, with requests numbered in booking order. A slot is one departure's capacity."""

    request: Array  # rising
    slot: Array
    amount: Array
    lead_time: Array
    fare: Array  # the leg's part of the request's fare
    booked: Array  # the time of the booking
    released: Array  # when a cancelled leg frees its capacity: inf for a no-show, NaN if it is kept
    fee: Array | float = 0.0  # what the leg earns if it is cancelled

    @property
    def kept(self) -> Array:
        """Which legs are never cancelled, and so earn their fare."""
        return np.isnan(self.released)

    @property
    def earnings(self) -> Array:
        """What each leg earns in the end, if it is sold."""
        return np.where(self.kept, self.fare, self.fee)

    @cached_property
    def starts(self) -> Array:
        """Each request's first leg, and last the number of legs."""
        return np.searchsorted(self.request, np.arange(self.request.max(initial=-1) + 2))


class Sales:
    """What has been sold so far, while the requests are offered in their order."""

    def __init__(self, requests: Requests, capacity: Array) -> None:
        self.sold = np.zeros(len(requests.slot), bool)  # by leg
        self.on_hand = self.sold.copy()  # sold, and not cancelled so far
        # Lists, since a Python loop reads them several times faster than arrays.
        self._remaining = capacity.astype(float).tolist()
        self._slot, self._amount, self._lead_time, self._booked, self._released, self._starts = (
            getattr(requests, name).tolist()
            for name in ("slot", "amount", "lead_time", "booked", "released", "starts")
        )
        self._fares = np.bincount(requests.request, requests.fare).tolist()
        self._cancellations: list[tuple[float, int]] = []  # a heap of (time of release, leg)

    def offer(self, requests: range, pricing: Pricing, beyond: Array | None = None) -> None:
        """Sell those of the next requests that fit, and that pay their legs' bid prices.

        By slot, `beyond` is how much may be held beyond capacity.
        """
        for request in requests:
            legs = range(self._starts[request], self._starts[request + 1])
            self.release_until(self._booked[legs.start])
            bid_price, left_after = self._quote(legs, pricing, beyond)
            if accepts(self._fares[request], bid_price):
                self._sell(legs, left_after)

    def release_until(self, time: float) -> None:
        """Free the capacity of the legs that are cancelled at that time or before."""
        while self._cancellations and self._cancellations[0][0] <= time:
            _, leg = heapq.heappop(self._cancellations)
            self._remaining[self._slot[leg]] += self._amount[leg]
            self.on_hand[leg] = False

    def _quote(
        self, legs: range, pricing: Pricing, beyond: Array | None
    ) -> tuple[float, dict[int, float]]:
        """A request's bid price, infinite if it does not fit, and what its slots would keep."""
        bid_price = 0.0
        left_after: dict[int, float] = {}
        for leg in legs:
            slot, amount = self._slot[leg], self._amount[leg]
            left = left_after.get(slot, self._remaining[slot])
            if not fits(amount, left if beyond is None else left + beyond.item(slot)):
                return np.inf, {}
            bid_price += pricing(slot, self._lead_time[leg], left, amount)
            left_after[slot] = left - amount
        return bid_price, left_after

    def _sell(self, legs: range, left_after: dict[int, float]) -> None:
        self.sold[legs.start : legs.stop] = self.on_hand[legs.start : legs.stop] = True
        for slot, left in left_after.items():
            self._remaining[slot] = left
        for leg in legs:
            if self._released[leg] < np.inf:
                heapq.heappush(self._cancellations, (self._released[leg], leg))


def replay(
    requests: Requests, capacity: Array, pricing: Pricing, beyond: Array | None = None
) -> Array:
    """Which legs are sold, when one pricing decides on every request."""
    sales = Sales(requests, capacity)
    sales.offer(range(len(requests.starts) - 1), pricing, beyond)
    return sales.sold
