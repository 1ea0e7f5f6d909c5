"""What a network is told about a departure: its calendar, capacity and covariates."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ddbp_spark.config.main_job import TIME_OF_DAY
from ddbp_spark.core.arrays import Array

NO_COVARIATES = "{}"
YEAR = 365.25
TRENDS = 2  # an encoding's first columns: the trend in fares, and the trend in volume
MAX_HARMONICS = 8  # of the season
_TIME_OF_DAY_HARMONICS = 2
EFFECTS = ("trend", "season", "weekday", "capacity", "covariates")  # in the order of their columns

Summary = list[float]  # of a number in the history: [mean, spread, lowest, highest]


@dataclass(frozen=True)
class Features:
    """An encoding of departures, as plain data. Its fields are keys of a stored model."""

    first_day: int = 0  # of the history
    last_day: int = 0
    weekday: bool = False
    harmonics: int = 0  # of the yearly season
    trend: bool = False  # in fares
    volume_trend: bool = False
    capacity: Summary | None = None  # of the log of capacity over the typical one, if that varies
    numeric: dict[str, Summary] = field(default_factory=dict)
    categorical: dict[str, dict[str, float]] = field(default_factory=dict)  # share of each level
    time_of_day: bool = False
    bend: bool = False  # whether the one harmonic only bends the trend of a short history

    @property
    def covariates(self) -> list[str]:
        """The names of the user's covariates."""
        return [*self.numeric, *self.categorical, *([TIME_OF_DAY] if self.time_of_day else [])]

    @property
    def levels(self) -> list[list[str]]:
        """The levels of each categorical covariate, in the order of their columns."""
        return [list(shares) for shares in self.categorical.values()]

    @property
    def names(self) -> list[str]:
        """The features that are encoded, in words."""
        season = "bend" if self.bend else f"season ({self.harmonics} harmonics)"
        built_in = {
            "weekday": self.weekday,
            season: self.harmonics,
            "trend" if self.volume_trend else "fare trend": self.trend,
            "capacity": self.capacity,
        }
        return [name for name, used in built_in.items() if used] + self.covariates

    def covariates_only(self) -> "Features":
        """This encoding with nothing in `names` but the user's covariates."""
        return replace(self, weekday=False, harmonics=0, bend=False, trend=False, capacity=None)

    def calendar(self, departures: pd.DataFrame) -> Array:
        """`(departure, column)`: the two trends and the season, at face value.

        The trends stay level outside the history. A pooled cell, which has a `count`, gets its
        departures' average season.
        """
        day = departures["day"].to_numpy()
        years = (np.clip(day, self.first_day, self.last_day) - self.first_day) / YEAR
        trends = np.outer(years, [self.trend, self.volume_trend])
        season = waves(day / YEAR, self.harmonics)
        if "count" in departures:
            left = left_after_pooling(departures["count"].to_numpy(), self.harmonics)
            season *= np.tile(left, 2)  # of the sines, and of the cosines
        return np.hstack((trends, season))

    def encode(self, departures: pd.DataFrame, typical_capacity: Array) -> Array:
        """`(departure, feature)`: the two trends, the season, weekday, capacity and covariates.

        `typical_capacity` is `(departure,)`.
        """
        day = departures["day"].to_numpy()
        columns = [self.calendar(departures)]
        if self.weekday:
            columns.append(np.eye(7)[day % 7] - 1 / 7)
        if self.capacity:
            log_ratio = np.log(departures["capacity"].to_numpy(float) / typical_capacity)
            columns.append(_standardise(log_ratio, self.capacity))
        return np.hstack([*columns, self.encode_covariates(departures)])

    def without(self, effects: Collection[str], encoded: Array) -> Array:
        """The encoding with some of the EFFECTS at their average over the history."""
        widths = [TRENDS, 2 * self.harmonics, 7 * self.weekday, bool(self.capacity)]
        if self.bend:
            widths[:2] = TRENDS + widths[1], 0
        effect = np.repeat(EFFECTS, [*widths, encoded.shape[1] - sum(widths)])
        average = np.zeros(encoded.shape[1])
        history = pd.DataFrame({"day": np.arange(self.first_day, self.last_day + 1)})
        average[: TRENDS + 2 * self.harmonics] = self.calendar(history).mean(axis=0)
        return np.where(np.isin(effect, [*effects]), average, encoded)

    def encode_covariates(self, departures: pd.DataFrame) -> Array:
        """`(departure, column)`: the user's covariates alone.

        A missing value, or a level that the history never had, encodes as the average.
        """
        if not self.covariates:
            return np.empty((len(departures), 0))
        given, columns = parse_covariates(departures, self.covariates), []
        for name, summary in self.numeric.items():
            columns.append(_standardise(given[name].to_numpy(float), summary))
        for name, shares in self.categorical.items():
            columns.append(_centred_indicators(given[name], shares))
        if self.time_of_day:
            turns = given[TIME_OF_DAY].to_numpy(float) / 24
            columns.append(np.nan_to_num(waves(turns, _TIME_OF_DAY_HARMONICS)))
        return np.hstack(columns)


def parse_covariates(departures: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The JSON in the `covariates` column, as a column for each name. NaN where it is absent."""
    text_number, texts = pd.factorize(departures["covariates"])
    distinct = pd.DataFrame([json.loads(text) for text in texts], range(len(texts)))
    return distinct.iloc[text_number].reindex(columns=names)


def left_after_pooling(weeks: Array, harmonics: int) -> Array:
    """`(cell, harmonic)`: the share of a yearly wave that its average over `weeks` weeks keeps."""
    turns_per_week = np.arange(1, harmonics + 1) * 7 / YEAR
    return np.sinc(weeks[:, None] * turns_per_week) / np.sinc(turns_per_week)


def waves(turns: Array, harmonics: int) -> Array:
    """`(departure, 2 * harmonics)`: the sines, then the cosines, of `turns` whole periods."""
    order = np.arange(1, harmonics + 1)
    angle = 2 * np.pi * turns[:, None] * order
    # Higher harmonics are scaled down, so that one penalty on all weights prefers smooth shapes.
    return np.hstack((np.sin(angle), np.cos(angle))) / np.sqrt(np.tile(order, 2))


def _standardise(values: Array, summary: Summary) -> Array:
    """`(departure, 1)`: spreads from the mean, after clipping to the history's range."""
    mean, spread, lowest, highest = summary
    return np.nan_to_num((np.clip(values, lowest, highest) - mean) / spread)[:, None]


def _centred_indicators(values: "pd.Series[str]", shares: dict[str, float]) -> Array:
    """`(departure, level)`: 1 for the departure's level, less each level's share of the history."""
    level = pd.Index(shares).get_indexer(values)[:, None]
    indicators = level == np.arange(len(shares))
    is_known = level >= 0
    return (indicators - np.array([*shares.values()])) * is_known
