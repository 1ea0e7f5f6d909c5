"""Replays requests against capacity. Each is accepted whole or not at all."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import SetupError

# The price of taking `amount` from a slot: (slot, lead time, remaining, amount).
Pricing = Callable[[int, int, float, float], float]
_SOLVER_SECONDS = 120


@dataclass(frozen=True)
class Requests:
    """By leg, with requests numbered in booking order. A slot is one departure's capacity."""

    request: Array  # rising
    slot: Array
    amount: Array
    lead_time: Array
    fare: Array  # the leg's part of it
    booked: Array  # the time of the booking
    released: Array  # when a cancelled leg frees its capacity: inf for a no-show, NaN if it is kept

    @property
    def kept(self) -> Array:
        return np.isnan(self.released)


def free_of_charge(slot: int, lead_time: int, remaining: float, amount: float) -> float:
    """First come, first served."""
    return 0.0


def replay(requests: Requests, capacity: Array, pricing: Pricing) -> Array:
    """Which legs are sold, when a request must fit and pay its legs' bid prices."""
    remaining = capacity.astype(float).tolist()
    slot, amount, lead_time, booked, released = (
        getattr(requests, name).tolist()
        for name in ("slot", "amount", "lead_time", "booked", "released")
    )
    fares = np.bincount(requests.request, requests.fare).tolist()
    starts = np.searchsorted(requests.request, np.arange(len(fares) + 1)).tolist()
    sold = np.zeros(len(slot), bool)
    cancellations: list[tuple[float, int]] = []
    for request, fare in enumerate(fares):
        legs = range(starts[request], starts[request + 1])
        while cancellations and cancellations[0][0] <= booked[legs[0]]:
            leg = heapq.heappop(cancellations)[1]
            remaining[slot[leg]] += amount[leg]
        after: dict[int, float] = {}
        cost = 0.0
        for leg in legs:
            left = after.get(slot[leg], remaining[slot[leg]])
            if amount[leg] > left * (1 + 1e-12):
                break
            cost += pricing(slot[leg], lead_time[leg], left, amount[leg])
            after[slot[leg]] = left - amount[leg]
        else:
            if fare >= cost * (1 - 1e-9):  # a tie is accepted, whatever the rounding
                sold[legs.start : legs.stop] = True
                for own, left in after.items():
                    remaining[own] = left
                for leg in legs:
                    if released[leg] < np.inf:
                        heapq.heappush(cancellations, (released[leg], leg))
    return sold


def hindsight(requests: Requests, capacity: Array) -> tuple[Array, bool]:
    """The legs sold in the best choice of whole requests, and whether it is proven the best.

    Hindsight knows the cancellations, so a cancelled leg neither earns nor takes room.
    """
    kept = requests.kept
    fares = np.bincount(requests.request, requests.fare * kept)
    usage = _usage(requests.request, requests.slot, requests.amount * kept, len(capacity))
    tight = usage.sum(axis=1) > capacity
    accepted = np.bincount(requests.request, kept) > 0
    contested = np.flatnonzero(usage[tight].sum(axis=0) > 0)
    if not len(contested):
        return accepted[requests.request], True
    result = optimize.milp(
        -fares[contested],
        constraints=optimize.LinearConstraint(usage[tight][:, contested], ub=capacity[tight]),
        integrality=np.ones(len(contested)),
        bounds=optimize.Bounds(0, 1),
        options={"time_limit": _SOLVER_SECONDS, "mip_rel_gap": 1e-6},
    )
    if result.x is None:
        raise SetupError(f"HiGHS found no hindsight optimum: {result.message} Replay fewer dates.")
    accepted[contested] = result.x > 0.5
    return accepted[requests.request], result.status == 0


def deterministic_lp(
    product: Array, slot: Array, amount: Array, fare: Array, demand: Array, capacity: Array
) -> tuple[float, Array]:
    """The revenue bound, and each slot's dual price, when demand is taken to be its mean.

    `product`, `slot` and `amount` are by leg; `fare` and `demand` by product.
    """
    usage = _usage(product, slot, amount, len(capacity))
    if not len(fare) or (usage @ demand <= capacity).all():
        return float(fare @ demand), np.zeros(len(capacity))
    bounds = np.column_stack((np.zeros(len(demand)), demand))
    result = optimize.linprog(-fare, usage, capacity, bounds=bounds, method="highs")
    if not result.success:
        raise SetupError(f"HiGHS could not solve the deterministic LP: {result.message}")
    return -result.fun, -result.ineqlin.marginals


def _usage(column: Array, slot: Array, amount: Array, slots: int) -> sparse.csr_array:
    shape = (slots, int(column.max(initial=-1)) + 1)
    return sparse.csr_array((amount.astype(float), (slot, column)), shape)
