"""History against the last accepted run: what has departed should hardly change.

Only dates within the accepted history are compared, so a backfill is no change.
"""

from collections.abc import Iterator

import numpy as np

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.evidence import (
    FEW_BOOKINGS,
    MONTH_DAYS,
    MONTH_LEEWAY,
    RUN_OF_DEPARTURES,
    UNSETTLED_LEEWAY,
    is_far_below,
    middle,
    ratio,
)
from ddbp_spark.guards.findings import (
    CANCELLED_SHARE,
    FARE_LEVEL,
    VANISHED,
    VOLUME,
    Finding,
    amount,
    dates,
    money,
)
from ddbp_spark.guards.tallies import Feed, bookings_per_unit

# Deleting one departure is a correction, unless it was more than this share of the history.
_LARGEST_DELETION = 1 / 3


def vanished(feed: Feed) -> Finding | None:
    history = feed.was_past & (feed.before.sold > 0)
    if feed.now.booked.any() or not history.any():
        return None
    return feed.finding(
        VANISHED,
        f"it has 0 bookings, against {amount(feed.before.sold[history].sum())} units sold "
        f"{dates(feed.day[history])} in the last accepted run",
        "Look for its rows in the export, or retire it if it has ended. If they have a new name, "
        "give it under `predecessors`.",
    )


def volume(feed: Feed, limits: Guards) -> Finding | None:
    now, before = feed.now, feed.before
    change = now.sold - before.sold
    # At least this many rows differ: a new quantity changes the units, and not the count.
    touched = np.maximum(np.abs(now.bookings - before.bookings), change != 0)
    for rows, allowed in _stretches(feed, change, before.sold, limits.volume_change):
        moved = change[rows] * np.sign(change[rows].sum())
        one_departure = moved.max()
        if change[rows].sum() < 0:
            one_departure = min(one_departure, _LARGEST_DELETION * before.sold[feed.was_past].sum())
        if touched[rows].sum() > FEW_BOOKINGS and moved.sum() - one_departure > allowed / 2:
            rows = _trimmed(rows, change)
            return feed.finding(
                VOLUME,
                f"{_subject(feed, rows)} sold {amount(now.sold[rows].sum())} units, against "
                f"{amount(before.sold[rows].sum())} in the last accepted run",
                "Look for rows that the export has lost or repeated, or for a changed filter.",
            )
    return None


def empty_dates(feed: Feed, limits: Guards) -> Finding | None:
    """Departures with no sales that are no longer listed, or newly so: each counts as a zero."""
    now, before = feed.now, feed.before
    # Dates before the first sale are no history, and a source that rolls on moves that day.
    has_begun = np.logical_or.accumulate((now.sold > 0) & (before.sold > 0))
    history = feed.was_settled & has_begun
    rows = np.flatnonzero(history & (now.listed != before.listed) & (now.sold + before.sold == 0))
    accepted = np.count_nonzero(history & before.listed)
    added = now.listed[rows].sum() - before.listed[rows].sum()
    if abs(added) <= RUN_OF_DEPARTURES:
        return None
    if abs(accepted / (accepted + added) - 1) <= limits.volume_change:
        return None
    return feed.finding(
        VOLUME,
        f"{_subject(feed, rows)} include {now.listed[rows].sum()} that sold nothing, against "
        f"{before.listed[rows].sum()} in the last accepted run, which moves the mean departure "
        f"by {accepted / (accepted + added) - 1:+.0%}",
        "Look for past dates that the schedule has lost or gained, or for a changed runs_daily.",
    )


