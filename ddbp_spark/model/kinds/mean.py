"""`kind: mean`, the plain average by series, DCP and unit. It is every validation's baseline."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array, offsets_of
from ddbp_spark.model import knots
from ddbp_spark.model.kinds.base import Kind, Query, Trained, TrainingSet
from ddbp_spark.model.splits import HOLDOUT, TRAIN, VALIDATION


@dataclass(frozen=True)
class Mean(Kind):
    """The knots of all series lie end to end. Each has those of its largest departure."""

    name = "mean"

    mean: Array  # (dcp, knot), in money
    mean_for_gate: Array  # (dcp, knot): the same without the held-out dates
    mean_edges: Array  # (knot,): upper edges
    mean_offsets: Array  # (series + 1,): where each series' knots start, and where the last end

    @classmethod
    def fit(cls, data: TrainingSet, settings: ModelSettings, start: Kind | None) -> Trained:
        return Trained(final=cls.average(data, HOLDOUT), validated=cls.average(data, TRAIN))

    @classmethod
    def average(cls, data: TrainingSet, last_split: int) -> Self:
        """Average the cells of the splits up to and including `last_split`."""
        included = np.stack((data.split <= last_split, data.split <= VALIDATION))
        cell_weights = data.importance * included
        cells_by_series = pd.Series(data.series).groupby(data.series).indices.values()
        found = [_average_series(data, cells, cell_weights) for cells in cells_by_series]
        edges, averages = zip(*found, strict=True)
        return cls(
            mean=np.hstack([mean for mean, _ in averages]),
            mean_for_gate=np.hstack([for_gate for _, for_gate in averages]),
            mean_edges=np.concatenate(edges),
            mean_offsets=offsets_of(np.array([len(own) for own in edges])),
        )

    def curves(self, query: Query) -> Array:
        curves = np.empty((len(query.series), len(self.mean), query.positions.shape[1]))
        for series in np.unique(query.series):
            rows = query.series == series
            curves[rows] = self._curves_of(series, query.positions[rows]).swapaxes(0, 1)
        return curves

    def for_gate(self) -> Self:
        return replace(self, mean=self.mean_for_gate)

    def _curves_of(self, series: int, positions: Array) -> Array:
        """One series' `(dcp, departure, knot)` prices, at `(departure, knot)` positions."""
        own = slice(self.mean_offsets[series], self.mean_offsets[series + 1])
        # Capacity that no past departure had has never earned anything.
        with_zero_beyond = np.hstack((self.mean[:, own], np.zeros((len(self.mean), 1))))
        return with_zero_beyond[:, np.searchsorted(self.mean_edges[own], positions)]


def _average_series(data: TrainingSet, cells: Array, cell_weights: Array) -> tuple[Array, Array]:
    """One series' `(knot,)` edges, and its `(weighting, dcp, knot)` averages.

    `cell_weights` is `(weighting, cell)`. Each knot is averaged over the cells that reach it.
    """
    capacities = data.edges[cells, -1]
    edges = np.unique(data.edges[cells[capacities.argmax()]])
    middles = knots.middles(edges)
    sums = np.zeros((len(cell_weights), len(data.dcps), len(edges)))
    total_weight = np.zeros((len(cell_weights), 1, len(edges)))
    for capacity in np.unique(capacities):
        alike = cells[capacities == capacity]
        # The knots of a smaller departure may lie elsewhere than the series'.
        own_knot = np.searchsorted(data.edges[alike[0]], middles[middles < capacity])
        reached = slice(len(own_knot))
        weights = np.ascontiguousarray(cell_weights[:, alike])
        sums[..., reached] += np.tensordot(weights, data.targets[alike], 1)[..., own_knot]
        total_weight[..., reached] += weights.sum(axis=1)[:, None, None]
    return edges, np.divide(sums, total_weight, np.zeros_like(sums), where=total_weight > 0)
