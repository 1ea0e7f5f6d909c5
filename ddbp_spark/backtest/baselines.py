"""What the bid prices are measured against: first come, a deterministic LP, and hindsight."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from ddbp_spark.backtest.replay import Requests
from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import SetupError

_SOLVER_SECONDS = 120


def first_come(slot: int, lead_time: int, remaining: float, amount: float) -> float:
    """The `Pricing` of first come, first served: capacity costs nothing while it lasts."""
    return 0.0


class Denial(NamedTuple):
    """By slot: the most units that can be turned away, and the cost of each."""

    most: Array
    cost: Array


def hindsight(
    requests: Requests, capacity: Array, decided: Array | None = None, denial: Denial | None = None
) -> tuple[Array, bool]:
    """The legs sold in the best choice of whole requests, and whether it is proven the best.

    Hindsight knows the cancellations, so a cancelled leg earns its fee and takes no room. It has
    no say on the first legs, of which `decided` tells which were sold. With a `denial` it may
    oversell a night, as a policy may, where the rest of a stay pays for that.
    """
    request, slots = requests.request, len(capacity)
    decided = np.zeros(0, bool) if decided is None else decided
    most, cost = denial or Denial(np.zeros(slots), np.zeros(slots))
    earnings = np.bincount(request, requests.earnings)
    usage = _usage(request, requests.slot, requests.amount * requests.kept, slots)
    is_open = np.arange(len(earnings)) > request[: len(decided)].max(initial=-1)
    accepted = is_open & (np.bincount(request, requests.kept) + earnings > 0)
    accepted[request[: len(decided)]] = decided
    tight = usage @ accepted > capacity
    contested = np.flatnonzero(is_open & (usage[tight].sum(axis=0) > 0))
    if not len(contested):
        return accepted[request], True
    accepted[contested] = False
    left = (capacity - usage @ accepted).clip(0)[tight]
    # The variables are whether each contested request is taken, and then each slot's denials.
    served = sparse.hstack((usage[tight][:, contested], -sparse.eye_array(len(left))))
    result = optimize.milp(
        np.append(-earnings[contested], cost[tight]),
        constraints=optimize.LinearConstraint(served, ub=left),
        integrality=np.append(np.ones(len(contested)), np.zeros(len(left))),
        bounds=optimize.Bounds(0, np.append(np.ones(len(contested)), most[tight])),
        options={"time_limit": _SOLVER_SECONDS, "mip_rel_gap": 1e-6},
    )
    if result.x is None:
        raise SetupError(f"HiGHS found no hindsight optimum: {result.message} Replay fewer dates.")
    accepted[contested] = result.x[: len(contested)] > 0.5
    return accepted[request], result.status == 0


def deterministic_lp(
    product: Array,
    slot: Array,
    amount: Array,
    fare: Array,
    demand: Array,
    capacity: Array,
    presolve: bool = True,
) -> tuple[float, Array]:
    """The revenue bound, and each slot's dual price, when demand is taken to be its mean.

    `product`, `slot` and `amount` are by leg; `fare` and `demand` by product. With many products
    to a slot, HiGHS is faster without its `presolve`.
    """
    usage = _usage(product, slot, amount, len(capacity))
    if not len(fare) or (usage @ demand <= capacity).all():
        return float(fare @ demand), np.zeros(len(capacity))
    bounds = np.column_stack((np.zeros(len(demand)), demand))
    result = optimize.linprog(
        -fare, usage, capacity, bounds=bounds, method="highs", options={"presolve": presolve}
    )
    if not result.success:
        raise SetupError(f"HiGHS could not solve the deterministic LP: {result.message}")
    return -result.fun, -result.ineqlin.marginals


def _usage(column: Array, slot: Array, amount: Array, slots: int) -> sparse.csr_array:
    """The capacity that each request or product takes, as `(slot, column)`, from its legs."""
    shape = (slots, int(column.max(initial=-1)) + 1)
    return sparse.csr_array((amount.astype(float), (slot, column)), shape)
