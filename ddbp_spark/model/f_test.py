"""Tests whether a term explains more of the revenue than chance would, by an F-test."""

import math

import numpy as np
import pandas as pd
from scipy.special import fdtri

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.examples import Examples
from ddbp_spark.model.features import Features
from ddbp_spark.model.scaling import Scaling, SeriesAverage
from ddbp_spark.model.splits import HOLDOUT
from ddbp_spark.model.youth import is_start_up

_SIGNIFICANCE = 1e-3
_SERIES_TESTED = 200  # so many settle the question, however many there are


def has_a_say(cells: pd.DataFrame, scaling: Scaling) -> Array:
    """`(cell,)`: whether it may shape the features. Held-out dates and young series may not."""
    is_young = scaling.is_young[scaling.series_of(cells)]
    allowed: Array = (cells["split"] < HOLDOUT).to_numpy() & ~is_young
    return allowed


def rows_to_test(cells: pd.DataFrame, scaling: Scaling) -> Array:
    """The cells that have a say, less a new route's thin first days, which pass for a trend."""
    rows = np.flatnonzero(has_a_say(cells, scaling))
    return rows[~is_start_up(cells.iloc[rows])]


class FTest:
    """Compares encodings by how well they explain the cells' revenue, within each series."""

    def __init__(self, cells: pd.DataFrame, scaling: Scaling, revenue: Array) -> None:
        """`revenue` is `(cell,)`."""
        series = scaling.series_of(cells)
        typical_capacity = scaling.typical_capacity[series]
        series = np.unique(series, return_inverse=True)[1]  # some numbers may have no cell
        stride = math.ceil((series.max() + 1) / _SERIES_TESTED)
        tested = np.flatnonzero(series % stride == 0)
        self._cells = cells.iloc[tested]
        self._typical_capacity, self._revenue = typical_capacity[tested], revenue[tested]
        self._rows_by_series = list(pd.Series(tested).groupby(series[tested]).indices.values())
        self._known: dict[str, tuple[float, int]] = {}  # by the encoding's repr

    def better(self, small: Features, large: Features) -> Features:
        """`large` if what it adds to `small` explains more than chance would, or else `small`."""
        return large if self.evidence(small, large) > 1 else small

    def evidence(self, small: Features, large: Features) -> float:
        """The F statistic of what `large` adds to `small`, over the least that is significant."""
        small_squares, small_freedom = self._residuals(small)
        large_squares, large_freedom = self._residuals(large)
        explained, added_terms = small_squares - large_squares, small_freedom - large_freedom
        if large_freedom < 1 or added_terms < 1 or explained < 1e-9:
            return 0.0
        noise = max(large_squares / large_freedom, 1e-300)
        significant = fdtri(added_terms, large_freedom, 1 - _SIGNIFICANCE)
        return float(explained / added_terms / significant) / float(noise)

    def _residuals(self, features: Features) -> tuple[float, int]:
        """The sum of squares that the regressions leave, and its degrees of freedom."""
        if repr(features) not in self._known:
            self._known[repr(features)] = self._regress(features)
        return self._known[repr(features)]

    def _regress(self, features: Features) -> tuple[float, int]:
        encoded = features.encode(self._cells, self._typical_capacity)
        table = np.column_stack((np.ones(len(encoded)), encoded, self._revenue))
        table *= np.sqrt(self._cells["count"].to_numpy(float))[:, None]
        squares, freedom = 0.0, 0
        for rows in self._rows_by_series:
            terms, revenue = table[rows, :-1], table[rows, -1]
            terms = terms[:, terms.any(axis=0)]
            coefficients, _, rank, _ = np.linalg.lstsq(terms, revenue, rcond=1e-8)
            squares += ((revenue - terms @ coefficients) ** 2).sum()
            freedom += len(rows) - int(rank)
        return squares, freedom


def relative_revenue(examples: Examples) -> Array:
    """`(cell,)`: the revenue to come, summed over the DCPs, as a share of its series' average."""
    widths = examples.widths.astype(examples.targets.dtype)
    revenue = np.einsum("cdk,ck->c", examples.targets, widths)
    by_series = SeriesAverage(examples.cells)
    return revenue / np.maximum(by_series.of(revenue), 1e-300)[by_series.series]
