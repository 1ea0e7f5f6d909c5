"""Chooses the features: the user's covariates, and each calendar term that the history supports.

A term needs a history that covers it, and must explain more of the revenue than chance would (an
F-test on a regression for each series). Otherwise it would only fit noise.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ddbp_spark.config.main_job import Covariates
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.limits import MAX_CATEGORIES
from ddbp_spark.errors import DataError
from ddbp_spark.model.examples import Examples
from ddbp_spark.model.features import (
    YEAR,
    Features,
    Summary,
    left_after_pooling,
    parse_covariates,
)
from ddbp_spark.model.scaling import Scaling, SeriesAverage
from ddbp_spark.model.splits import HOLDOUT

_MAX_HARMONICS = 8
_SIGNIFICANCE = 1e-3
_SERIES_TESTED = 200  # so many settle the question, however many there are
# The days from the first date to the last that each term needs.
_WEEKDAY_SPAN = 27
_TREND_SPAN = 55
_SEASON_SPAN = 0.95 * YEAR
# Within two years, growth in volume cannot be told from the season, nor from a start-up.
_VOLUME_TREND_SPAN = 1.9 * YEAR


def choose_features(
    examples: Examples, scaling: Scaling, covariates: Covariates, allow_trend: bool
) -> Features:
    """The encoding for these examples. The held-out dates have no say in it."""
    seen = (examples.cells["split"] < HOLDOUT).to_numpy()
    cells = examples.cells[seen]
    series = scaling.series_of(cells)
    typical_capacity = scaling.typical_capacity[series]
    features = _without_calendar(cells, typical_capacity, covariates)
    test = _FTest(cells, series, typical_capacity, _relative_revenue(examples)[seen])

    # A pooled cell's date is its middle, so the history reaches further than the cells' dates.
    weeks_per_cell = cells["count"].median()
    span = features.last_day - features.first_day + 7 * (weeks_per_cell - 1)
    most_harmonics = _visible_harmonics(weeks_per_cell) if span >= _SEASON_SPAN else 0
    for _ in range(2):  # a weak term may only show once a strong one is in
        if allow_trend and span >= _TREND_SPAN:
            features = test.better(features, replace(features, trend=True))
        if span >= _WEEKDAY_SPAN:
            features = test.better(features, replace(features, weekday=True))
        for harmonics in range(features.harmonics + 1, most_harmonics + 1):
            features = test.better(features, replace(features, harmonics=harmonics))
    volume_is_clear = not features.harmonics or bool(span >= _VOLUME_TREND_SPAN)
    return replace(features, volume_trend=features.trend and volume_is_clear)


class _FTest:
    """Compares encodings by how well they explain the cells' revenue, within each series."""

    def __init__(
        self, cells: pd.DataFrame, series: Array, typical_capacity: Array, revenue: Array
    ) -> None:
        """The arrays are `(cell,)`."""
        stride = math.ceil((series.max() + 1) / _SERIES_TESTED)
        tested = np.flatnonzero(series % stride == 0)
        self._cells = cells.iloc[tested]
        self._typical_capacity, self._revenue = typical_capacity[tested], revenue[tested]
        self._rows_by_series = list(pd.Series(tested).groupby(series[tested]).indices.values())

    def better(self, small: Features, large: Features) -> Features:
        """`large` if what it adds to `small` explains more than chance would, or else `small`."""
        small_squares, small_freedom = self._residuals(small)
        large_squares, large_freedom = self._residuals(large)
        explained, added_terms = small_squares - large_squares, small_freedom - large_freedom
        if large_freedom < 1 or added_terms < 1 or explained < 1e-9:
            return small
        noise = max(large_squares / large_freedom, 1e-300)
        p_value = fdtrc(added_terms, large_freedom, explained / added_terms / noise)
        return large if p_value < _SIGNIFICANCE else small

    def _residuals(self, features: Features) -> tuple[float, int]:
        """The sum of squares that the regressions leave, and its degrees of freedom."""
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


def _relative_revenue(examples: Examples) -> Array:
    """`(cell,)`: the revenue to come, summed over the DCPs, as a share of its series' average."""
    widths = examples.widths.astype(examples.targets.dtype)
    revenue = np.einsum("cdk,ck->c", examples.targets, widths)
    by_series = SeriesAverage(examples.cells)
    return revenue / np.maximum(by_series.of(revenue), 1e-300)[by_series.series]


def _visible_harmonics(weeks_per_cell: float) -> int:
    """How many harmonics pooling leaves half of. Others would be restored mostly from noise."""
    return int((left_after_pooling(np.array([weeks_per_cell]), _MAX_HARMONICS) >= 0.5).sum())


def _without_calendar(
    cells: pd.DataFrame, typical_capacity: Array, covariates: Covariates
) -> Features:
    """The features that need no test: the user's covariates, and capacity if it varies."""
    given = parse_covariates(cells, covariates.names)
    log_ratio = np.log(cells["capacity"].to_numpy(float) / typical_capacity)
    return Features(
        first_day=int(cells["day"].min()),
        last_day=int(cells["day"].max()),
        capacity=_summarise(log_ratio) if np.abs(log_ratio).max() > 1e-9 else None,
        numeric={name: _summarise(given[name].to_numpy(float)) for name in covariates.numeric},
        categorical={name: _level_shares(given[name]) for name in covariates.categorical},
        time_of_day=covariates.time_of_day is not None,
    )


def _summarise(values: Array) -> Summary:
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    # At least a quarter of the range, so that a rare value, such as a holiday, is no outlier.
    spread = max(known.std(), np.ptp(known) / 4) or 1.0
    return [float(each) for each in (known.mean(), spread, known.min(), known.max())]


def _level_shares(values: "pd.Series[str]") -> dict[str, float]:
    shares = values.value_counts(normalize=True).sort_index()
    if len(shares) > MAX_CATEGORIES:
        raise DataError(
            f"The covariate {values.name} has {len(shares):,} levels, and the limit is "
            f"{MAX_CATEGORIES:,}. Group its levels, or list it under covariates.numeric."
        )
    return {str(level): float(share) for level, share in shares.items()}
