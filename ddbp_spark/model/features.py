"""What the network is told about a departure: its calendar, capacity and covariates."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ddbp_spark.config.main_job import TIME_OF_DAY, Covariates
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.limits import MAX_CATEGORIES
from ddbp_spark.errors import DataError

NO_COVARIATES = "{}"
_YEAR = 365.25
_MAX_HARMONICS = 8
_SIGNIFICANCE = 1e-3


def parse_covariates(departures: pd.DataFrame) -> pd.DataFrame:
    """The JSON in the `covariates` column, as a column each."""
    code, texts = pd.factorize(departures["covariates"])
    return pd.DataFrame([json.loads(text) for text in texts], range(len(texts))).iloc[code]


@dataclass(frozen=True)
class Features:
    """An encoding, as plain data. Its lists hold `[mean, spread, lowest, highest]`."""

    first_day: int = 0
    last_day: int = 0
    weekday: bool = False
    harmonics: int = 0
    trend: bool = False
    volume_trend: bool = False
    capacity: list[float] | None = None
    numeric: dict[str, list[float]] = field(default_factory=dict)
    categorical: dict[str, dict[str, float]] = field(default_factory=dict)  # share of each level
    time_of_day: bool = False

    @property
    def covariates(self) -> list[str]:
        return [*self.numeric, *self.categorical, *([TIME_OF_DAY] if self.time_of_day else [])]

    @property
    def names(self) -> list[str]:
        """The features in use, in words."""
        calendar = {
            "weekday": self.weekday,
            f"season ({self.harmonics} harmonics)": self.harmonics,
            "trend" if self.volume_trend else "fare trend": self.trend,
            "capacity": self.capacity,
        }
        return [name for name, used in calendar.items() if used] + self.covariates

    def encode(self, departures: pd.DataFrame, typical_capacity: Array) -> Array:
        """`(departure, feature)`. Columns 0 and 1 are the trends in fare and in volume, which
        stay level outside the history. A pooled cell gets its departures' average season."""
        day = departures["day"].to_numpy()
        season = _waves(day / _YEAR, self.harmonics)
        if "count" in departures:
            season *= np.tile(_unblurred(departures["count"].to_numpy(), self.harmonics), 2)
        years = (np.clip(day, self.first_day, self.last_day) - self.first_day) / _YEAR
        columns = [np.outer(years, [self.trend, self.volume_trend]), season]
        if self.weekday:
            columns.append(np.eye(7)[day % 7] - 1 / 7)
        if self.capacity:
            ratio = np.log(departures["capacity"].to_numpy(float) / typical_capacity)
            columns.append(_standardise(ratio, self.capacity))
        return np.hstack([*columns, self.encode_covariates(departures)])

    def encode_covariates(self, departures: pd.DataFrame) -> Array:
        """A missing value, or a level that the history never had, encodes as the average."""
        columns = [np.empty((len(departures), 0))]
        given = parse_covariates(departures).reindex(columns=self.covariates)
        for name, summary in self.numeric.items():
            columns.append(_standardise(given[name].to_numpy(float), summary))
        for name, shares in self.categorical.items():
            level = pd.Index(shares).get_indexer(given[name])[:, None]
            columns.append((level == np.arange(len(shares))) - np.array([*shares.values()]))
            columns[-1] *= level >= 0
        if self.time_of_day:
            columns.append(np.nan_to_num(_waves(given[TIME_OF_DAY].to_numpy(float) / 24, 2)))
        return np.hstack(columns)


