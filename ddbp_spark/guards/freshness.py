"""A resource whose bookings have stopped, while the rest of the export goes on."""

from typing import NamedTuple

import numpy as np

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.evidence import (
    MANY_BOOKINGS,
    RECENT_DEPARTURES,
    RUN_OF_DEPARTURES,
    UNSETTLED_LEEWAY,
    WEEK_DAYS,
    middle,
    ratio,
)
from ddbp_spark.guards.findings import FRESHNESS, Finding, amount, dates
from ddbp_spark.guards.tallies import Feed, Tally, bookings_per_unit

_LONG_WEEKEND = 4  # days for which a sales office may be shut
_MARGIN = 2  # on MANY_BOOKINGS, since bookings come in parties and demand has seasons
_STANDARD_ERRORS = 2


class _Silence(NamedTuple):
    last_booked: int
    missing: float  # the bookings that should have been made since


def stopped(feed: Feed, limits: Guards) -> Finding | None:
    if feed.exported is None or UNSETTLED_LEEWAY * limits.volume_change >= 1:
        return None
    silence = _unexplained_silence(feed, feed.now, feed.exported.now)
    if not silence:
        return None
    accepted = _unexplained_silence(feed, feed.before, feed.exported.before)
    if accepted and accepted.last_booked >= silence.last_booked:
        return None
    days = np.array([silence.last_booked + 1, feed.exported.now])
    return feed.finding(
        FRESHNESS,
        f"{dates(days)} it took 0 bookings, against about {amount(silence.missing)} expected, "
        "while the rest of the export went on",
        "Look for a file or a source of this resource that is no longer refreshed.",
    )


def _unexplained_silence(feed: Feed, run: Tally, exported: int) -> _Silence | None:
    """One run's days without a booking up to `exported`, if they should have had many."""
    booking_days = np.unique(run.last_booked[~np.isnan(run.last_booked)])
    if not booking_days.size:
        return None
    last = int(booking_days[-1])
    # A resource that is booked in batches, or runs once a week, is often silent.
    habit = np.diff(booking_days[-RECENT_DEPARTURES:]).max(initial=0)
    if exported - last <= max(_LONG_WEEKEND, habit):
        return None
    missing = _missing_bookings(feed, run, last, exported)
    return _Silence(last, missing) if missing >= _MARGIN * MANY_BOOKINGS else None


def _missing_bookings(feed: Feed, run: Tally, last: int, exported: int) -> float:
    """About how many bookings were due after the day `last`, up to `exported`."""
    day = feed.day
    like = np.flatnonzero(run.listed & (day <= last))[-RECENT_DEPARTURES:]
    closing_leads = (day - run.last_booked)[like]
    closing_leads = closing_leads[~np.isnan(closing_leads)]
    if closing_leads.size < RUN_OF_DEPARTURES:
        return 0.0
    # The day on which a departure should take its last booking, as it closes or sells out.
    closes = day - middle(closing_leads)
    taken = run.bookings + run.cancelled * bookings_per_unit(run)
    usual = _usual_by_weekday(day, taken, like)
    # A later date with no bookings may be one that the export never holds.
    on_sale = run.listed & (closes > last) & (run.booked | (day <= exported))
    on_sale &= ~_is_called_off(run)
    if not (feed.whole.had_future or feed.whole.has_future):
        # Such an export gains whole departures, so it was refreshed up to the last that it has.
        on_sale &= day > day[run.booked].max(initial=last)

    # A departure that closed in the silence should have what its like had. One that is still open
    # should have what an earlier one had at the same lead time, when the bookings stopped.
    silent_days = exported - last
    earlier = day - (silent_days // WEEK_DAYS * WEEK_DAYS or silent_days)
    rows = np.searchsorted(day, earlier)
    on_pace = np.where(day[rows] == earlier, taken[rows], taken)
    closed = closes <= exported
    shortfall = (np.where(closed, usual, on_pace) - taken)[on_sale].sum()
    chance = _STANDARD_ERRORS * (usual - taken)[like].std() * np.sqrt((on_sale & closed).sum())
    return float(shortfall) if shortfall > chance else 0.0


def _usual_by_weekday(day: np.ndarray, values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """For each departure, the mean of those among the rows `like` that share its weekday."""
    weekday = day % WEEK_DAYS
    sums, counts = (np.bincount(weekday[like], each, WEEK_DAYS) for each in (values[like], None))
    return ratio(sums, counts)[weekday]


def _is_called_off(run: Tally) -> np.ndarray:
    """Departures that are wholly cancelled, and all after them if none of those stands."""
    cancelled = run.booked & (run.sold == 0)
    is_after_last_sale = np.cumsum(run.sold[::-1])[::-1] == 0
    return cancelled | np.logical_or.accumulate(cancelled & is_after_last_sale)
