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
from ddbp_spark.model.kinds.network import Network, Tensor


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
        # Only here, since torch takes seconds to import.
        from ddbp_spark.model import training
        from ddbp_spark.model.kinds.paper_objective import PaperObjective, Rows

        rng = np.random.default_rng(settings.seed)
        first = _random_weights(len(data.fare_level), settings.layers, rng)
        objective = PaperObjective(Rows(**_as_rows(data)), settings, first.arrays())
        with training.descending(objective, rng) as descent:
            descent.until_validation_stalls(settings.max_epochs, settings.patience)
            best = cls.from_arrays(descent.weights())
        return Trained(final=best, validated=best, losses=descent.losses)

    def forward(
        self, xp: Any, series: Tensor, lead_time: Tensor, share: Tensor, output_activation: str
    ) -> Tensor:
        """`(row,)` prices in fare levels. Lead time and share of capacity run from 0 to 1."""
        value = _standardised(xp, lead_time, share) @ self.kernels[0] + self.embedding[series]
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


def _as_rows(data: TrainingSet) -> dict[str, Array]:
    """The fields of the objective's `Rows`: a row for each cell, DCP and unit within capacity."""
    within_capacity = np.broadcast_to(knots.widths(data.edges)[:, None] > 0, data.targets.shape)
    cell, dcp, knot = np.nonzero(within_capacity)
    series = data.series[cell]
    share = knots.middles(data.edges)[cell, knot] / data.typical_capacity[series]
    return {
        "series": series,
        "inputs": _standardised(np, _scaled_lead_times(data.dcps)[dcp], share),
        "target": data.targets[within_capacity] / data.fare_level[series],
        "importance": data.importance[cell],
        "split": data.split[cell],
    }


def _standardised(xp: Any, lead_time: Tensor, share: Tensor) -> Tensor:
    """`(row, 2)` inputs. A uniform variable from 0 to 1 has the mean 1/2 and the variance 1/12."""
    return (xp.stack((lead_time, share), 1) - 0.5) * 12**0.5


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