def choose_features(
    cells: pd.DataFrame,
    series: Array,
    typical_capacity: Array,
    totals: Array,
    covariates: Covariates,
    allow_trend: bool,
) -> Features:
    """The user's covariates, and each calendar term that the history supports.

    A term needs a history that covers it, and must explain more of the cells' `totals` than
    chance would (an F-test on per-resource regressions). Otherwise it would only fit noise.
    """
    day, weight = cells["day"].to_numpy(), np.sqrt(cells["count"].to_numpy(float))
    given = parse_covariates(cells).reindex(columns=covariates.names)
    ratio = np.log(cells["capacity"].to_numpy(float) / typical_capacity[series])
    features = Features(
        first_day=int(day.min()),
        last_day=int(day.max()),
        capacity=_summarise(ratio) if np.abs(ratio).max() > 1e-9 else None,
        numeric={name: _summarise(given[name].to_numpy(float)) for name in covariates.numeric},
        categorical={name: _levels(given[name]) for name in covariates.categorical},
        time_of_day=covariates.time_of_day is not None,
    )
    # A few hundred resources settle the question, however many there are.
    tested = np.flatnonzero(series % -(-(series.max() + 1) // 200) == 0)
    sample = cells.iloc[tested]
    groups = list(pd.Series(series[tested]).groupby(series[tested]).indices.values())

    def misfit(candidate: Features) -> tuple[float, int]:
        encoded = candidate.encode(sample, typical_capacity[series[tested]])
        design = np.column_stack((np.ones(len(tested)), encoded, totals[tested]))
        design *= weight[tested, None]
        squares, freedom = 0.0, 0
        for rows in groups:
            x, y = design[rows, :-1], design[rows, -1]
            x = x[:, x.any(axis=0)]
            fit, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-8)
            squares, freedom = squares + ((y - x @ fit) ** 2).sum(), freedom + len(rows) - int(rank)
        return squares, freedom

    # A pooled cell's date is its middle, so the history reaches further than the cells' dates.
    weeks = cells["count"].median()
    span = features.last_day - features.first_day + 7 * (weeks - 1)
    # A harmonic that pooling has more than halved would be restored mostly from noise.
    visible = int((_unblurred(np.array([weeks]), _MAX_HARMONICS) >= 0.5).sum())
    harmonics = range(1, visible + 1) if span >= 0.95 * _YEAR else ()
    for _ in range(2):  # a weak term may only show once a strong one is in
        if allow_trend and span >= 55:
            features = _better(features, replace(features, trend=True), misfit)
        if span >= 27:
            features = _better(features, replace(features, weekday=True), misfit)
        for order in harmonics:
            if order > features.harmonics:
                features = _better(features, replace(features, harmonics=order), misfit)
    # Within two years, growth in volume cannot be told from the season, nor from a start-up.
    volume_trend = features.trend and bool(not features.harmonics or span >= 1.9 * _YEAR)
    return replace(features, volume_trend=volume_trend)


def _better(
    small: Features, large: Features, misfit: Callable[[Features], tuple[float, int]]
) -> Features:
    from scipy.special import fdtrc  # executors only encode, and need not load SciPy

    (before, was_free), (after, free) = misfit(small), misfit(large)
    if free < 1 or was_free <= free or before - after < 1e-9:
        return small
    ratio = (before - after) / (was_free - free) / max(after / free, 1e-300)
    return large if fdtrc(was_free - free, free, ratio) < _SIGNIFICANCE else small


def _waves(turns: Array, harmonics: int) -> Array:
    order = np.arange(1, harmonics + 1)
    angle = 2 * np.pi * turns[:, None] * order
    # Higher harmonics are scaled down, so that one penalty on all weights prefers smooth shapes.
    return np.hstack((np.sin(angle), np.cos(angle))) / np.sqrt(np.tile(order, 2))


def _unblurred(weeks: Array, harmonics: int) -> Array:
    """`(cell, harmonic)`: what is left of a wave in its average over consecutive weeks."""
    turns = np.arange(1, harmonics + 1) * 7 / _YEAR
    return np.sinc(weeks[:, None] * turns) / np.sinc(turns)


def _summarise(values: Array) -> list[float]:
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    spread = max(known.std(), np.ptp(known) / 4) or 1.0
    return [float(each) for each in (known.mean(), spread, known.min(), known.max())]


def _standardise(values: Array, summary: list[float]) -> Array:
    mean, spread, lowest, highest = summary
    return np.nan_to_num((np.clip(values, lowest, highest) - mean) / spread)[:, None]


def _levels(values: "pd.Series[str]") -> dict[str, float]:
    shares = values.value_counts(normalize=True).sort_index()
    if len(shares) > MAX_CATEGORIES:
        raise DataError(
            f"The covariate {values.name} has {len(shares):,} levels, and the limit is "
            f"{MAX_CATEGORIES:,}. Group its levels, or list it under covariates.numeric."
        )
    return {str(level): float(share) for level, share in shares.items()}
