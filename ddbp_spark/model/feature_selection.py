"""Chooses the features: the user's covariates, and each calendar term that the history supports.

A term needs a history that covers it, and must explain more of the revenue than chance would (an
F-test on a regression for each series). Otherwise it would only fit noise.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ddbp_spark.config.main_job import Covariates
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.limits import MAX_CATEGORIES
from ddbp_spark.errors import DataError
from ddbp_spark.model.examples import Examples
from ddbp_spark.model.f_test import FTest, has_a_say, rows_to_test
from ddbp_spark.model.features import (
    MAX_HARMONICS,
    YEAR,
    Features,
    Summary,
    left_after_pooling,
    parse_covariates,
)
from ddbp_spark.model.scaling import Scaling

# The days from the first date to the last that each term needs.
_WEEKDAY_SPAN = 27
TREND_SPAN = 55
# Over a shorter stretch a season is nearly a straight line. Beyond it, one wave may bend the trend.
BEND_SPAN = YEAR / 4
SEASON_SPAN = 0.95 * YEAR
# A term comes in over so many days: a season before its span, and the others after. Even one that
# moves prices by half then adds less than 2% a night.
PHASE_IN = 28
# Within two years, growth in volume cannot be told from the season, nor from a start-up.
_VOLUME_TREND_SPAN = 1.9 * YEAR


def choose_features(
    examples: Examples, scaling: Scaling, features: Features, revenue: Array, allow_trend: bool
) -> Features:
    """The `given_features`, with the terms that explain the `(cell,)` relative revenue.

    Held-out dates and young series have no say in it.
    """
    cells = examples.cells[has_a_say(examples.cells, scaling)]
    rows = rows_to_test(examples.cells, scaling)
    test = FTest(examples.cells.iloc[rows], scaling, revenue[rows])

    # A pooled cell's date is its middle, so the history reaches further than the cells' dates.
    weeks_per_cell = cells["count"].median()
    span = float(features.last_day - features.first_day + 7 * (weeks_per_cell - 1))
    allow_season = span > SEASON_SPAN - PHASE_IN
    allow_bend = allow_trend and span >= BEND_SPAN
    most_harmonics = visible_harmonics(weeks_per_cell) if allow_season else int(allow_bend)
    for _ in range(2):  # a weak term may only show once a strong one is in
        if allow_trend and span >= TREND_SPAN:
            features = test.better(features, replace(features, trend=True))
        if span >= _WEEKDAY_SPAN:
            features = test.better(features, replace(features, weekday=True))
        for harmonics in range(features.harmonics + 1, most_harmonics + 1):
            features = test.better(features, replace(features, harmonics=harmonics))
    has_season = allow_season and features.harmonics > 0
    return replace(
        features,
        bend=features.harmonics > 0 and not has_season,
        volume_trend=features.trend and (not has_season or span >= _VOLUME_TREND_SPAN),
    )


def visible_harmonics(weeks_per_cell: float) -> int:
    """How many harmonics pooling leaves half of. Others would be restored mostly from noise."""
    return int((left_after_pooling(np.array([weeks_per_cell]), MAX_HARMONICS) >= 0.5).sum())


def given_features(cells: pd.DataFrame, scaling: Scaling, covariates: Covariates) -> Features:
    """The features that need no test: the user's covariates, and capacity if it varies."""
    cells = cells[has_a_say(cells, scaling)]
    typical_capacity = scaling.typical_capacity[scaling.series_of(cells)]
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
