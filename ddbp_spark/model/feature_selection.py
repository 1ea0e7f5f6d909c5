"""Chooses the features: the user's covariates, and each calendar term that the history supports.

A term needs a history that covers it, and must explain more of the revenue than chance would (an
F-test on a regression for each series). Otherwise it would only fit noise.

Within the first year, belief in a term grows with the history and the evidence, so
that prices do not jump on the night when it is found.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import fdtri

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
from ddbp_spark.model.first_year import with_fade
from ddbp_spark.model.scaling import Scaling, SeriesAverage
from ddbp_spark.model.splits import HOLDOUT
from ddbp_spark.model.youth import is_start_up

_MAX_HARMONICS = 8
_SIGNIFICANCE = 1e-3
_SERIES_TESTED = 200  # so many settle the question, however many there are
# The days from the first date to the last that each term needs.
_WEEKDAY_SPAN = 27
_TREND_SPAN = 55
# Over a shorter stretch a season is nearly a straight line. Beyond it, one wave may bend the trend.
_BEND_SPAN = YEAR / 4
_SEASON_SPAN = 0.95 * YEAR
# A term comes in over so many days: a season before its span, and the others after. Even one that
# moves prices by half then adds less than 2% a night.
_PHASE_IN = 28
# Within two years, growth in volume cannot be told from the season, nor from a start-up.
_VOLUME_TREND_SPAN = 1.9 * YEAR


def choose_features(
    examples: Examples,
    scaling: Scaling,
    importance: Array,
    covariates: Covariates,
    allow_trend: bool,
) -> Features:
    """The encoding for these examples. Held-out dates and young series have no say in it.

    `importance` is each cell's weight in training.
    """
    young = scaling.is_young[scaling.series_of(examples.cells)]
    seen = (examples.cells["split"] < HOLDOUT).to_numpy() & ~young
    cells = examples.cells[seen]
    series = scaling.series_of(cells)
    typical_capacity = scaling.typical_capacity[series]
    features = _without_calendar(cells, typical_capacity, covariates)
    tested = ~is_start_up(cells)  # a new route's thin first days would pass for a trend
    test_of = partial(_FTest, cells[tested], series[tested], typical_capacity[tested])
    revenue = _relative_revenue(examples)[seen][tested]
    test = test_of(revenue)

    # A pooled cell's date is its middle, so the history reaches further than the cells' dates.
    weeks_per_cell = cells["count"].median()
    span = features.last_day - features.first_day + 7 * (weeks_per_cell - 1)
    trust = _ramp(span, _SEASON_SPAN - _PHASE_IN, _SEASON_SPAN)
    most_harmonics = _visible_harmonics(weeks_per_cell) if trust else 0
    if not trust and allow_trend and span >= _BEND_SPAN:
        most_harmonics = 1
    for _ in range(2):  # a weak term may only show once a strong one is in
        if allow_trend and span >= _TREND_SPAN:
            features = test.better(features, replace(features, trend=True))
        if span >= _WEEKDAY_SPAN:
            features = test.better(features, replace(features, weekday=True))
        for harmonics in range(features.harmonics + 1, most_harmonics + 1):
            features = test.better(features, replace(features, harmonics=harmonics))
    volume_is_clear = not (features.harmonics and trust) or bool(span >= _VOLUME_TREND_SPAN)
    features = replace(features, volume_trend=features.trend and volume_is_clear)
    if trust == 1 or not (features.trend or features.harmonics):
        return features

    # By rank, a peak of a few days at the end of the history is no evidence of a new level.
    test = test_of(pd.Series(revenue).groupby(series[tested]).rank(pct=True).to_numpy())
    level = replace(features, harmonics=0, trend=False, volume_trend=False)
    line = replace(level, trend=allow_trend)
    in_slope = _belief(test.evidence(level, line), span - _TREND_SPAN)
    in_bend = _belief(test.evidence(line, replace(line, harmonics=1)), span - _BEND_SPAN)
    doubted = replace(features, calendar_trust=trust)
    return with_fade(doubted, cells, importance[seen], in_slope, in_bend if allow_trend else 0.0)


def _belief(evidence: float, days_allowed: float) -> float:
    """From 0 for a term that is only just found or allowed, to 1 on twice the evidence needed."""
    return _ramp(evidence, 1, 2) * _ramp(days_allowed, 0, _PHASE_IN)


def _ramp(value: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end` on, and a straight line between."""
    return float(np.clip((value - start) / (end - start), 0, 1))


class _FTest:
    """Compares encodings by how well they explain the cells' revenue, within each series."""

    def __init__(
        self, cells: pd.DataFrame, series: Array, typical_capacity: Array, revenue: Array
    ) -> None:
        """The arrays are `(cell,)`."""
        series = np.unique(series, return_inverse=True)[1]  # some numbers may have no cell
        stride = math.ceil((series.max() + 1) / _SERIES_TESTED)
        tested = np.flatnonzero(series % stride == 0)
        self._cells = cells.iloc[tested]
        self._typical_capacity, self._revenue = typical_capacity[tested], revenue[tested]
        self._rows_by_series = list(pd.Series(tested).groupby(series[tested]).indices.values())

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
