"""Which departures an export of bookings holds whole.

An export has two edges in booking time: the day on which its bookings begin, and the day on which
they end. An edge may be natural, as when sales close days before departure. It is a cut if the
known departures would have got many bookings beyond it, going by the weeks just inside it, and
got next to none. Those weeks share the edge's season, growth and sell-outs, as no others do.

The code is written for the last edge. The first is the last edge of the export run backwards.
"""

from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.arrays import Array

_WEEK = 7
# A departure is whole if it lacks at most this share of its bookings.
_NEGLIGIBLE = 0.01
# Chance leaves a stretch empty that expects ten bookings once in 22,000 times: 60 years of nights.
_MANY = 10
# A fall to a tenth from one day to the next is a break. An export of past departures alone also
# thins out towards its end, but by no more than half in a day.
_NEXT_TO_NONE = 0.1
# The days with bookings that an edge is judged by: four of each weekday, yet all of one season.
_REFERENCE_DAYS = 4 * _WEEK
# Fewer bookings than this, or bookings on less than a week of days, show nothing that is usual.
_FEWEST_BOOKINGS = 30
# These bound the grid of days by lead times. Hardly anything goes on sale three years ahead.
_LONGEST_REACH, _LONGEST_LEAD = 52 * _WEEK, 3 * 365
# Departures that ended less long ago may only be pausing, as over Christmas.
_LONGEST_PAUSE = 2 * _WEEK


@dataclass(frozen=True)
class Coverage:
    """What an export holds. Days count from 1970, and None means that nothing is amiss."""

    first_booked: int | None  # the day on which the export's bookings begin, if it was cut there
    last_booked: int | None  # the day on which it was taken, if that is notably before as_of
    first_whole: int | None  # departures before this day are not whole
    last_whole: int | None  # departures after this day are not whole
    moved_on_to: int | None  # the latest booking day, if bookings plainly go on after as_of


def find_coverage(
    day: Array, lead_days: Array, bookings: Array, listed_days: Array, as_of: int
) -> Coverage:
    """Find where an export was cut in booking time, and which departures that leaves whole.

    `bookings` counts the legs booked `lead_days` before a departure on `day`, past or future.
    Pairs may repeat. `listed_days` are the past dates known to have had a departure, with
    bookings or without. However short the history, a week of its dates with bookings is kept.
    """
    day, lead_days, listed_days = (np.asarray(a, np.int64) for a in (day, lead_days, listed_days))
    count = np.asarray(bookings, float)
    sales = _Sales(day, day - lead_days, count).where(count > 0)
    if not len(sales.day):
        return Coverage(None, None, None, None, None)

    first, last = -_last_day(-sales.booked, sales.count), _last_day(sales.booked, sales.count)
    inside = sales.where((first <= sales.booked) & (sales.booked <= last))
    # East of Greenwich, a fresh export can hold bookings of the day after as_of.
    has_moved_on = last > as_of + 1 and inside.count[inside.booked > as_of].sum() >= _MANY
    moved_on_to = last if has_moved_on else None
    if inside.count.sum() < _FEWEST_BOOKINGS or len(np.unique(inside.booked)) < _WEEK:
        return Coverage(None, None, None, None, moved_on_to)

    dates = np.union1d(listed_days, sales.day)
    past_dates = dates[dates < as_of]
    start = _cut_after(-first, sales.backwards(), -dates[::-1], -last, until=_LONGEST_REACH - first)
    end = _cut_after(last, sales, dates, first, until=as_of - 1)
    last_exported = _last_before_empty_dates(inside, dates, as_of)

    history = inside.where(inside.day < as_of)
    first_whole, last_whole = None, last_exported
    if last_exported is not None:
        history = history.where(history.day <= last_exported)
    if end and len(history.day):
        last_whole = _last_whole(end, history)
        history = history.where(history.day <= last_whole)
    if start and len(history.day):
        first_whole = _first_whole(-start.last_full_day, history)

    is_stale = end or last_exported is not None or _departures_ended(inside, as_of)
    return Coverage(
        first_booked=first if start else None,
        last_booked=last if is_stale else None,
        first_whole=None if first_whole is None or first_whole <= past_dates[0] else first_whole,
        last_whole=None if last_whole is None or last_whole >= past_dates[-1] else last_whole,
        moved_on_to=moved_on_to,
    )


