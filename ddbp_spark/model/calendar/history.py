"""The departures inside the pooled cells, as the calendar's panels."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.calendar.panel import Panel
from ddbp_spark.model.examples import members_of
from ddbp_spark.model.features import Features
from ddbp_spark.model.scaling import Scaling
from ddbp_spark.model.youth import is_start_up

_MOST_DAYS = 5 * 366  # older years would put a peak that keeps its weekday a week off
_VALUES_AT_ONCE = 2_500_000


@dataclass(frozen=True)
class History:
    """The departures that have a say: none of a young series, nor of a new one's first weeks."""

    cells: pd.DataFrame
    scaling: Scaling
    features: Features  # the user's covariates, and capacity
    series: Array  # (departure,), rising
    cell: Array  # (departure,)
    members: Array  # (departure,): day, revenue and sold

    @classmethod
    def of(cls, cells: pd.DataFrame, scaling: Scaling, features: Features) -> "History":
        """The history of the cells' departures."""
        series = scaling.series_of(cells)
        rows = np.flatnonzero(~scaling.is_young[series] & ~is_start_up(cells))
        rows = rows[np.argsort(series[rows], kind="stable")]
        cells = cells.iloc[rows]
        cell, members = members_of(cells)
        return cls(cells, scaling, features, series[rows][cell], cell, members)

    @property
    def first_day(self) -> int:
        """The day of the first departure."""
        return int(self.members["day"].min())

    def days_before(self, end: int) -> Array:
        """The successive days from the first departure to the last one before `end`."""
        day = self.members["day"][self.members["day"] < end]
        if not len(day):
            return np.zeros(0, int)
        return np.arange(max(day.min(), day.max() - _MOST_DAYS), day.max() + 1)

    def groups(self, days: int) -> list[Array]:
        """All series in groups that fit a panel. Each is a fair sample of them."""
        count = len(self.scaling.series)
        shuffled = np.random.default_rng(0).permutation(count)
        groups = np.array_split(shuffled, math.ceil(count * days / _VALUES_AT_ONCE))
        return [np.sort(each) for each in groups]

    def panels(self, series: Array, days: Array) -> list[Panel]:
        """By measure, what those rising series sold on those days."""
        day = self.members["day"]
        chosen = np.flatnonzero(np.isin(self.series, series) & (day >= days[0]) & (day <= days[-1]))
        row, place = np.searchsorted(series, self.series[chosen]), day[chosen] - days[0]
        revenue, sold, ran = np.zeros((3, len(series), len(days)))
        revenue[row, place] = self.members["revenue"][chosen]
        sold[row, place] = self.members["sold"][chosen]
        ran[row, place] = 1
        panels = [Panel(days, revenue, sold.copy()), Panel(days, sold, ran)]
        if self.features.names and len(chosen):
            used, cell = np.unique(self.cell[chosen], return_inverse=True)
            cells = self.cells.iloc[used]
            typical_capacity = self.scaling.typical_capacity[self.scaling.series_of(cells)]
            encoded = self.features.encode(cells, typical_capacity)
            for own in np.split(np.arange(len(row)), np.flatnonzero(np.diff(row)) + 1):
                for panel in panels:
                    panel.account_for(row[own[0]], place[own], encoded[cell[own]])
        return panels
