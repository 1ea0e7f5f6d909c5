"""A fitted model as plain data, and its bid prices. No torch is needed to use one."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.cargo import bucket_edges
from ddbp_spark.core.feedback import feedback_grid, with_feedback
from ddbp_spark.core.matrix import BidPriceMatrix, interpolate, make_monotone
from ddbp_spark.errors import DataError
from ddbp_spark.model.examples import SERIES, UNITS, Examples
from ddbp_spark.model.features import Features
from ddbp_spark.model.networks import monotone_network, paper_network

MODEL_FORMAT = 1
_VALUES_AT_ONCE = 30_000
_NEIGHBOURS = 3


@dataclass(frozen=True)
class Estimator:
    """Departures are given as a frame of resource, dimension, day, capacity and covariates."""

    kind: str
    dcps: list[int]
    series: list[list[str]]  # each resource and dimension that has a history
    # The network's, and per series: fare_level, capacity (typical), profile (mean covariates).
    weights: dict[str, Array]
    features: Features = field(default_factory=Features)
    output_activation: str = "softplus"
    trained_before: int = 0  # departures from this day on were left out of `for_gate()`
    time_unit: str = "day"
    buckets: dict[str, list[float] | None] = field(default_factory=dict)
    feedback: dict[str, Any] | None = None  # the config's, with [lead time, alpha] pairs

    @cached_property
    def lead_times(self) -> list[int]:
        """The descending lead times of a matrix's rows."""
        return feedback_grid(self.dcps) if self.feedback else self.dcps

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(map(tuple, self.series))

    def series_of(self, departures: pd.DataFrame) -> Array:
        """Each departure's series: -1 for a resource with no history."""
        return self._index.get_indexer(pd.MultiIndex.from_frame(departures[SERIES]))

    def edges(self, dimension: str, capacity: float) -> Array:
        if dimension == UNITS:
            return np.arange(1.0, capacity + 1)
        return bucket_edges(capacity, self.buckets.get(dimension))

    def matrices(self, departures: pd.DataFrame, most: int = 256) -> Iterator[tuple[Array, Array]]:
        """Rows of `departures` that share a capacity, and their `(row, lead time, unit)` prices."""
        groups: dict[Any, Any] = departures.groupby(["dimension", "capacity"]).indices
        for (dimension, capacity), group in groups.items():
            edges = self.edges(dimension, capacity)
            positions = edges - np.diff(edges, prepend=0) / 2
            size = max(1, min(most, 2_000_000 // (len(edges) * len(self.lead_times))))
            for rows in np.split(group, range(size, len(group), size)):
                surface = self.curves(departures.iloc[rows], np.tile(positions, (len(rows), 1)))
                yield (
                    rows,
                    self._fed_back(make_monotone(surface), departures["resource"].iloc[rows]),
                )

    def each_matrix(self, departures: pd.DataFrame) -> Iterator[tuple[int, BidPriceMatrix]]:
        """Each row of `departures` with its matrix, in no particular order."""
        for rows, surfaces in self.matrices(departures):
            dimension, capacity = departures.iloc[rows[0]][["dimension", "capacity"]]
            edges = None if dimension == UNITS else self.edges(dimension, capacity)
            for row, surface in zip(rows.tolist(), surfaces, strict=True):
                yield row, BidPriceMatrix(np.array(self.lead_times), surface, edges)

    def curves(self, departures: pd.DataFrame, positions: Array) -> Array:
        """`(departure, dcp, knot)` estimates of the observations, at `(departure, knot)`."""
        series = self.series_of(departures)
        known = series >= 0
        if known.all():
            return self._curves(departures, series, positions)
        result = np.zeros((len(series), len(self.dcps), positions.shape[1]))
        if known.any():
            result[known] = self._curves(departures[known], series[known], positions[known])
        new = departures[~known]
        for similar, weight in zip(*self._most_similar(new), strict=True):
            capacity = self.weights["capacity"][similar]
            stretched = positions[~known] * (capacity / new["capacity"].to_numpy(float))[:, None]
            borrowed = self._curves(new.assign(capacity=capacity), similar, stretched)
            result[~known] += weight[:, None, None] * borrowed
        return result

    def error(self, examples: Examples, fare_level: Array) -> float:
        """The root mean squared error on the examples, as a share of each one's fare level."""
        total = 0.0
        for rows in np.split(np.arange(len(fare_level)), range(1024, len(fare_level), 1024)):
            part = examples.take(rows)
            estimate = self.curves(part.cells, part.positions)
            miss = interpolate(estimate, self.dcps, np.array(part.dcps)) - part.targets
            squares = ((miss**2).mean(axis=1) * part.widths).sum(axis=1) / part.edges[:, -1]
            total += (squares / fare_level[rows] ** 2 * part.cells["count"].to_numpy()).sum()
        return float(np.sqrt(total / examples.cells["count"].sum()))

    def for_gate(self) -> "Estimator":
        """The model as it is without the latest departures. Only `mean` ever includes them."""
        if self.kind != "mean":
            return self
        return replace(self, weights=self.weights | {"mean": self.weights["mean_for_gate"]})

    def _curves(self, departures: pd.DataFrame, series: Array, positions: Array) -> Array:
        if self.kind == "mean":
            return np.stack([self._mean(*each) for each in zip(series, positions, strict=True)])
        capacity, level = self.weights["capacity"][series], self.weights["fare_level"][series]
        features = self.features.encode(departures, capacity)
        shares = positions / capacity[:, None]
        result = np.empty((len(series), len(self.dcps), positions.shape[1]))
        size = max(1, _VALUES_AT_ONCE // result[0].size)
        for start in range(0, len(series), size):
            rows = slice(start, start + size)
            result[rows] = self._network(series[rows], features[rows], shares[rows])
        # Six digits: the last bits depend on the batch, and a tail of 1e-12 would refuse a free
        # booking on an empty departure.
        digits = 10.0 ** (5 - np.floor(np.log10(level)))[:, None, None]
        return np.rint(result.clip(0) * (level[:, None, None] * digits)) / digits

    def _network(self, series: Array, features: Array, shares: Array) -> Array:
        if self.kind == "monotone":
            return monotone_network(np, self.weights, series, features, shares)[:, ::-1]
        lead = np.array(self.dcps)[:, None] / max(self.dcps[0], 1)
        grid = np.broadcast_arrays(series[:, None, None], lead, shares[:, None])
        owner, lead, share = (axis.ravel() for axis in grid)
        value = paper_network(np, self.weights, owner, lead, share, self.output_activation)
        return value.reshape(grid[0].shape)

    def _mean(self, series: int, positions: Array) -> Array:
        knots = slice(*self.weights["mean_offsets"][series : series + 2])
        edges, curves = self.weights["mean_edges"][knots], self.weights["mean"][:, knots]
        # Capacity that no past departure had has never earned anything.
        return np.pad(curves, ((0, 0), (0, 1)))[:, np.searchsorted(edges, positions)]

    def _most_similar(self, departures: pd.DataFrame) -> tuple[Array, Array]:
        """`(neighbour, departure)` series nearest in covariates and capacity, and their weights."""
        dimension = departures["dimension"].to_numpy()[:, None]
        other = dimension != self._index.get_level_values(1).to_numpy()
        if other.all(axis=1).any():
            raise DataError(
                "The model was trained on other kinds of capacity (units, weight, volume) "
                "than these departures have. Train it again."
            )
        own, profile = self.features.encode_covariates(departures), self.weights["profile"]
        # What changes from date to date, such as a holiday, says nothing about the resource.
        own, profile = own * self.weights["relevance"], profile * self.weights["relevance"]
        distance = (own**2).sum(axis=1)[:, None] - 2 * own @ profile.T + (profile**2).sum(axis=1)
        sizes = np.log(departures["capacity"].to_numpy(float)[:, None] / self.weights["capacity"])
        distance = np.where(other, np.inf, distance.clip(0) + sizes**2 / 4 + 1e-3).round(9)
        nearest = np.argsort(distance, axis=1, kind="stable")[:, : _NEIGHBOURS**2]
        distance = np.take_along_axis(distance, nearest, axis=1)
        reach = distance[:, min(_NEIGHBOURS, distance.shape[1]) - 1, None]
        weight = (distance <= reach) / distance**2
        return nearest.T, (weight / weight.sum(axis=1, keepdims=True)).T

    def _fed_back(self, surface: Array, resources: "pd.Series[str]") -> Array:
        if not self.feedback:
            return surface
        grid = np.array(self.lead_times)
        middles = (grid + np.append(grid[1:], -1) + 1) / 2
        fed_back = []
        for own, resource in zip(interpolate(surface, self.dcps, grid), resources, strict=True):
            pairs = self.feedback["alpha_by_resource"].get(resource, self.feedback["alpha"])
            alpha = np.interp(middles, *np.array(pairs).T)
            fed_back.append(with_feedback(own, alpha, self.feedback["shock"]))
        return make_monotone(np.stack(fed_back))

    def _description(self) -> str:
        plain = {each.name: getattr(self, each.name) for each in fields(self)}
        del plain["weights"]
        return json.dumps(plain | {"format": MODEL_FORMAT, "features": asdict(self.features)})

    def digest(self) -> str:
        weights = b"".join(self.weights[name].tobytes() for name in sorted(self.weights))
        return hashlib.sha256(self._description().encode() + weights).hexdigest()

    def save(self, folder: Path) -> None:
        (folder / "description.json").write_text(self._description(), encoding="utf-8")
        np.savez(folder / "weights.npz", **self.weights)  # type: ignore[arg-type]

    @classmethod
    def load(cls, folder: Path) -> "Estimator":
        plain = json.loads((folder / "description.json").read_text(encoding="utf-8"))
        if (found := plain.pop("format")) > MODEL_FORMAT:
            raise DataError(
                f"The model has format version {found}, and this release reads up to "
                f"{MODEL_FORMAT}. Upgrade ddbp-spark."
            )
        with np.load(folder / "weights.npz", allow_pickle=False) as stored:
            return cls(**plain | {"features": Features(**plain["features"])}, weights=dict(stored))


@dataclass(frozen=True)
class Version:
    """A registered model version."""

    number: str
    run_id: str
    estimator: Estimator