@dataclass(frozen=True)
class _Sales:
    """`count` legs that depart on `day` were booked on the day `booked`."""

    day: Array
    booked: Array
    count: Array

    @property
    def lead(self) -> Array:
        return self.day - self.booked

    def where(self, rows: Array) -> "_Sales":
        return _Sales(self.day[rows], self.booked[rows], self.count[rows])

    def backwards(self) -> "_Sales":
        """The same sales with time reversed, so that days and lead times are negative."""
        return _Sales(-self.day, -self.booked, self.count)


@dataclass(frozen=True)
class _Cut:
    last_full_day: int  # the edge, or the day before if the export was taken in the course of it
    leads: Array  # the lead times seen just inside the edge, rising
    usual: Array  # a departure's bookings at each of them


def _last_day(days: Array, count: Array) -> int:
    """The last of `days`, apart from strays such as a mistyped date.

    What follows a day is stray if, however far one looks, it is next to nothing beside what came
    in as many days up to that one.
    """
    days, index = np.unique(days, return_inverse=True)
    before = np.concatenate(([0], np.cumsum(np.bincount(index, count))))
    through = before[1:]
    recent = through - before[np.maximum(np.arange(len(days)) + 1 - _REFERENCE_DAYS, 0)]
    for edge in np.flatnonzero(through[-1] - through <= _NEXT_TO_NONE * recent):
        mirrored = np.searchsorted(days, 2 * days[edge] - days[edge + 1 :], side="right")
        beyond, within = through[edge + 1 :] - through[edge], through[edge] - before[mirrored]
        if (beyond <= _NEXT_TO_NONE * within).all():
            break
    return int(days[edge])


def _cut_after(
    edge: int, sales: _Sales, dates: Array, other_edge: int, until: int, linked_dates: int = 1
) -> _Cut | None:
    """The cut at `edge`, if departures on `dates` lack bookings from then to the day `until`.

    Runs of `linked_dates` departure dates are allowed to rise and fall together.
    """
    if edge >= until:
        return None
    days = _reference_days(sales.booked, edge, other_edge)
    days_beyond = np.arange(edge + 1, min(until, edge + _LONGEST_REACH) + 1)
    near = sales.where((days[0] <= sales.booked) & (sales.booked <= edge))
    near = near.where(np.abs(near.lead) <= _LONGEST_LEAD)
    leads, column = np.unique(near.lead, return_inverse=True)

    # The grids are (booking day, lead time). A cell is on sale if its departure is a known date.
    seen = np.zeros((len(days), len(leads)))
    np.add.at(seen, (near.booked - days[0], column), near.count)
    departure = days[:, None] + leads
    on_sale = np.isin(departure, dates)
    on_sale_beyond = np.isin(days_beyond[:, None] + leads, dates)

    # Each weekday has its own pace, or an office that shuts at weekends would be cut on Mondays.
    usual = seen.sum(axis=0) / on_sale.sum(axis=0)
    seen_by_weekday = np.bincount(days % _WEEK, seen.sum(axis=1), _WEEK)
    usual_by_weekday = np.bincount(days % _WEEK, on_sale @ usual, _WEEK)
    pace = seen_by_weekday / np.where(usual_by_weekday > 0, usual_by_weekday, 1)
    selling = pace[days % _WEEK, None] * on_sale
    selling_beyond = pace[days_beyond % _WEEK, None] * on_sale_beyond
    fitted = selling * seen.sum(axis=0) / selling.sum(axis=0)
    odds = selling_beyond.sum(axis=0) / selling.sum(axis=0)

    strays = sales.count[(edge < sales.booked) & (sales.booked <= until)].sum()
    expected = seen.sum(axis=0) @ odds
    if expected == 0 or strays > _NEXT_TO_NONE * expected:
        return None

    # With no cut, each booking would have had these odds of falling beyond the edge. That all fell
    # inside has the chance exp(-surprise), were they independent. But a stay's nights are booked
    # on one day, and a departure sells out as one.
    weight = np.log1p(odds)
    groups = np.broadcast_to(days[:, None], seen.shape), departure // linked_dates
    surprise = min(_surprise(seen, fitted, weight, group) for group in groups)
    if surprise * (1 - strays / expected) < _MANY:
        return None

    is_partial = seen[-1].sum() < fitted[-1].sum() - 2 * np.sqrt(fitted[-1].sum())
    return _Cut(edge - int(is_partial), leads, usual)


