"""Replays requests against capacity. Each is accepted whole or not at all."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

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

    @property
    def kept(self) -> Array:
        """Which legs are never cancelled, and so earn their fare."""
        return np.isnan(self.released)


def replay(requests: Requests, capacity: Array, pricing: Pricing) -> Array:
    """Which legs are sold, when a request must fit and pay its legs' bid prices."""
    # Lists, since a Python loop reads them several times faster than arrays.
    remaining = capacity.astype(float).tolist()
    slot, amount, lead_time, booked, released = (
        getattr(requests, name).tolist()
        for name in ("slot", "amount", "lead_time", "booked", "released")
    )
    fares = np.bincount(requests.request, requests.fare).tolist()
    starts = np.searchsorted(requests.request, np.arange(len(fares) + 1)).tolist()
    sold = np.zeros(len(slot), bool)
    cancellations: list[tuple[float, int]] = []  # a heap of (time of release, leg)

    def release_until(time: float) -> None:
        while cancellations and cancellations[0][0] <= time:
            _, leg = heapq.heappop(cancellations)
            remaining[slot[leg]] += amount[leg]

    def quote(legs: range) -> tuple[float, dict[int, float]]:
        """A request's bid price, infinite if it does not fit, and what its slots would keep."""
        bid_price = 0.0
        left_after: dict[int, float] = {}
        for leg in legs:
            left = left_after.get(slot[leg], remaining[slot[leg]])
            if not fits(amount[leg], left):
                return np.inf, {}
            bid_price += pricing(slot[leg], lead_time[leg], left, amount[leg])
            left_after[slot[leg]] = left - amount[leg]
        return bid_price, left_after

    for request, fare in enumerate(fares):
        legs = range(starts[request], starts[request + 1])
        release_until(booked[legs.start])
        bid_price, left_after = quote(legs)
        if not accepts(fare, bid_price):
            continue
        sold[legs.start : legs.stop] = True
        for taken_from, left in left_after.items():
            remaining[taken_from] = left
        for leg in legs:
            if released[leg] < np.inf:
                heapq.heappush(cancellations, (released[leg], leg))
    return sold
