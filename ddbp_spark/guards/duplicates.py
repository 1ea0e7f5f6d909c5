"""Rows loaded twice, told apart from couples and groups, whose rows are equal too.

A departure is `doubled` if each of its distinct bookings occurs an even number of times.
"""

from functools import partial

import numpy as np

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.evidence import (
    FEW_BOOKINGS,
    MANY_BOOKINGS,
    RECENT_DEPARTURES,
    becomes_a_fault,
    middle,
    runs,
)
from ddbp_spark.guards.findings import DUPLICATES, Finding, amount, dates
from ddbp_spark.guards.tallies import Feed

_ABOUT_TWICE = 1.5  # nearer to twice than to once
_A_GROUP = 5  # times the usual bookings: more than a busy date comes to when it is doubled
_CHANCE = 1e-6  # under one false hold a year among 2,000 resources
_VARIED_REVENUES = 14  # more than a made-up weekly pattern gives
_REMEDY = "Look for a file or a batch that was loaded twice, or a join that repeats rows."


def since_accepted(feed: Feed, limits: Guards) -> Finding | None:
    """Departures whose accepted bookings have each gained a twin."""
    now, before = feed.now, feed.before
    twinned = now.doubled & (before.sold > 0) & (now.sold >= _ABOUT_TWICE * before.sold)
    # Couples who join couples are doubled too, but only while a departure is on sale.
    had_singles = ~before.doubled & feed.before_is_whole
    rows = np.flatnonzero(twinned & (had_singles | feed.was_settled))
    if now.bookings[rows].sum() < limits.duplicate_bookings:
        return None
    return _finding(feed, rows, f"{amount(before.sold[rows].sum())} in the last accepted run")


def on_new_dates(feed: Feed, limits: Guards) -> Finding | None:
    """The latest departures are doubled, and the resource's history says that this is no chance."""
    now, before = feed.now, feed.before
    # A date that holds little more than it had on hand was not loaded twice.
    accepted = ~feed.is_new | (now.sold < _ABOUT_TWICE * before.sold)
    if not (now.doubled & ~accepted).any():
        return None
    sold = np.flatnonzero(feed.is_past & (now.sold > 0))
    for run in runs(sold, now.doubled):
        if accepted[run].all():
            continue
        earlier = sold[sold < run[0]]
        is_fault = partial(_is_no_chance, feed, limits, earlier)
        if earlier.size and becomes_a_fault(run, accepted, is_fault):
            usual = run.size * middle(now.sold[earlier[-RECENT_DEPARTURES:]])
            return _finding(feed, run, f"{amount(usual)} on as many recent ones")
    return None


def on_unseen_dates(feed: Feed, limits: Guards, unseen: np.ndarray) -> Finding | None:
    """A long run of doubled departures among the `unseen`, with no accepted run to compare."""
    now = feed.now
    if (now.doubled & unseen).sum() < _VARIED_REVENUES:
        return None
    sold = np.flatnonzero(now.sold > 0)
    run = max(runs(sold, now.doubled & unseen), key=len)
    others = np.setdiff1d(sold, run)
    if (
        np.unique(now.revenue[run]).size < _VARIED_REVENUES
        or now.bookings[run].mean() <= FEW_BOOKINGS  # a couple on each
        or now.bookings[run].sum() < limits.duplicate_bookings
        or (others.size and sold.size * _chance(now.doubled[others], run.size) > _CHANCE)
    ):
        return None
    return _finding(feed, run, f"{amount(now.sold[run].sum() / 2)} without the repeats")


def _is_no_chance(feed: Feed, limits: Guards, earlier: np.ndarray, run: np.ndarray) -> bool:
    bookings, doubled = feed.now.bookings, feed.now.doubled
    if bookings[run].sum() < limits.duplicate_bookings:
        return False
    recent = earlier[-RECENT_DEPARTURES:]
    # Parties alone fill a departure by chance when it is thin, and hardly ever when it is busy.
    usual, mean = middle(bookings[recent]), bookings[run].mean()
    is_busy = mean >= _ABOUT_TWICE * usual or min(mean, usual) >= 2 * MANY_BOOKINGS
    if is_busy and usual > FEW_BOOKINGS and mean <= _A_GROUP * usual and not doubled[recent].any():
        return True
    # Parties are seasonal, so the latest rate counts where it is the higher. A stay of several
    # nights doubles them all at once, so only departures that differ are evidence.
    distinct = np.unique(feed.now.revenue[run]).size
    return max(_chance(doubled[rows], distinct) for rows in (earlier, recent)) < _CHANCE


def _chance(doubled: np.ndarray, length: int) -> float:
    """That of so many doubled departures in a row after these, by Laplace's rule of succession."""
    steps = np.arange(length)
    return float(np.prod((doubled.sum() + 1 + steps) / (doubled.size + 2 + steps)))


def _finding(feed: Feed, rows: np.ndarray, against: str) -> Finding:
    return feed.finding(
        DUPLICATES,
        f"every booking on {rows.size} of its departures {dates(feed.day[rows])} has a twin, "
        f"which makes {amount(feed.now.sold[rows].sum())} units, against {against}",
        _REMEDY,
    )