def _reference_days(booked: Array, edge: int, other_edge: int) -> Array:
    """The days up to `edge` that hold enough days with bookings: more where sales are sparse."""
    earliest = np.unique(booked[booked <= edge])[-_REFERENCE_DAYS:][0]
    return np.arange(max(earliest, other_edge, edge + 1 - _LONGEST_REACH), edge + 1)


def _surprise(seen: Array, fitted: Array, weight: Array, group: Array) -> float:
    """The bookings' total `weight`, allowing for those of one `group` coming in clumps.

    `weight` is by lead time, and the others are `(booking day, lead time)`. A clump's size is the
    groups' variance over that of independent bookings. At worst, each group is a single clump.
    """
    group = (group - group.min()).ravel()
    residual = np.bincount(group, ((seen - fitted) * weight).ravel())
    clump = max(1.0, (residual**2).sum() / (fitted * weight**2).sum())
    heaviest = np.zeros(len(residual))
    np.maximum.at(heaviest, group, ((seen > 0) * weight).ravel())
    return max((seen * weight).sum() / clump, heaviest.sum())


def _last_before_empty_dates(sales: _Sales, dates: Array, as_of: int) -> int | None:
    """The last date with bookings, if too many known dates follow it with none.

    An export cut by departure date lacks those dates' early bookings as well as their late ones.
    Counting every booking on its departure's day shows that sooner than the booking days do.
    A stay then spreads over neighbouring days, so clumps are sought by the week.
    """
    first, last = -_last_day(-sales.day, sales.count), _last_day(sales.day, sales.count)
    by_date = _Sales(sales.day, sales.day, sales.count)
    if len(np.unique(sales.day[sales.day <= last])) < _WEEK:
        return None
    return last if _cut_after(last, by_date, dates, first, as_of - 1, linked_dates=_WEEK) else None


def _last_whole(cut: _Cut, history: _Sales) -> int:
    """The last date that had all but finished selling when the export was taken."""
    sold_later = np.cumsum(cut.usual) / cut.usual.sum()
    sales_close = cut.leads[np.argmax(sold_later > _NEGLIGIBLE)]
    last_whole = max(cut.last_full_day + sales_close, history.day.min() + _WEEK - 1)
    # Empty dates after the last with bookings are more likely unexported than unsold.
    return int(min(last_whole, history.day.max()))


def _first_whole(first_full_day: int, history: _Sales) -> int:
    """The first date that had hardly begun to sell when the export's bookings begin.

    The cut hides long lead times, so their plain share is too low. Lynden-Bell's estimate of the
    booking curve takes each lead time's share from only the dates that could show it.
    """
    shown = history.where(history.booked >= first_full_day)
    longest_shown = shown.day - first_full_day
    size = longest_shown.max(initial=0) + 2
    at_lead = np.bincount(shown.lead, shown.count, size)
    up_to_lead = np.cumsum(at_lead - np.bincount(longest_shown + 1, shown.count, size))
    booked_earlier = 1 - np.cumprod((1 - at_lead / np.maximum(up_to_lead, 1))[::-1])
    sales_open = max((booked_earlier > _NEGLIGIBLE).sum() - 1, 0)
    first_whole = min(first_full_day + sales_open, history.day.max() - _WEEK + 1)
    return int(max(first_whole, history.day.min()))


def _departures_ended(sales: _Sales, as_of: int) -> bool:
    """Whether the dates with bookings stop weeks before `as_of`, and not for a usual gap."""
    last = _last_day(sales.day, sales.count)
    gaps = np.diff(np.unique(sales.day[sales.day <= last])[-_REFERENCE_DAYS:])
    return len(gaps) >= _WEEK and as_of - last > max(_LONGEST_PAUSE, 2 * gaps.max())
