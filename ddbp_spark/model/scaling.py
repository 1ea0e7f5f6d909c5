"""The series that a model knows, and the size of each in money and in capacity.

A series is one resource's capacity in one dimension: its units, or for cargo its weight or its
volume. Networks work in shares of these sizes, so a 30-seat route counts as much as a 400-seat one.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.examples import SERIES, Examples
from ddbp_spark.model.splits import HOLDOUT


@dataclass(frozen=True)
class Scaling:
    """A series' number is its place in `series`, and its row in every array by series."""

    series: list[tuple[str, str]]  # each resource and dimension that has a history, sorted
    fare_level: Array  # (series,): the mean fare, weighted by itself
    typical_capacity: Array  # (series,): the mean capacity
    capacity_varies: bool  # whether the departures of any series differ in capacity
    # (series,): how much of its prices comes from its own history. Below 1 the series is young,
    # and the rest comes from its likes.
    own_share: Array
    fare_factor: Array  # (series,): takes the prices that a young series borrows to its own fares

    @classmethod
    def measure(cls, examples: Examples, own_share: Array) -> "Scaling":
        """The scaling of the examples' series. The held-out dates enter no average."""
        cells = examples.cells
        by_series = SeriesAverage(cells)
        names = cells[SERIES].drop_duplicates().sort_values(SERIES)
        return cls(
            series=list(names.itertuples(index=False, name=None)),
            fare_level=fare_levels(examples),
            typical_capacity=by_series.of(cells["capacity"].to_numpy(float)).round(9),
            capacity_varies=bool(cells.groupby(SERIES)["capacity"].nunique().max() > 1),
            own_share=own_share,
            fare_factor=np.ones(len(names)),
        )

    @cached_property
    def is_young(self) -> Array:
        """`(series,)`: whether each still leans on its likes."""
        return self.own_share < 1

    @cached_property
    def dimensions(self) -> Array:
        """`(series,)`: each one's dimension."""
        return np.array([dimension for _, dimension in self.series], object)

    def series_of(self, departures: pd.DataFrame) -> Array:
        """`(departure,)` series numbers: -1 for a resource with no history."""
        names = zip(*(departures[column].tolist() for column in SERIES), strict=True)
        return np.fromiter(map(self._numbers.get, names, repeat(-1)), np.intp, len(departures))

    @cached_property
    def _numbers(self) -> dict[tuple[str, str], int]:
        return {(resource, dimension): n for n, (resource, dimension) in enumerate(self.series)}


def fare_levels(examples: Examples) -> Array:
    """`(series,)`: the mean fare, or 1 where nothing was earned.

    It is weighted by itself, and so does not count the units that went unsold.
    """
    fares = examples.targets[:, 0].astype(float)  # (cell, knot), at the earliest DCP
    by_series = SeriesAverage(examples.cells)
    revenue = by_series.of((fares * examples.widths).sum(axis=1))
    squares = by_series.of((fares**2 * examples.widths).sum(axis=1))
    levels: Array = np.divide(squares, revenue, np.ones_like(revenue), where=revenue > 0)
    return levels


class SeriesAverage:
    """Averages a value of the cells over each series' departures, without the held-out dates."""

    def __init__(self, cells: pd.DataFrame) -> None:
        self.series = cells.groupby(SERIES).ngroup().to_numpy()  # (cell,): as a `Scaling` numbers
        self._departures = cells["count"].to_numpy(float) * (cells["split"] < HOLDOUT).to_numpy()

    def of(self, values: Array) -> Array:
        """`(series,)` averages of `(cell,)` values."""
        sums = np.bincount(self.series, values * self._departures)
        return sums / np.bincount(self.series, self._departures)
