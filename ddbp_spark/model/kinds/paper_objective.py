"""The error of `kind: paper`, and its gradient. It needs torch, so only training imports it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.model.objective import Objective

# Table 1's regularization is for a loss in money. Ours is in fare levels, here taken as 100.
_PAPERS_FARE_LEVEL = 100


@dataclass(frozen=True)
class Rows:
    """A row is one resource, DCP and unit, as in the paper, but pooled over departures."""

    series: Array
    inputs: Array  # (row, input), standardised
    target: Array  # in fare levels
    importance: Array
    split: Array


class PaperObjective(Objective):
    """Table 1's loss, on the weights of a `Paper`."""

    def __init__(self, rows: Rows, settings: ModelSettings, first: Mapping[str, Array]) -> None:
        super().__init__(first)
        self.split, self.importance = rows.split, rows.importance
        self.learning_rate = settings.learning_rate or 0.001
        self.batch_size = settings.batch_size or 128
        self._is_softplus = settings.output_activation == "softplus"
        self._series = self.tensor(rows.series)
        self._table = self.tensor(np.column_stack((rows.inputs, rows.target, rows.importance)))
        self._later_layers = range(1, len(settings.layers) + 1)
        for name, penalty in self.named(self.penalty).items():
            if name.startswith("kernel"):
                penalty.fill_(settings.regularization / _PAPERS_FARE_LEVEL**2)

    def steps_per_epoch(self, rows: int) -> int:
        return int(np.clip(rows // self.batch_size, 50, 2000))

    def squared_error(self, rows: Tensor, gradient_scale: float | None = None) -> Tensor:
        weights, series = self.weights, self._series.index_select(0, rows)
        inputs, target, importance = self._table.index_select(0, rows).tensor_split((-2, -1), 1)
        value = weights["embedding"].index_select(0, series).addmm_(inputs, weights["kernel0"])
        into_layer = [inputs]
        for layer in self._later_layers:
            into_layer.append(value.relu_())
            value = _product(value, weights[f"kernel{layer}"]).add_(weights[f"bias{layer}"])
        miss = (torch.nn.functional.softplus(value) if self._is_softplus else value.relu()) - target
        weighted_miss = miss * importance
        if gradient_scale is not None:
            slope = value.sigmoid() if self._is_softplus else value >= 0
            self._backward(series, into_layer, weighted_miss * slope * (2 * gradient_scale))
        return (weighted_miss * miss).sum()

    def _backward(self, series: Tensor, into_layer: list[Tensor], d_value: Tensor) -> None:
        """Add to the gradient. `d_value` is the derivative by the last layer's `(row, 1)` value."""
        gradients = self.gradients
        for layer in reversed(self._later_layers):
            gradients[f"kernel{layer}"].add_(_product(into_layer[layer].T, d_value))
            gradients[f"bias{layer}"].add_(d_value.sum(0))
            # A ReLU's slope is the sign of its output.
            d_value = (d_value @ self.weights[f"kernel{layer}"].T).mul_(into_layer[layer].sign_())
        gradients["kernel0"].addmm_(into_layer[0].T, d_value)
        gradients["embedding"].index_add_(0, series, d_value)


def _product(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right`. Where that has few columns, its transpose takes under half the time."""
    return torch.mm(right.T, left.T).T
