"""Dates that have just departed, against their like: recent departures, and those a year ago.

A peak or a season may bring any volume and several times the fare, so neither is a finding.
"""

from functools import partial

import numpy as np

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.evidence import (
    FEW_BOOKINGS,
    MANY_BOOKINGS,
    MONTH_DAYS,
    RECENT_DEPARTURES,
    RUN_OF_DEPARTURES,
    UNSETTLED_LEEWAY,
    YEAR_DAYS,
    becomes_a_fault,
    is_far_below,
    middle,
    runs,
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
from ddbp_spark.guards.tallies import Feed, Tally, bookings_per_unit

_WEEK = 7
# Part of a date's rows in cents gives less than a full jump. With enough bookings, this share of
# one is a finding: five times by default, where a peak triples.
_PARTIAL_JUMP = 1 / 4


def high_fares(feed: Feed, limits: Guards, trusted: Tally) -> Finding | None:
    """A departure far dearer than its like. `trusted` has the fares to judge by.

    Corrected older dates count too: one in cents outweighs months of others.
    """
    now, like = feed.now, _paid_lately(feed, trusted)
    if not like.size:
        return None
    usual, times = middle(trusted.fare[like]), _PARTIAL_JUMP * limits.fare_jump
    judged = feed.is_new | (feed.is_past & feed.before.booked & (trusted is feed.before))
    dearest_lately = trusted.fare[like].max()

    def is_unlike(row: int) -> bool:
        fare, bookings = now.fare[row], now.bookings[row] if like.size >= _WEEK else 0
        a_year_ago = trusted.fare[_a_year_before(feed, row)].max(initial=0)
        dearest = max(dearest_lately, a_year_ago, feed.before.fare[row])
        # A share of rows in cents that grows each night never leaves the dearest far behind.
        if bookings >= MANY_BOOKINGS and dearest <= times * usual:
            return True
        is_evidence = bookings > FEW_BOOKINGS or fare > limits.fare_jump * usual
        return bool(is_evidence and fare > times * dearest)

    suspects = judged & (now.fare > times * usual) & (now.fare != feed.before.fare)
    rows = [row for row in np.flatnonzero(suspects).tolist() if is_unlike(row)]
    return _fare_finding(feed, np.array(rows), usual) if rows else None


def low_fares(feed: Feed, limits: Guards, trusted: Tally) -> Finding | None:
    """Departures in a row that earned nothing, or next to nothing."""
    now, before = feed.now, feed.before
    usual = middle(trusted.fare[_paid_lately(feed, trusted)])
    cheap = (now.sold > 0) & is_far_below(now.fare, usual, limits.fare_jump)
    was_cheap = (before.sold > 0) & is_far_below(before.fare, usual, limits.fare_jump)
    accepted = was_cheap & (feed.was_past | (before.bookings > FEW_BOOKINGS))
    if trusted is not before:
        accepted |= ~feed.is_new
    unjudged = cheap & ~accepted & feed.is_past & (feed.is_new | ~feed.was_settled)
    if not unjudged.any():
        return None
    stretches = runs(np.flatnonzero(feed.is_past & (now.sold > 0)), cheap)
    # Where whole departures are given away now and then, it takes twice as many as ever were.
    habit = max((now.bookings[run].sum() for run in stretches if accepted[run].all()), default=0)
    allowed = min(FEW_BOOKINGS + 2 * habit, MANY_BOOKINGS)
    for run in stretches:
        if unjudged[run].any() and becomes_a_fault(
            run, accepted, lambda rows: now.bookings[rows].sum() > allowed
        ):
            return _fare_finding(feed, run, usual)
    return None


def nothing_sold(feed: Feed, limits: Guards) -> Finding | None:
    """Departures in a row with no standing bookings, where their like had many.

    It takes a sign that they were meant to run: bookings on hand or, in an export that never has
    any, a row for the date. Otherwise the route has ended, and no zeros are learnt from it.
    """
    now, before = feed.now, feed.before
    empty = feed.is_past & (now.sold == 0)
    meant_to_run = before.sold > 0 if feed.export_had_future else now.listed
    unjudged = empty & meant_to_run & ~feed.was_past
    if not unjudged.any():
        return None
    for run in runs(np.flatnonzero(feed.is_past), empty):
        if not unjudged[run].any():
            continue
        # Without a schedule, an empty date has no row to be counted by.
        start = feed.day[run[0] - 1] + 1 if run[0] and feed.export_had_future else feed.day[run[0]]
        days = np.arange(start, feed.day[run[-1]] + 1)
        if not feed.export_had_future:
            days = feed.day[run[now.listed[run]]]
        expected = _expected_bookings(feed, days)
        is_fault = partial(_is_too_many_to_miss, expected)
        if not becomes_a_fault(np.arange(days.size), days < feed.last_as_of, is_fault):
            continue
        usual = amount(expected.sum() / bookings_per_unit(now))
        detail = f"its departures {dates(days)} sold 0 units, against {usual} on dates like them"
        remedy = "or list these dates under `exclude` if it did not run."
        if not now.cancelled[run].any():
            if UNSETTLED_LEEWAY * limits.volume_change < 1:
                return feed.finding(VOLUME, detail, f"Look for their rows in the export, {remedy}")
        elif limits.cancelled_change < 1 and not _is_called_off(feed):
            return feed.finding(CANCELLED_SHARE, detail, f"Look at cancelled_at, {remedy}")
    return None


def nothing_cancelled(feed: Feed, limits: Guards) -> Finding | None:
    """New dates with no cancellation, where every recent departure had many."""
    now, before = feed.now, feed.before
    rows = np.flatnonzero(feed.is_new & (now.sold > 0) & (now.cancelled == 0))
    like = np.flatnonzero(feed.was_past & before.booked)[-RECENT_DEPARTURES:]
    if not rows.size or like.size < _WEEK:
        return None
    shares = before.cancelled[like] / (before.sold + before.cancelled)[like]
    usual = middle(shares)
    # Cancellations come in parties, so the median alone would promise too many.
    expected = (usual + shares.min()) / 2 * now.bookings[rows].sum()
    if shares.min() == 0 or usual <= limits.cancelled_change or expected < MANY_BOOKINGS:
        return None
    return feed.finding(
        CANCELLED_SHARE,
        f"its departures {dates(feed.day[rows])} have 0% of their units cancelled, against "
        f"{usual:.0%} on recent ones",
        "Look at the column behind cancelled_at in the latest rows.",
    )


def _paid_lately(feed: Feed, trusted: Tally) -> np.ndarray:
    """The latest accepted departures with a fare or, before any has left, the next ones."""
    paid = feed.before.booked & (trusted.fare > 0)
    past = np.flatnonzero(paid & feed.was_past)
    return past[-RECENT_DEPARTURES:] if past.size else np.flatnonzero(paid)[:RECENT_DEPARTURES]


def _a_year_before(feed: Feed, row: int) -> np.ndarray:
    """Give or take a month, as Easter moves."""
    return np.abs(feed.day - (feed.day[row] - YEAR_DAYS)) <= MONTH_DAYS


def _expected_bookings(feed: Feed, days: np.ndarray) -> np.ndarray:
    """For each of `days`, its weekday's median in the month before them all.

    Zero if it was as empty a year ago, for then this is the resource's yearly break.
    """

    def bookings_on(wanted: np.ndarray) -> np.ndarray:
        rows = np.minimum(np.searchsorted(feed.day, wanted), feed.day.size - 1)
        return np.where(feed.day[rows] == wanted, feed.now.bookings[rows], 0)

    month = bookings_on(np.arange(days[0] - MONTH_DAYS, days[0])).reshape(-1, _WEEK)
    by_weekday = np.median(month, axis=0)
    first_day = feed.day[feed.now.booked.argmax()]
    on_break = (days - YEAR_DAYS > first_day) & (bookings_on(days - YEAR_DAYS) == 0)
    return np.where(on_break, 0, by_weekday[(days - days[0]) % _WEEK])


def _is_too_many_to_miss(expected: np.ndarray, rows: np.ndarray) -> bool:
    departures = np.count_nonzero(expected[rows])
    return bool(departures >= RUN_OF_DEPARTURES and expected[rows].sum() >= MANY_BOOKINGS)


def _is_called_off(feed: Feed) -> bool:
    return feed.export_had_future and not feed.now.sold[~feed.is_past].any()


def _fare_finding(feed: Feed, rows: np.ndarray, usual: float) -> Finding:
    fare = feed.now.revenue[rows].sum() / feed.now.sold[rows].sum()
    return feed.finding(
        FARE_LEVEL,
        f"its departures {dates(feed.day[rows])} earned {money(fare)} a unit, against "
        f"{money(usual)} on recent ones",
        "Look at the unit and currency of the price column on these dates.",
    )
