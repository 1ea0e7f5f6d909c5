"""Dates that have just departed, against their like: recent departures, and those a year ago.

A peak or a season may bring several times the volume or the fare, so neither is a finding.
"""

from functools import partial

import numpy as np

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.evidence import (
    FEW_BOOKINGS,
    MANY_BOOKINGS,
    MONTH_DAYS,
    PARTIAL_JUMP,
    RECENT_DEPARTURES,
    RUN_OF_DEPARTURES,
    UNSETTLED_LEEWAY,
    WEEK_DAYS,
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

_LOW_SEASON = 1 / 5  # of the month before: no season is taken to begin with a steeper fall
_WEAK_DATE = 1 / 2  # of its like: loose, so that one lucky date does not break a run of them
_WEAK_DEPARTURES = 5  # a working week
_STANDARD_ERRORS = 2


def high_fares(feed: Feed, limits: Guards, compare_fares: bool) -> Finding | None:
    """A departure far dearer than its like.

    Corrected older dates count too: one in cents outweighs months of others.
    """
    trusted = _trusted(feed, compare_fares)
    now, like = feed.now, _paid_lately(feed, trusted)
    if not like.size:
        return None
    usual, times = middle(trusted.fare[like]), PARTIAL_JUMP * limits.fare_jump
    judged = feed.is_new
    if compare_fares:
        judged = judged | (feed.is_past & feed.before.booked)
    has_enough_likes = like.size >= WEEK_DAYS
    dearest_lately = trusted.fare[like].max()

    def is_unlike(row: int) -> bool:
        fare, bookings = now.fare[row], now.bookings[row]
        a_year_ago = trusted.fare[_a_year_before(feed, row)].max(initial=0)
        dearest = max(dearest_lately, a_year_ago, feed.before.fare[row])
        # A share of rows in cents that grows each night never leaves the dearest far behind.
        if has_enough_likes and bookings >= MANY_BOOKINGS and dearest <= times * usual:
            return True
        is_busy = has_enough_likes and bookings > FEW_BOOKINGS
        is_evidence = is_busy or fare > limits.fare_jump * usual
        return bool(is_evidence and fare > times * dearest)

    suspects = judged & (now.fare > times * usual) & (now.fare != feed.before.fare)
    rows = [row for row in np.flatnonzero(suspects).tolist() if is_unlike(row)]
    return _fare_finding(feed, np.array(rows), usual) if rows else None


def low_fares(feed: Feed, limits: Guards, compare_fares: bool) -> Finding | None:
    """Departures in a row that earned nothing, or next to nothing."""
    now, before = feed.now, feed.before
    trusted = _trusted(feed, compare_fares)
    usual = middle(trusted.fare[_paid_lately(feed, trusted)])
    cheap = (now.sold > 0) & is_far_below(now.fare, usual, limits.fare_jump)
    was_cheap = (before.sold > 0) & is_far_below(before.fare, usual, limits.fare_jump)
    accepted = was_cheap & (feed.was_past | (before.bookings > FEW_BOOKINGS))
    if not compare_fares:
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

    It takes a sign that they were meant to run: a row for the date, or bookings on hand.
    Otherwise the route has ended, and no zeros are learnt from it.
    """
    now, before = feed.now, feed.before
    empty = feed.is_past & (now.sold == 0)
    meant_to_run = now.listed | (before.sold > 0)
    unjudged = empty & meant_to_run & ~feed.was_past
    if not unjudged.any():
        return None
    for run in runs(np.flatnonzero(feed.is_past), empty):
        if not unjudged[run].any():
            continue
        days = feed.day[run[now.listed[run]]]
        if (unjudged & ~now.listed)[run].any():
            # Without a schedule, an empty date has no row to be counted by.
            start = feed.day[run[0] - 1] + 1 if run[0] else feed.day[0]
            days = np.arange(start, feed.day[run[-1]] + 1)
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


def little_sold(feed: Feed, limits: Guards) -> Finding | None:
    """A week or more of departures that sold some, but far less than a low season would."""
    now = feed.now
    accepted = feed.was_past & feed.before.listed
    unjudged = feed.is_new & now.listed & ~accepted
    if not unjudged.any() or UNSETTLED_LEEWAY * limits.volume_change >= 1:
        return None
    # Tonight's dates are no standard for each other, so their like comes before them all.
    like = _weekday_medians(feed, feed.day, np.minimum(feed.day, feed.day[unjudged][0]))
    compared = np.flatnonzero(feed.is_past & now.listed & (like > 0))
    for run in runs(compared, now.bookings < _WEAK_DATE * like):
        if not unjudged[run].any():
            continue
        expected = np.zeros(feed.day.size)
        expected[run] = _expected_bookings(feed, feed.day[run])
        if becomes_a_fault(run, accepted, partial(_is_below_any_season, feed, expected)):
            usual = amount(expected.sum() / bookings_per_unit(now))
            return feed.finding(
                VOLUME,
                f"its departures {dates(feed.day[run])} sold {amount(now.sold[run].sum())} units, "
                f"against {usual} on dates like them",
                "Look for rows on these dates that the export has lost.",
            )
    return None


def nothing_cancelled(feed: Feed, limits: Guards) -> Finding | None:
    """New dates with no cancellation, where every recent departure had many."""
    now, before = feed.now, feed.before
    rows = np.flatnonzero(feed.is_new & (now.sold > 0) & (now.cancelled == 0))
    like = np.flatnonzero(feed.was_past & before.booked)[-RECENT_DEPARTURES:]
    if not rows.size or like.size < WEEK_DAYS:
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


def _trusted(feed: Feed, compare_fares: bool) -> Tally:
    """The fares to judge by: the accepted run's, unless they were prorated in another way."""
    return feed.before if compare_fares else feed.now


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
    on_break = _has_a_year_before(feed, days) & (_bookings_on(feed, days - YEAR_DAYS) == 0)
    return np.where(on_break, 0, _weekday_medians(feed, days, days[0]))


def _weekday_medians(feed: Feed, days: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each of `days`, the median bookings on its weekday in the month before its `end`."""
    first = end - MONTH_DAYS + (days - end) % WEEK_DAYS
    same_weekdays = first[:, None] + np.arange(0, MONTH_DAYS, WEEK_DAYS)
    return np.median(_bookings_on(feed, same_weekdays), axis=1)


def _bookings_on(feed: Feed, days: np.ndarray) -> np.ndarray:
    rows = np.minimum(np.searchsorted(feed.day, days), feed.day.size - 1)
    return np.where(feed.day[rows] == days, feed.now.bookings[rows], 0)


def _has_a_year_before(feed: Feed, days: np.ndarray) -> np.ndarray:
    return days - YEAR_DAYS > feed.day[feed.now.booked.argmax()]


def _is_too_many_to_miss(expected: np.ndarray, rows: np.ndarray) -> bool:
    departures = np.count_nonzero(expected[rows])
    return bool(departures >= RUN_OF_DEPARTURES and expected[rows].sum() >= MANY_BOOKINGS)


def _is_below_any_season(feed: Feed, expected: np.ndarray, rows: np.ndarray) -> bool:
    days, bookings = feed.day[rows], feed.now.bookings[rows]
    if rows.size < _WEAK_DEPARTURES or days[-1] - days[0] + 1 < WEEK_DAYS:
        return False
    if np.count_nonzero(bookings) < RUN_OF_DEPARTURES:
        return False  # empty dates are for `nothing_sold`
    usual = expected[rows].sum()
    if _has_a_year_before(feed, days).all():
        usual = min(usual, _bookings_on(feed, days - YEAR_DAYS).sum())
    least = _LOW_SEASON * usual
    return bool(bookings.sum() < least - _STANDARD_ERRORS * np.sqrt(least))


def _is_called_off(feed: Feed) -> bool:
    return feed.whole.had_future and not feed.now.sold[~feed.is_past].any()


def _fare_finding(feed: Feed, rows: np.ndarray, usual: float) -> Finding:
    fare = feed.now.revenue[rows].sum() / feed.now.sold[rows].sum()
    return feed.finding(
        FARE_LEVEL,
        f"its departures {dates(feed.day[rows])} earned {money(fare)} a unit, against "
        f"{money(usual)} on recent ones",
        "Look at the unit and currency of the price column on these dates.",
    )
