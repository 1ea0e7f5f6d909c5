"""`kind: paper`, the network of the paper's Table 1, on resource, lead time and capacity left."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.model import knots
from ddbp_spark.model.kinds.base import Kind, Query, Trained, TrainingSet
from ddbp_spark.model.kinds.network import Network
from ddbp_spark.model.objective import Backend, Objective, Tensor

# Table 1's regularization is for a loss in money. Ours is in fare levels, here taken as 100.
_PAPERS_FARE_LEVEL = 100


@dataclass(frozen=True)
class Paper(Network):
    """Dense layers with ReLU between them. Its output need not be monotone."""

    name = "paper"

    embedding: Array  # (series, neuron): the first layer's bias, which each series has its own of
    kernels: tuple[Array, ...]  # (input, neuron) of each layer
    biases: tuple[Array, ...]  # (neuron,) of each layer after the first

    @classmethod
    def fit(cls, data: TrainingSet, settings: ModelSettings, start: Kind | None) -> Trained:
        """Stop where the paper does, at the best validation error."""
        from ddbp_spark.model import training  # torch takes seconds to import

        rng = np.random.default_rng(settings.seed)
        first = _random_weights(len(data.fare_level), settings.layers, rng)
        objective = _PaperObjective(training.Torch(), data, settings, first)
        with training.descending(objective, rng) as descent:
            descent.until_validation_stalls(settings.max_epochs, settings.patience)
            best = cls.from_arrays(descent.weights())
        return Trained(final=best, validated=best, losses=descent.losses)

    def forward(
        self, xp: Any, series: Tensor, lead_time: Tensor, share: Tensor, output_activation: str
    ) -> Tensor:
        """`(row,)` prices in fare levels. Lead time and share of capacity run from 0 to 1."""
        # A uniform variable on that range has the mean 1/2 and the variance 1/12.
        standardised = (xp.stack((lead_time, share), 1) - 0.5) * 12**0.5
        value = standardised @ self.kernels[0] + self.embedding[series]
        for kernel, bias in zip(self.kernels[1:], self.biases, strict=True):
            value = value.clip(0) @ kernel + bias
        value = value[:, 0]
        if output_activation == "relu":
            return value.clip(0)
        return xp.logaddexp(value, value * 0)  # softplus

    def scaled_curves(self, query: Query, rows: slice, shares: Array) -> Array:
        series, lead_time, share = np.broadcast_arrays(
            query.series[rows, None, None], _scaled_lead_times(query.dcps)[:, None], shares[:, None]
        )
        prices = self.forward(
            np, series.ravel(), lead_time.ravel(), share.ravel(), query.output_activation
        )
        return prices.reshape(series.shape)

    def arrays(self) -> dict[str, Array]:
        arrays = {"embedding": self.embedding, "kernel0": self.kernels[0]}
        for layer, bias in enumerate(self.biases, 1):
            arrays |= {f"kernel{layer}": self.kernels[layer], f"bias{layer}": bias}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        layers = range(sum(name.startswith("kernel") for name in arrays))
        return cls(
            embedding=arrays["embedding"],
            kernels=tuple(arrays[f"kernel{layer}"] for layer in layers),
            biases=tuple(arrays[f"bias{layer}"] for layer in layers[1:]),
        )


class _PaperObjective(Objective):
    """A row is one resource, DCP and unit, as in the paper, but pooled over departures."""

    def __init__(
        self, backend: Backend, data: TrainingSet, settings: ModelSettings, first: Paper
    ) -> None:
        super().__init__(backend, first.arrays())
        self.network = Paper.from_arrays(self.weights)
        self.settings = settings
        self.learning_rate = settings.learning_rate or 0.001
        self.batch_size = settings.batch_size or 128

        within_capacity = np.broadcast_to(knots.widths(data.edges)[:, None] > 0, data.targets.shape)
        cell, dcp, knot = np.nonzero(within_capacity)
        series = data.series[cell]
        self.split, self.importance = data.split[cell], data.importance[cell]
        lead_time = _scaled_lead_times(data.dcps)[dcp]
        share = knots.middles(data.edges)[cell, knot] / data.typical_capacity[series]
        target = data.targets[within_capacity] / data.fare_level[series]
        self.series = backend.tensor(series)
        self.table = backend.tensor(np.column_stack((lead_time, share, target, self.importance)))

    def squared_error(self, rows: Array) -> Tensor:
        index = self.backend.tensor(rows)
        lead_time, share, target, importance = self.table[index].unbind(1)
        prices = self.network.forward(
            self.backend.xp, self.series[index], lead_time, share, self.settings.output_activation
        )
        return (prices - target).square() @ importance

    def penalty(self) -> Tensor:
        kernels = self.backend.xp.cat([kernel.ravel() for kernel in self.network.kernels])
        return kernels @ kernels * (self.settings.regularization / _PAPERS_FARE_LEVEL**2)

    def steps_per_epoch(self, rows: int) -> int:
        return int(np.clip(rows // self.batch_size, 50, 2000))


def _scaled_lead_times(dcps: list[int]) -> Array:
    """`(dcp,)`: each DCP as a share of the longest."""
    return np.array(dcps) / max(dcps[0], 1)


def _random_weights(series: int, hidden_layers: list[int], rng: np.random.Generator) -> Paper:
    """Glorot's uniform kernels and zero biases, for two inputs and one output."""
    sizes = [2, *hidden_layers, 1]
    kernels = []
    for inputs, neurons in itertools.pairwise(sizes):
        bound = (6 / (inputs + neurons)) ** 0.5
        kernels.append(rng.uniform(-bound, bound, (inputs, neurons)))
    biases = tuple(np.zeros(neurons) for neurons in sizes[2:])
    return Paper(np.zeros((series, sizes[1])), tuple(kernels), biases)
