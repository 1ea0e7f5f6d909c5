"""A learnt calendar as plain data: what each day does to each series' fares and volume."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.examples import members_of
from ddbp_spark.model.features import YEAR, waves

FARE, VOLUME = MEASURES = 0, 1
DATES = 366
WEEK_YEAR = 52 * 7
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_LEAST_FACTOR = 0.02


def date_slot(day: Array) -> Array:
    """Each day's place in a leap year, so that a date has the same one in every year."""
    dates = day.astype("datetime64[D]")
    month = dates.astype("datetime64[M]")
    slot: Array = _DAYS_BEFORE_MONTH[month.astype(int) % 12] + (dates - month).astype(int)
    return slot


@dataclass(frozen=True)
class Calendar:
    """A few curves over the days, and how strongly each series follows each of them.

    A curve is the sum of three tables. The fields' names are those of a stored model's arrays.
    """

    by_date: Array  # (date slot, curve): what comes back on the same date
    by_weekday: Array  # (day modulo 364, curve): what comes back on the same weekday
    days: Array  # rising. Holidays are listed here, so no later package can move them
    by_day: Array  # (those days, curve)
    loadings: Array  # (series, curve, measure)
    season: Array  # (series, wave, measure): in logarithms. No waves where the network sees them

    @classmethod
    def none(cls, series: int) -> "Calendar":
        """For so many series whose days are all alike."""
        by_date, by_weekday = np.zeros((DATES, 0)), np.zeros((WEEK_YEAR, 0))
        unused = np.zeros((series, 0, len(MEASURES)))
        return cls(by_date, by_weekday, np.zeros(0, int), np.zeros((0, 0)), unused, unused)

    @property
    def names(self) -> list[str]:
        """What it holds, in words."""
        held = {
            "shared season": self.season.size,
            "peaks": np.ptp(self.by_date, axis=0).any() or self.by_weekday.any(),
            "holidays": self.by_day.any(),
        }
        return [name for name, used in held.items() if used]

    @property
    def is_empty(self) -> bool:
        """Whether every factor is 1."""
        return not (self.loadings.size or self.season.size)

    def curves_on(self, days: Array) -> Array:
        """`(day, curve)`: the curves on those days."""
        curves: Array = self.by_date[date_slot(days)] + self.by_weekday[days % WEEK_YEAR]
        listed = pd.Index(self.days).get_indexer(days)
        curves[listed >= 0] += self.by_day[listed[listed >= 0]]
        return curves

    def factors(self, series: Array, day: Array) -> Array:
        """`(departure, measure)`: the factors on the fares and the volume of those departures."""
        day_number, days = pd.factorize(day)
        yearly_waves = waves(days / YEAR, self.season.shape[1] // 2)
        peaks = _weighted_sum(self.curves_on(days), day_number, self.loadings, series)
        season = _weighted_sum(yearly_waves, day_number, self.season, series)
        return np.asarray(np.maximum(1 + peaks, _LEAST_FACTOR) * np.exp(season))

    def shifts(self, departures: pd.DataFrame, series: Array) -> Array:
        """`(departure, measure)`: the factors' logarithms. A pooled cell gets its days' average."""
        if self.is_empty:
            return np.zeros((len(series), len(MEASURES)))
        if "members" not in departures or not departures["members"].all():
            return np.log(self.factors(series, departures["day"].to_numpy()))
        cell, members = members_of(departures)
        fare, volume = self.factors(series[cell], members["day"].astype(int)).T
        count, sold, earned = (np.bincount(cell, each) for each in (None, volume, fare * volume))
        return np.log(np.column_stack((earned / sold, sold / count)))

    def arrays(self, prefix: str) -> dict[str, Array]:
        """Its arrays by their stored names. An empty calendar stores none."""
        stored = () if self.is_empty else fields(self)
        return {prefix + each.name: getattr(self, each.name) for each in stored}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], prefix: str, series: int) -> "Calendar":
        """The inverse of `arrays`."""
        if prefix + "loadings" not in arrays:
            return cls.none(series)
        return cls(**{each.name: arrays[prefix + each.name] for each in fields(cls)})


def _weighted_sum(columns: Array, day_number: Array, weights: Array, series: Array) -> Array:
    """`(departure, measure)`, from `(day, column)` and `(series, column, measure)`.

    Column by column, since a row of all columns for each departure would be large.
    """
    total = np.zeros((len(series), len(MEASURES)))
    for column, weight in zip(columns.T, weights.swapaxes(0, 1), strict=True):
        total += column.take(day_number)[:, None] * weight.take(series, axis=0)
    return total
