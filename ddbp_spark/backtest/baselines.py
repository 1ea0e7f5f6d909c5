"""What the bid prices are measured against: first come, a deterministic LP, and hindsight."""

import numpy as np
from scipy import optimize, sparse

from ddbp_spark.backtest.replay import Requests
from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import SetupError

_SOLVER_SECONDS = 120


def first_come(slot: int, lead_time: int, remaining: float, amount: float) -> float:
    """The `Pricing` of first come, first served: capacity costs nothing while it lasts."""
    return 0.0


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
    """The capacity that each request or product takes, as `(slot, column)`, from its legs."""
    shape = (slots, int(column.max(initial=-1)) + 1)
    return sparse.csr_array((amount.astype(float), (slot, column)), shape)
