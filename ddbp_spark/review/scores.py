"""Scores one departure that has flown: its sales against hindsight, its prices against worth."""

from typing import NamedTuple

import numpy as np

from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.lead_times import at_last_hour

_EARLY_DAYS = 2


class Flown(NamedTuple):
    """A departure, with the demand that Algorithm 1 is given of it."""

    capacity: Array  # (dimension,)
    fares: float  # what its bookings paid
    denied_cost: float | None  # of a unit, if it is known
    lead_time: Array  # (booking,)
    is_restored: Array  # (booking,): it was refused, and never sold
    amount: Array  # (dimension, booking)
    # (dimension, booking): of the whole amount. With displacement it is not a share of the fare.
    value: Array

    @property
    def sales(self) -> Array:
        """`amount`, with zero for what was not sold."""
        return np.where(self.is_restored, 0, self.amount)


class Nights(NamedTuple):
    """A departure's rows of `controls_history`, in one dimension. Each is `(night,)`."""

    lead_time: Array
    bid_price: Array  # infinite where it was closed


class Score(NamedTuple):
    """`docs/report.md` defines each. NaN is stored as null."""

    nights: int
    revenue: float
    hindsight_revenue: float
    sold: float
    unsold: float
    spoiled: float
    restored: float
    sold_out_lead_time: float
    early_sell_out: bool
    denied: float
    denied_cost: float
    mean_bid_price: float
    mean_worth: float


def score(flown: Flown, dimension: int, nights: Nights, per_day: int) -> Score:
    """In one of its dimensions, which gets its share of the money."""
    capacity, sales = flown.capacity[dimension], flown.sales[dimension]
    sold = float(sales.sum())
    denied = 0.0 if fits(sold, capacity) else sold - capacity
    unsold = 0.0 if fits(capacity, sold) else capacity - sold
    # (night, booking)
    is_to_come = flown.lead_time <= at_last_hour(nights.lead_time[:, None], per_day)
    is_live = is_to_come[nights.lead_time.argmax()]

    cost = denied * (flown.denied_cost or 0)
    taken, best = _hindsight(flown, is_live)
    earned = (flown.value @ ~flown.is_restored).sum() - cost
    share = _share_of(flown, dimension)
    revenue = share * flown.fares - cost
    ended_closed = np.isinf(nights.bid_price[nights.lead_time.argmin()])

    worth = _worth(flown, dimension, is_to_come)
    is_judged = np.isfinite(nights.bid_price) & np.isfinite(worth)
    full_at = _when_full(flown.lead_time, sales, capacity)
    filled_live = not fits(capacity, sales @ ~is_live)
    return Score(
        nights=len(nights.lead_time),
        revenue=revenue,
        hindsight_revenue=revenue + share * max(best - earned, 0),
        sold=sold,
        unsold=unsold,
        spoiled=unsold
        if ended_closed
        else np.clip(flown.amount[dimension] @ taken - sold, 0, unsold),
        restored=float((flown.amount[dimension] - sales) @ is_live),
        sold_out_lead_time=full_at,
        early_sell_out=bool(filled_live and full_at >= _EARLY_DAYS * per_day),
        denied=denied,
        denied_cost=cost,
        mean_bid_price=nights.bid_price[is_judged].mean() if is_judged.any() else np.nan,
        mean_worth=worth[is_judged].mean() if is_judged.any() else np.nan,
    )


def _hindsight(flown: Flown, is_live: Array) -> tuple[Array, float]:
    """The `(booking,)` shares that the best choice takes, and their value net of denials.

    What was sold before the prices went live stays sold. Where denials have no known cost,
    hindsight may hold as much as was held.
    """
    most = flown.capacity
    if flown.denied_cost is None:
        most = np.maximum(most, flown.sales.sum(axis=1))
    room = most - flown.sales @ ~is_live
    taken = (~flown.is_restored).astype(float)
    value = flown.value.sum(axis=0)
    taken[is_live] = _best_shares(value[is_live], flown.amount[:, is_live], room.clip(0))
    return taken, value @ taken - (-room).clip(0).sum() * (flown.denied_cost or 0)


def _best_shares(value: Array, amount: Array, room: Array) -> Array:
    """`(booking,)`: how much of each to take, for the most value within every dimension's room."""
    if fits(amount.sum(axis=1), room).all():
        return np.ones(len(value))
    if len(room) > 1:
        from scipy.optimize import linprog  # only here, since every run's executors import this

        return np.asarray(linprog(-value, amount, room, bounds=(0, 1)).x)
    order = np.argsort(-_per_unit(value, amount[0]), kind="stable")
    fitting = np.diff(np.minimum(amount[0, order].cumsum(), room[0]), prepend=0)
    return _per_unit(fitting, amount[0, order])[order.argsort()]


def _worth(flown: Flown, dimension: int, is_to_come: Array) -> Array:
    """`(night,)`: Algorithm 1's value of the next unit, beside the earlier bookings that stood."""
    room = flown.capacity[dimension] - ~is_to_come @ flown.sales[dimension]
    rate = _per_unit(flown.value[dimension], flown.amount[dimension])
    order = np.argsort(-rate)
    filled = (is_to_come * flown.amount[dimension])[:, order].cumsum(axis=1)
    last_to_fit = (~fits(room[:, None], filled)).sum(axis=1)
    return np.where(room > 0, np.append(rate[order], 0)[last_to_fit], flown.denied_cost or np.nan)


def _share_of(flown: Flown, dimension: int) -> float:
    earned = flown.value @ ~flown.is_restored
    return float(earned[dimension] / earned.sum() if earned.any() else 1 / len(earned))


def _when_full(lead_time: Array, sales: Array, capacity: float) -> float:
    """The lead time of the booking that took the last unit, or NaN if none did."""
    in_turn = np.argsort(-lead_time)
    is_full = fits(capacity, np.cumsum(sales[in_turn]))
    return float(lead_time[in_turn][is_full][0]) if is_full.any() else np.nan


def _per_unit(total: Array, amount: Array) -> Array:
    return np.divide(total, amount, out=np.zeros(len(amount)), where=amount > 0)
