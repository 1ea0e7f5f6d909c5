"""Fares on dates that no accepted run has seen: a first run, a new resource or a backfill."""

import numpy as np

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.evidence import (
    FEW_BOOKINGS,
    MANY_BOOKINGS,
    PARTIAL_JUMP,
    RECENT_DEPARTURES,
    RUN_OF_DEPARTURES,
    is_far_below,
    middle,
    runs,
)
from ddbp_spark.guards.findings import FARE_LEVEL, Finding, amount, dates, money
from ddbp_spark.guards.tallies import Feed, bookings_per_unit


def all_zero(feed: Feed) -> Finding | None:
    now = feed.now
    sold = now.sold > 0
    # A new route's first few bookings may be free ones, and teach nothing until they depart.
    matters = sold[feed.is_past].any() or now.bookings.sum() > FEW_BOOKINGS
    if now.revenue.any() or not matters:
        return None
    return feed.finding(
        FARE_LEVEL,
        f"its departures {dates(feed.day[sold])} earned 0.00 from {amount(now.sold.sum())} units",
        "Look at the column behind price, which is zero in every row.",
    )


def step(feed: Feed, limits: Guards, unseen: np.ndarray) -> Finding | None:
    """A run of `unseen` dates whose fares are in another unit than the rest, or are zero."""
    now = feed.now
    paid = now.fare > 0
    next_accepted = paid & feed.before.booked & (feed.day > feed.day[unseen.argmax()])
    like = now.fare[next_accepted][:RECENT_DEPARTURES] if next_accepted.any() else now.fare[paid]
    usual = middle(like)
    sold = np.flatnonzero(now.sold > 0)
    latest = sold[feed.is_past[sold]][-1:]

    def is_high_step(run: np.ndarray) -> bool:
        # One dear departure is an outlier, unless all its fares are dear, or it is the latest,
        # where a step would begin.
        has_begun = np.isin(latest, run).any() and now.bookings[run].sum() > FEW_BOOKINGS
        return bool(
            run.size >= RUN_OF_DEPARTURES or has_begun or _is_wholly_dear(feed, limits, run, usual)
        )

    def is_low_step(run: np.ndarray) -> bool:
        # Free bookings are common, but not as a large part of all.
        enough = min(MANY_BOOKINGS, max(now.bookings.sum() / 4, FEW_BOOKINGS + 1))
        return bool(run.size >= RUN_OF_DEPARTURES and now.bookings[run].sum() >= enough)

    high = unseen & (now.fare > limits.fare_jump * usual)
    low = unseen & is_far_below(now.fare, usual, limits.fare_jump)
    steps = [*filter(is_high_step, runs(sold, high)), *filter(is_low_step, runs(sold, low))]
    if not steps:
        return None
    run = max(steps, key=len)
    fare = now.revenue[run].sum() / now.sold[run].sum()
    return feed.finding(
        FARE_LEVEL,
        f"its departures {dates(feed.day[run])} earned {money(fare)} a unit, against "
        f"{money(usual)} on its other dates",
        "Look for a change in the unit or currency of the price column between these dates.",
    )


def _is_wholly_dear(feed: Feed, limits: Guards, run: np.ndarray, usual: float) -> bool:
    """Whether departures in `run` have more dear bookings than typos explain, and no others."""
    now, lowest = feed.now, feed.now.lowest_price
    # Where fares are widely spread, the cheapest in cents is little above the usual fare.
    jump_of_cheapest = max(limits.fare_jump * middle(lowest[lowest > 0]), usual)
    dear = run[lowest[run] > min(PARTIAL_JUMP * limits.fare_jump * usual, jump_of_cheapest)]
    # The other bookings beside a typo may be free ones.
    paid_at_most = now.revenue[dear] / lowest[dear] * bookings_per_unit(now)
    return bool(np.minimum(now.bookings[dear], paid_at_most).sum() > FEW_BOOKINGS)
