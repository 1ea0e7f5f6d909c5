"""Learns the calendar from each departure's revenue and units sold, which the cells carry."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.calendar.curves import ordinary_days, shared_curves
from ddbp_spark.model.calendar.factors import DATES, MEASURES, WEEK_YEAR, Calendar
from ddbp_spark.model.calendar.history import History
from ddbp_spark.model.calendar.loadings import loadings_on, season_of
from ddbp_spark.model.calendar.panel import Panel
from ddbp_spark.model.calendar.recurrences import Curve, Recurrences, find_recurrences
from ddbp_spark.model.calendar.rhythms import BY_DATE, BY_WEEKDAY, holiday_rhythms
from ddbp_spark.model.calendar.stretches import LEAST_SPREAD
from ddbp_spark.model.feature_selection import PHASE_IN, SEASON_SPAN, visible_harmonics
from ddbp_spark.model.features import MAX_HARMONICS, YEAR

_LEAST_DAYS = 28  # to tell a holiday from its weekday
_NO_END = np.iinfo(np.int32).max
_LEAP_YEAR = np.arange("1972", "1973", dtype="datetime64[D]").astype(int)


@dataclass(frozen=True)
class Learnt:
    """A calendar, twice."""

    past: Calendar  # what happened, events included. The network learns what this leaves
    future: Calendar  # what to expect


@dataclass(frozen=True)
class _Shared:
    """What a sample of the series shows of one measure."""

    is_ordinary: Array  # (day,)
    curves: list[Recurrences]

    @property
    def past(self) -> Array:
        """`(day, curve)`: all that stood out."""
        return np.reshape([each.past for each in self.curves], (-1, len(self.is_ordinary))).T


@dataclass(frozen=True)
class Learner:
    """Learns from a history as it stood before any day."""

    history: History
    holidays: Mapping[str, Array]
    half_life_days: float | None

    def before(self, end: int) -> Learnt:
        """The calendar of the departures before the day `end`."""
        return self._learn(self.history.days_before(end), end, season=None)

    def with_later_days(self, trained: Calendar, end: int) -> Calendar:
        """The calendar of all departures, for a network that was trained under `before(end)`.

        That network has learnt what the `trained` calendar left. So later days may add to the peaks
        and the holidays, but neither to the season nor to the events.
        """
        return self._learn(self.history.days_before(_NO_END), end, trained.season).future

    def _learn(self, days: Array, trained_before: int, season: Array | None) -> Learnt:
        """The calendar of those days. Its season is learnt too, unless one is given."""
        trained_days = len(self.history.days_before(trained_before))
        has_a_year = trained_days > SEASON_SPAN
        if trained_days < _LEAST_DAYS or not (has_a_year or self.holidays):
            empty = Calendar.none(len(self.history.scaling.series))
            return Learnt(empty, empty)

        groups = self.history.groups(len(days))
        sample = self.history.panels(groups[0], days)
        shared = [self._shared_in(panel, has_a_year, trained_before) for panel in sample]
        panels = chain([sample], (self.history.panels(each, days) for each in groups[1:]))
        share = self._share_of_season(len(days)) if season is None else 0.0
        loadings, own_season = self._responses(shared, zip(groups, panels, strict=True), share)

        curves = [curve for of_measure in shared for curve in of_measure.curves]
        future = _expected(curves, loadings, own_season if season is None else season)
        happened = np.hstack([each.past for each in shared])
        return Learnt(_as_it_was(future, self.history.first_day, days, happened), future)

    def _shared_in(self, panel: Panel, has_a_year: bool, trained_before: int) -> _Shared:
        rhythms = holiday_rhythms(self.holidays) + ([BY_DATE, BY_WEEKDAY] if has_a_year else [])

        def split(values: Array, precision: Array) -> Recurrences:
            curve = Curve(panel.days, values, precision, self._recency(panel.days))
            return find_recurrences(curve, rhythms, has_a_year, trained_before)

        is_ordinary = ordinary_days(panel)
        return _Shared(is_ordinary, shared_curves(panel.deviations(is_ordinary), split))

    def _responses(
        self, shared: list[_Shared], groups: Iterable[tuple[Array, list[Panel]]], share: float
    ) -> tuple[Array, Array]:
        """A `Calendar`'s loadings and that `share` of its season, from each group's panels."""
        count = len(self.history.scaling.series)
        measure_of = np.repeat(MEASURES, [len(each.curves) for each in shared])
        loadings = np.zeros((count, len(measure_of), len(MEASURES)))
        season = np.zeros((count, 2 * MAX_HARMONICS, len(MEASURES)))
        for series, panels in groups:
            for measure, panel, found in zip(MEASURES, panels, shared, strict=True):
                deviations = panel.deviations(found.is_ordinary)
                own = np.zeros((len(series), 0))
                if found.curves:
                    own = loadings_on(deviations, found.past)
                    loadings[series[:, None], measure_of == measure, measure] = own
                if share:
                    rest = replace(
                        panel, exposure=panel.exposure * (1 + own @ found.past.T).clip(0)
                    )
                    whole = season_of(rest, deviations.precision, self._recency(panel.days))
                    season[series, :, measure] = share * whole
        has_season = np.sqrt((season**2).sum(axis=1).mean()) >= LEAST_SPREAD
        return loadings, season if has_season else season[:, :0]

    def _recency(self, days: Array) -> Array:
        """Each day's weight by its age in whole years, since only years compete for a date."""
        if self.half_life_days is None:
            return np.ones(len(days))
        age = (days[-1] - days) // YEAR * YEAR
        return np.asarray(np.maximum(0.5 ** (age / self.half_life_days), 1e-12))

    def _share_of_season(self, days: int) -> float:
        """How much of the smooth season the calendar takes: none while the cells show all of it."""
        if visible_harmonics(self.history.cells["count"].median()) == MAX_HARMONICS:
            return 0.0
        return float(np.clip((days - SEASON_SPAN) / PHASE_IN, 0, 1))


def _expected(curves: list[Recurrences], loadings: Array, season: Array) -> Calendar:
    """The calendar of the curves' peaks."""
    holidays = [p.rhythm.holidays for each in curves for p in each.peaks]
    listed = np.concatenate([np.zeros(0, int), *(each for each in holidays if each is not None)])
    days = np.arange(listed.min() - DATES, listed.max() + DATES) if len(listed) else listed
    by_date, by_weekday, by_day = (
        np.zeros((n, len(curves))) for n in (DATES, WEEK_YEAR, len(days))
    )
    for column, curve in enumerate(curves):
        for peak in curve.peaks:
            on = partial(peak.rhythm.unfolded, peak.future)
            if peak.rhythm.holidays is not None:
                by_day[:, column] += on(days)
            elif peak.rhythm.slots == DATES:
                by_date[:, column] += on(_LEAP_YEAR)
            else:
                by_weekday[:, column] += on(np.arange(WEEK_YEAR))
    used = by_day.any(axis=1)
    return Calendar(by_date, by_weekday, days[used], by_day[used], loadings, season)


def _as_it_was(future: Calendar, first_day: int, days: Array, happened: Array) -> Calendar:
    """The calendar with the `(day, curve)` values that `happened` on the successive `days`.

    Days from `first_day` that are too old to have a say get what is expected. Otherwise the network
    would learn their peaks as a season, and those would count twice.
    """
    older = np.arange(first_day, days[0])
    return replace(
        future,
        by_date=np.zeros_like(future.by_date),
        by_weekday=np.zeros_like(future.by_weekday),
        days=np.append(older, days),
        by_day=np.vstack((future.curves_on(older), happened)),
    )
