"""Scores one departure that has flown: its sales against hindsight, its prices against worth."""

from typing import NamedTuple

import numpy as np

from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.arrays import Array

_EARLY_DAYS = 2


class Demand(NamedTuple):
    """What Algorithm 1 is given of a departure, in one dimension. Each is `(booking,)`."""

    lead_time: Array
    amount: Array
    value: Array  # per unit: its share of the fare, or with displacement what is left of that
    is_restored: Array  # it was refused, and never sold


class Nights(NamedTuple):
    """The departure's rows of `controls_history`. Each is `(night,)`."""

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


def score(
    demand: Demand,
    nights: Nights,
    capacity: float,
    fares: float,
    denied_cost: float | None,
    per_day: int,
) -> Score:
    """`fares` is what its bookings paid, and `denied_cost` that of a unit, if it is known."""
    best_first = np.argsort(-demand.value, kind="stable")
    lead_time, amount, value, is_restored = (each[best_first] for each in demand)
    sales = np.where(is_restored, 0, amount)
    sold = float(sales.sum())
    denied = 0.0 if fits(sold, capacity) else sold - capacity
    unsold = 0.0 if fits(capacity, sold) else capacity - sold

    # (night, booking). In hours, the departure may be at the last hour of its date.
    is_to_come = lead_time <= nights.lead_time[:, None] + per_day - 1
    room = capacity - sold + is_to_come @ sales  # beside the earlier bookings that stood
    filled = np.cumsum(is_to_come * amount, axis=1)
    last_to_fit = (~fits(room[:, None], filled)).sum(axis=1)
    worth = np.where(room > 0, np.append(value, 0)[last_to_fit], denied_cost or np.nan)
    is_judged = np.isfinite(nights.bid_price) & np.isfinite(worth)

    # What was sold before the first night stays sold, in hindsight too.
    first = nights.lead_time.argmax()
    is_live, cost = is_to_come[first], denied * (denied_cost or 0)
    # Where denials have no known cost, hindsight may hold as many units as were held.
    best_room = room[first] + (0 if denied_cost else denied)
    best = np.diff(np.minimum(filled[first], max(best_room, 0)), prepend=0) @ value
    best -= max(-best_room, 0) * (denied_cost or 0)
    missed = max(best - ((sales * is_live) @ value - cost), 0)

    restored = float((amount - sales) @ is_live)
    was_closed = np.isinf(nights.bid_price).any()
    full_at = _when_full(lead_time, sales, capacity)
    return Score(
        nights=len(nights.lead_time),
        revenue=fares - cost,
        hindsight_revenue=fares - cost + missed,
        sold=sold,
        unsold=unsold,
        spoiled=unsold if was_closed else min(unsold, restored),
        restored=restored,
        sold_out_lead_time=full_at,
        early_sell_out=bool(room[first] > 0 and full_at >= _EARLY_DAYS * per_day),
        denied=denied,
        denied_cost=cost,
        mean_bid_price=nights.bid_price[is_judged].mean() if is_judged.any() else np.nan,
        mean_worth=worth[is_judged].mean() if is_judged.any() else np.nan,
    )


def _when_full(lead_time: Array, sales: Array, capacity: float) -> float:
    """The lead time of the booking that took the last unit, or NaN if none did."""
    in_turn = np.argsort(-lead_time)
    is_full = fits(capacity, np.cumsum(sales[in_turn]))
    return float(lead_time[in_turn][is_full][0]) if is_full.any() else np.nan
