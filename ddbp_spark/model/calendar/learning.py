"""Learns the calendar from each departure's revenue and units sold, which the cells carry."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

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
_LEAP_YEAR = np.arange("1972", "1973", dtype="datetime64[D]").astype(int)


@dataclass(frozen=True)
class Learnt:
    """A calendar, twice."""

    past: Calendar  # what happened, events included. The network learns what this leaves
    future: Calendar  # what to expect


@dataclass(frozen=True)
class Learner:
    """Learns from a history as it stood before any day."""

    history: History
    holidays: Mapping[str, Array]
    half_life_days: float | None

    def before(self, end: int, settled: tuple[int, Calendar] | None = None) -> Learnt:
        """The calendar of the departures before the day `end`.

        `settled` is the earlier end and the calendar of a network that is already trained. Later
        days then add only to the peaks and holidays.
        """
        days, count = self.history.days_before(end), len(self.history.scaling.series)
        has_a_year = len(days) > SEASON_SPAN
        if len(days) < _LEAST_DAYS or not (has_a_year or self.holidays):
            return Learnt(Calendar.none(count), Calendar.none(count))
        rhythms = holiday_rhythms(self.holidays) + ([BY_DATE, BY_WEEKDAY] if has_a_year else [])
        recency, until = self._recency(days), settled[0] if settled else end

        def split(values: Array, precision: Array) -> Recurrences:
            curve = Curve(days, values, precision, recency)
            return find_recurrences(curve, rhythms, has_a_year, until)

        groups = self.history.groups(len(days))
        panels = self.history.panels(groups[0], days)
        ordinary = [ordinary_days(panel) for panel in panels]
        deviations = [p.against(p.local(o), o) for p, o in zip(panels, ordinary, strict=True)]
        found = [shared_curves(each, split) for each in deviations]
        curves = [curve for of_measure in found for curve in of_measure]
        measure_of = np.repeat(MEASURES, [len(each) for each in found])
        past = np.array([each.past for each in curves]).reshape(-1, len(days)).T

        share = 0.0 if settled else self._share_of_season(len(days))
        loadings = np.zeros((count, len(curves), len(MEASURES)))
        season = np.zeros((count, 2 * MAX_HARMONICS if share else 0, len(MEASURES)))
        for number, series in enumerate(groups if curves or share else []):
            if number:
                panels = self.history.panels(series, days)
                deviations = [
                    p.against(p.local(o), o) for p, o in zip(panels, ordinary, strict=True)
                ]
            for measure, panel in enumerate(panels):
                if len(own := np.flatnonzero(measure_of == measure)):
                    loadings[series[:, None], own, measure] = loadings_on(
                        deviations[measure], past[:, own]
                    )
                if share:
                    peaks = (1 + loadings[series, :, measure] @ past.T).clip(0)
                    rest = Panel(days, panel.amount, panel.exposure * peaks)
                    season[series, :, measure] = share * season_of(
                        rest, deviations[measure].precision, recency
                    )

        if season.size and np.sqrt((season**2).sum(axis=1).mean()) < LEAST_SPREAD:
            season = season[:, :0]
        future = _expected(curves, loadings, settled[1].season if settled else season)
        no_year = np.zeros_like(future.by_date), np.zeros_like(future.by_weekday)
        return Learnt(Calendar(*no_year, days, past, loadings, future.season), future)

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
