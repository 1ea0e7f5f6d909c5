"""Departures still on sale or settling, against what they held in the last accepted run.

They gain and lose bookings every night, so only gross changes count.
"""

import math

import numpy as np

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.evidence import (
    FEW_BOOKINGS,
    MANY_BOOKINGS,
    RECENT_DEPARTURES,
    RUN_OF_DEPARTURES,
    UNSETTLED_LEEWAY,
    is_far_below,
    middle,
)
from ddbp_spark.guards.findings import (
    CANCELLED_SHARE,
    FARE_LEVEL,
    VOLUME,
    Finding,
    amount,
    dates,
    money,
)
from ddbp_spark.guards.tallies import Feed, bookings_per_unit

_STANDARD_ERRORS = 2  # on top of a share that is itself far above a night's cancellations
_PRICE_REMEDY = "Look at the unit and currency of the price column in the latest rows."


def lost_bookings(feed: Feed, limits: Guards) -> Finding | None:
    """Bookings that are gone without having been cancelled."""
    now, before = feed.now, feed.before
    share = UNSETTLED_LEEWAY * limits.volume_change
    if share >= 1:
        return None
    lost = before.sold - now.sold - np.maximum(now.cancelled - before.cancelled, 0)
    latest, future = feed.is_past & ~feed.was_settled, ~feed.is_past
    if now.booked[future].any():
        parts = [latest, latest & ~feed.was_past, future]
    elif (lost[latest & ~feed.was_past] > 0).any() and not now.booked[feed.is_new].any():
        parts = [latest, ~feed.was_past]  # cut off at a date that has already departed
    else:
        parts = [latest, latest & ~feed.was_past]  # the future was called off, or is not exported
    for part in parts:
        rows = np.flatnonzero(part & (before.sold > 0))
        if rows.size < 2:
            continue
        # Any one departure may have been called off, and its rows deleted.
        others = np.delete(rows, lost[rows].argmax())
        bookings = before.bookings[others].sum()
        gone = bookings * lost[others].sum() / before.sold[others].sum()
        chance = _STANDARD_ERRORS * math.sqrt(bookings * share * (1 - share))
        if gone > max(share * bookings + chance, FEW_BOOKINGS):
            return feed.finding(
                VOLUME,
                f"its departures {dates(feed.day[rows])} hold {amount(now.sold[rows].sum())} "
                f"units, against {amount(before.sold[rows].sum())} in the last accepted run",
                "Look for bookings on these dates that the export has lost.",
            )
    return None


def revived_bookings(feed: Feed, limits: Guards) -> Finding | None:
    """Cancelled bookings that stand again."""
    now, before = feed.now, feed.before
    revived = np.minimum(before.cancelled - now.cancelled, now.sold - before.sold)
    rows = np.flatnonzero(~feed.was_settled & (revived > 0) & (now.cancelled == 0))
    if revived[rows].sum() * bookings_per_unit(now) < MANY_BOOKINGS:
        return None
    if revived[rows].sum() <= limits.cancelled_change * now.sold[rows].sum():
        return None
    return feed.finding(
        CANCELLED_SHARE,
        f"{rows.size} of its departures {dates(feed.day[rows])} have 0 units cancelled, against "
        f"{amount(before.cancelled[rows].sum())} in the last accepted run",
        "Look at the column behind cancelled_at in the latest rows.",
    )


def restated_fares(feed: Feed, limits: Guards) -> Finding | None:
    """The bookings on hand in another unit, or priced at zero."""
    now, before = feed.now, feed.before
    rows = np.flatnonzero(~feed.was_past & (now.sold > 0) & (before.fare > 0))
    # By departure and then the median, since a thin one's fare turns on a single booking.
    times = middle(now.fare[rows] / before.fare[rows])
    if rows.size < RUN_OF_DEPARTURES or before.bookings[rows].sum() <= FEW_BOOKINGS:
        return None
    if not is_far_below(np.array(min(times, 1)), max(times, 1), limits.fare_jump):
        return None
    new, old = (each.revenue[rows].sum() / each.sold[rows].sum() for each in (now, before))
    return feed.finding(
        FARE_LEVEL,
        f"the bookings on its departures {dates(feed.day[rows])} earn {money(new)} a unit, "
        f"against {money(old)} in the last accepted run",
        _PRICE_REMEDY,
    )


def added_fares(feed: Feed, limits: Guards) -> Finding | None:
    """The bookings made since the last accepted run in another unit, or priced at zero."""
    now, before = feed.now, feed.before
    added = now.sold - before.sold
    # A cancellation would hide what the added bookings paid.
    grew = ~feed.was_past & (added > 0) & (now.cancelled == before.cancelled)
    rows, paid = np.flatnonzero(grew), before.fare > 0
    if not (rows.size and (paid & ~feed.was_past).any()):
        return None
    recent = before.fare[paid & feed.was_past][-RECENT_DEPARTURES:]
    on_sale = before.fare[paid & ~feed.was_past]
    levels = [middle(fares) for fares in (recent, on_sale) if fares.size]
    units, earned = added[rows].sum(), now.revenue[rows] - before.revenue[rows]

    restated = limits.fare_change * before.revenue[rows].sum()
    highest = np.maximum(before.fare[rows], max(levels)) @ added[rows]
    # A handful of accepted bookings may all be token fares.
    is_known = before.bookings[paid].sum() >= MANY_BOOKINGS
    too_high = is_known and earned.sum() - restated > limits.fare_jump * highest
    # On every departure: fares restated downwards can make the sum alone come to nothing.
    free = is_far_below(np.abs(earned) / added[rows], min(levels), limits.fare_jump)
    is_many = (now.bookings - before.bookings)[rows].sum() >= MANY_BOOKINGS
    too_low = free.all() and is_many and rows.size >= RUN_OF_DEPARTURES
    if not (too_high or too_low):
        return None
    return feed.finding(
        FARE_LEVEL,
        f"the bookings added to its departures {dates(feed.day[rows])} earn "
        f"{money(abs(earned.sum()) / units)} a unit, against {money(levels[-1])} for those on "
        "hand in the last accepted run",
        _PRICE_REMEDY,
    )
