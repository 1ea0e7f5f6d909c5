"""Finds the series whose prices a resource with little or no history borrows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import DataError
from ddbp_spark.model.features import Features
from ddbp_spark.model.scaling import Scaling, SeriesAverage

_NEIGHBOURS = 3
_MOST_NEIGHBOURS = 9  # when others tie with the last of them
_ROUNDING = 1e-9
_LEAST_DISTANCE = 1e-3  # keeps a perfect match's weight finite


@dataclass(frozen=True)
class Profiles:
    """What each series is like, in the columns of `Features.encode_covariates`."""

    means: Array  # (series, column)
    # (column,): the share of its variance that lies between series. What changes from date to
    # date, such as a holiday, says nothing about the resource.
    relevance: Array

    @classmethod
    def measure(cls, cells: pd.DataFrame, features: Features, scaling: Scaling) -> "Profiles":
        """The profiles of the series that the pooled cells belong to."""
        by_series = SeriesAverage(cells)
        encoded = features.encode_covariates(cells)
        by_column = np.array([by_series.of(column) for column in encoded.T])
        means = by_column.reshape(-1, by_series.series.max() + 1).T  # there may be no column
        grown = ~scaling.is_young[by_series.series]
        between, total = means[by_series.series[grown]].var(axis=0), encoded[grown].var(axis=0)
        return cls(means, np.divide(between, total, np.zeros_like(total), where=total > 0))

    @property
    def differ(self) -> bool:
        """Whether any covariate tells the series apart, and so has a say in who is alike."""
        return bool((self.relevance > _ROUNDING).any())

    def distances(self, encoded: Array) -> Array:
        """`(departure, series)` squared distances from `(departure, column)` covariates."""
        own, theirs = encoded * self.relevance, self.means * self.relevance
        # The square is expanded, so that no (departure, series, column) array is needed.
        return ((own**2).sum(axis=1)[:, None] - 2 * own @ theirs.T + (theirs**2).sum(axis=1)).clip(
            0
        )


def most_similar(
    departures: pd.DataFrame, covariates: Array, scaling: Scaling, profiles: Profiles
) -> tuple[Array, Array]:
    """The series of each departure's own dimension that are nearest in covariates and capacity.

    `covariates` is `(departure, column)`, encoded. Returns the series' numbers and their weights,
    both `(neighbour, departure)`. A departure's weights add up to 1. Some may be zero, as a young
    series' always is.
    """
    other_dimension = departures["dimension"].to_numpy()[:, None] != scaling.dimensions
    if other_dimension.all(axis=1).any():
        raise DataError(
            "The model was trained on other kinds of capacity (units, weight, volume) "
            "than these departures have. Train it again."
        )
    in_covariates = profiles.distances(covariates)
    size_ratio = departures["capacity"].to_numpy(float)[:, None] / scaling.typical_capacity
    distance = in_covariates + np.log(size_ratio) ** 2 / 4 + _LEAST_DISTANCE
    # Rounded, so that series which are equally near do tie.
    distance = np.where(other_dimension | scaling.is_young, np.inf, distance).round(9)

    nearest = np.argsort(distance, axis=1, kind="stable")[:, :_MOST_NEIGHBOURS]
    distance = np.take_along_axis(distance, nearest, axis=1)
    last_neighbour = min(_NEIGHBOURS, distance.shape[1]) - 1
    within_reach = distance <= distance[:, last_neighbour, None]
    weight = within_reach / distance**2
    return nearest.T, (weight / weight.sum(axis=1, keepdims=True)).T
