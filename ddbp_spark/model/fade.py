"""The calendar that a series is priced by after a history of under a year, as plain data."""

from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.features import YEAR


@dataclass(frozen=True)
class Fade:
    """Each series' way from its recent level to its average, in `Features.calendar`'s columns."""

    # (series, column): how far it is believed after the history. Below 1 in the series' first
    # year, when the rest of the belief goes to the fade.
    trust: Array
    last_day: Array  # (series,): of its history
    recent: Array  # (series, column)
    average: Array  # (series, column)

    @classmethod
    def none(cls, series: int) -> "Fade":
        """For so many series that all take the calendar at face value."""
        no_columns = np.empty((series, 0))
        return cls(no_columns, np.zeros(series, int), no_columns, no_columns)

    @property
    def fades(self) -> Array:
        """`(series,)`: whether any of its calendar does."""
        return np.asarray((self.trust < 1).any(axis=1))

    def applied(self, encoded: Array, series: Array, day: Array) -> Array:
        """The `(departure, feature)` encoding, with the calendar faded after each series' history.

        The recent level may be a season's. A yearly wave's correlation with itself falls as a
        cosine, and after a quarter of a year it says nothing more.
        """
        rows = np.flatnonzero(self.fades[series] & (day > self.last_day[series]))
        own, calendar = series[rows], slice(self.average.shape[1])
        turns = np.minimum((day[rows] - self.last_day[own]) / YEAR, 1 / 4)
        kept = np.cos(2 * np.pi * turns)[:, None]
        level = self.average[own] + kept * (self.recent[own] - self.average[own])
        faded = encoded.copy()
        faded[rows, calendar] += (1 - self.trust[own]) * (level - encoded[rows, calendar])
        return faded
