"""A fitted model as plain data, and its bid prices. No torch is needed to use one."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.cargo import bucket_edges
from ddbp_spark.core.feedback import feedback_grid
from ddbp_spark.core.matrix import BidPriceMatrix, interpolate, make_monotone
from ddbp_spark.model import knots
from ddbp_spark.model.calendar.factors import Calendar
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.model.cold_start import Profiles, most_similar
from ddbp_spark.model.examples import UNITS
from ddbp_spark.model.fade import Fade
from ddbp_spark.model.features import Features
from ddbp_spark.model.feedback import FeedbackSettings, apply_feedback
from ddbp_spark.model.kinds.base import Kind, Query
from ddbp_spark.model.scaling import Scaling

_PRICES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Estimator:
    """Everything that turns a departure into bid prices.

    Departures are given as a frame of resource, dimension, day (since 1970), capacity and
    covariates (as JSON).
    """

    dcps: list[int]  # descending
    scaling: Scaling
    features: Features
    fade: Fade
    profiles: Profiles
    weights: Kind
    calendar: Calendar
    calendar_for_gate: Calendar  # learnt without the departures from `trained_before` on
    output_activation: str = "softplus"  # stored for every kind, though only `paper` reads it
    trained_before: int = 0  # departures from this day on were left out of `for_gate()`
    time_unit: str = "day"
    # For cargo, each dimension's bucket edges from the config: None where they are the default.
    buckets: dict[str, list[float] | None] = field(default_factory=dict)
    feedback: FeedbackSettings | None = None
    allowance: Allowance | None = None  # for cancellations, with the book that it last saw
    muted: frozenset[str] = frozenset()  # `features.EFFECTS` to leave out, in an explanation

    @property
    def kind(self) -> str:
        """The kind's name, as in the config's `model.kind`."""
        return self.weights.name

    @property
    def feature_names(self) -> list[str]:
        """The features that the weights use, in words.

        A kind that uses none may still have covariates in `features`, to price new resources.
        """
        return self.features.names + self.calendar.names if self.weights.uses_features else []

    @property
    def resources(self) -> frozenset[str]:
        """Those that it has a history of."""
        return frozenset(resource for resource, _ in self.scaling.series)

    @property
    def dimensions(self) -> frozenset[str]:
        """What it prices: units, or for cargo weight, volume or both."""
        return frozenset(dimension for _, dimension in self.scaling.series)

    @property
    def young_resources(self) -> list[str]:
        """The sorted names of the resources that have a history, but still lean on their likes."""
        young = np.flatnonzero(self.scaling.is_young)
        return sorted({self.scaling.series[series][0] for series in young})

    @cached_property
    def lead_times(self) -> list[int]:
        """The descending lead times of a matrix's rows."""
        return feedback_grid(self.dcps) if self.feedback or self.allowance else self.dcps

    def series_of(self, departures: pd.DataFrame) -> Array:
        """`(departure,)` places in `scaling.series`: -1 for a resource with no history."""
        return self.scaling.series_of(departures)

    def edges(self, dimension: str, capacity: float) -> Array:
        """The upper edges of a matrix's columns: each unit, or for cargo each bucket."""
        if dimension == UNITS:
            return np.arange(1.0, capacity + 1)
        return bucket_edges(capacity, self.buckets.get(dimension))

    def matrices(self, departures: pd.DataFrame, most: int = 256) -> Iterator[tuple[Array, Array]]:
        """The departures' bid prices, in batches of at most `most` that share a capacity.

        Yields a batch's row numbers in `departures`, and its `(row, lead time, unit)` prices. They
        are plain: `with_allowance` makes them allow for cancellations.
        """
        groups: dict[Any, Any] = departures.groupby(["dimension", "capacity"]).indices
        for (dimension, capacity), group in groups.items():
            positions = knots.middles(self.edges(dimension, capacity))
            prices_each = len(positions) * len(self.lead_times)
            batch_size = max(1, min(most, _PRICES_AT_ONCE // prices_each))
            for start in range(0, len(group), batch_size):
                rows = group[start : start + batch_size]
                yield rows, self._bid_prices(departures.iloc[rows], positions)

    def with_allowance(self, departures: pd.DataFrame, plain: Array) -> Array:
        """A batch of `matrices`, by the units held. Any beyond capacity come first."""
        if self.allowance is None:
            return plain
        return self.allowance.prices(departures, plain, np.array(self.lead_times))

    def each_matrix(self, departures: pd.DataFrame) -> Iterator[tuple[int, BidPriceMatrix]]:
        """Each row number of `departures` with its final matrix, in no particular order."""
        for rows, plain in self.matrices(departures):
            dimension, capacity = departures.iloc[rows[0]][["dimension", "capacity"]]
            edges = None if dimension == UNITS else self.edges(dimension, capacity)
            surfaces = self.with_allowance(departures.iloc[rows], plain)
            beyond = surfaces.shape[2] - plain.shape[2]
            for row, surface in zip(rows.tolist(), surfaces, strict=True):
                yield row, BidPriceMatrix(np.array(self.lead_times), surface, edges, beyond)

    def curves(self, departures: pd.DataFrame, positions: Array) -> Array:
        """`(departure, dcp, knot)` estimates of the observations, in money.

        `positions` is `(departure, knot)` remaining capacities. These are the raw estimates: not
        yet made monotone, and with no feedback.
        """
        series = self.series_of(departures)
        own_share = np.where(series >= 0, self.scaling.own_share[series], 0.0)
        known, leaning = series >= 0, own_share < 1
        if not leaning.any():
            return self._own_curves(departures, series, positions)
        curves = np.zeros((len(series), len(self.dcps), positions.shape[1]))
        if known.any():
            own = self._own_curves(departures[known], series[known], positions[known])
            curves[known] = own_share[known, None, None] * own
        borrowed = self.borrowed_curves(departures[leaning], series[leaning], positions[leaning])
        fare_factor = np.where(known, self.scaling.fare_factor[series], 1.0)
        curves[leaning] += ((1 - own_share) * fare_factor)[leaning, None, None] * borrowed
        return curves

    def borrowed_curves(
        self, departures: pd.DataFrame, own_series: Array, positions: Array
    ) -> Array:
        """For new and young resources: a blend of their likes, stretched to their capacity."""
        covariates = self.features.encode_covariates(departures)
        if not self.weights.uses_features:
            # Such a model is served without covariates, and must still give the table's prices.
            known = own_series >= 0
            covariates[known] = self.profiles.means[own_series[known]]
        blend = np.zeros((len(departures), len(self.dcps), positions.shape[1]))
        neighbours, shares = most_similar(departures, covariates, self.scaling, self.profiles)
        for series, share in zip(neighbours, shares, strict=True):
            their_capacity = self.scaling.typical_capacity[series]
            stretch = their_capacity / departures["capacity"].to_numpy(float)
            as_theirs = departures.assign(capacity=their_capacity)
            borrowed = self._own_curves(as_theirs, series, positions * stretch[:, None])
            blend += share[:, None, None] * borrowed
        return blend

    def for_gate(self) -> "Estimator":
        """The model as it is without the departures from `trained_before` on."""
        return replace(self, weights=self.weights.for_gate(), calendar=self.calendar_for_gate)

    def _bid_prices(self, departures: pd.DataFrame, positions: Array) -> Array:
        """`(departure, lead time, unit)` prices at `(unit,)` positions that all of them share."""
        prices = make_monotone(self.curves(departures, np.tile(positions, (len(departures), 1))))
        if self.feedback:
            return apply_feedback(prices, departures["resource"], self.dcps, self.feedback)
        if self.lead_times != self.dcps:
            return make_monotone(interpolate(prices, self.dcps, np.array(self.lead_times)))
        return prices

    def _own_curves(self, departures: pd.DataFrame, series: Array, positions: Array) -> Array:
        """The curves of departures that are taken to be of the `(departure,)` series."""
        typical_capacity = self.scaling.typical_capacity[series]
        encoded = np.empty((len(series), 0))
        if self.weights.uses_features:
            encoded = self.features.encode(departures, typical_capacity)
            encoded = self.fade.applied(encoded, series, departures["day"].to_numpy())
            if self.muted:
                encoded = self.features.without(self.muted, encoded)
        query = Query(
            dcps=self.dcps,
            series=series,
            features=encoded,
            shifts=self.calendar.shifts(departures, series),
            positions=positions,
            fare_level=self.scaling.fare_level[series],
            typical_capacity=typical_capacity,
            output_activation=self.output_activation,
        )
        return self.weights.curves(query)