def fare_level(feed: Feed, limits: Guards) -> Finding | None:
    # Both runs' fares are weighed by the same units, so that a change of volume is not one of fare.
    units = np.minimum(feed.now.sold, feed.before.sold)
    now, before = units * feed.now.fare, units * feed.before.fare
    change = now - before
    for rows, allowed in _stretches(feed, change, before, limits.fare_change):
        moved = change[rows] * np.sign(change[rows].sum())
        low, high = sorted([now[rows].sum(), before[rows].sum()])
        new_unit = is_far_below(low, high, limits.fare_jump) and (
            feed.now.bookings[rows[moved > 0]].sum() > FEW_BOOKINGS
        )
        # One corrected price can move its own departure by any amount.
        if new_unit or moved.sum() - moved.max() > allowed:
            rows = _trimmed(rows, change)
            new, old = (each[rows].sum() / units[rows].sum() for each in (now, before))
            return feed.finding(
                FARE_LEVEL,
                f"{_subject(feed, rows)} earned {money(new)} a unit, against {money(old)} in the "
                "last accepted run",
                "Look at the unit and currency of the price column, and at what it includes.",
            )
    return None


def cancelled_share(feed: Feed, limits: Guards) -> Finding | None:
    if not feed.before_is_whole or limits.cancelled_change >= 1:
        return None
    now, before = feed.now, feed.before
    held_now, held_before = now.sold + now.cancelled, before.sold + before.cancelled
    units = np.minimum(held_now, held_before)
    change = units * (ratio(now.cancelled, held_now) - ratio(before.cancelled, held_before))
    stretches = list(_stretches(feed, change, units, limits.cancelled_change))
    history = np.flatnonzero(feed.was_past & before.booked)
    if before.cancelled[history].any() and not now.cancelled[history].any():
        stretches.append((history, 0.0))  # however few cancel, no correction undoes them all
    for rows, allowed in stretches:
        moved = change[rows] * np.sign(change[rows].sum())
        is_wide = moved.sum() - moved.max() > allowed / 2 or history.size == 1
        if is_wide and round(moved.sum() * bookings_per_unit(now, before)) > FEW_BOOKINGS:
            rows = _trimmed(rows, change)
            new = now.cancelled[rows].sum() / held_now[rows].sum()
            old = before.cancelled[rows].sum() / held_before[rows].sum()
            return feed.finding(
                CANCELLED_SHARE,
                f"{_subject(feed, rows)} have {new:.0%} of their units cancelled, against "
                f"{old:.0%} in the last accepted run",
                "Look at the column behind cancelled_at, which must be empty unless cancelled.",
            )
    return None


def _stretches(
    feed: Feed, change: np.ndarray, size: np.ndarray, limit: float
) -> Iterator[tuple[np.ndarray, float]]:
    """The stretches of history that changed by too much: their rows, and what was allowed.

    `change` and `size` are by departure, and `limit` is a share of a stretch's size.
    """
    past = np.flatnonzero(feed.was_past & feed.before.booked)
    if not change[past].any():
        return
    settled = past[feed.was_settled[past]]
    # The second is for a history so short that most of it has yet to settle.
    for rows, leeway in ((settled, 1), (past, UNSETTLED_LEEWAY)):
        allowed = leeway * limit * size[rows].sum()
        if abs(change[rows].sum()) > allowed:
            yield rows, allowed

    # A month starts at every departure, so that no fault is split between two.
    ends = np.searchsorted(feed.day[settled], feed.day[settled] + MONTH_DAYS)
    changes, sizes = (_sums_until(each[settled], ends) for each in (change, size))
    allowances = MONTH_LEEWAY * limit * np.maximum(sizes, middle(sizes))
    excess = np.abs(changes) - allowances
    for start in sorted(np.flatnonzero(excess > 0), key=lambda start: -excess[start]):
        yield settled[start : ends[start]], allowances[start]


def _sums_until(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each i, the sum of `values[i : ends[i]]`."""
    totals = np.concatenate([[0], np.cumsum(values)])
    return totals[ends] - totals[:-1]


def _trimmed(rows: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The rows from the first that changed to the last."""
    changed = np.flatnonzero(change[rows])
    return rows[changed[0] : changed[-1] + 1]


def _subject(feed: Feed, rows: np.ndarray) -> str:
    state = "settled" if feed.was_settled[rows[-1]] else "past"
    return f"its {state} departures {dates(feed.day[rows])}"
