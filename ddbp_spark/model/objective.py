"""What gradient descent minimises.

An objective works out its own gradient. On networks this small, autograd's bookkeeping costs
several times the arithmetic. `tests/unit/model/test_gradients.py` holds each gradient equal to
autograd's, through the `forward` that prices.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from ddbp_spark.core.arrays import Array


class Objective(ABC):
    """A network's weights, rows of examples, and the weighted squared error on any of them.

    The weights lie end to end in `parameters`, so that one operation can update them all. `weights`
    has named views of that vector, and `gradients` has the same views of `gradient`.
    """

    split: Array  # (row,): TRAIN, VALIDATION or HOLDOUT
    importance: Array  # (row,): its weight in the error
    learning_rate: float
    batch_size: int
    is_large = False  # whether a batch is enough work to share among threads

    def __init__(self, first: Mapping[str, Array]) -> None:
        """Start from the weights `first`, on a GPU if there is one."""
        self.device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        self._shapes = {name: values.shape for name, values in first.items()}
        self.parameters = self.tensor(np.concatenate([each.ravel() for each in first.values()]))
        self.gradient = torch.zeros_like(self.parameters)
        # Regularization adds each parameter's square, times this, to a batch's mean squared error.
        self.penalty = torch.zeros_like(self.parameters)
        self.weights, self.gradients = self.named(self.parameters), self.named(self.gradient)

    def tensor(self, values: Array) -> Tensor:
        """The values on the device, with floats in single precision. It may share their memory."""
        dtype = np.float32 if values.dtype.kind == "f" else np.int64
        return torch.from_numpy(np.require(values, dtype, ["C", "W"])).to(self.device)

    def named(self, vector: Tensor) -> dict[str, Tensor]:
        """Views of a vector that is laid out like `parameters`, by the weights' names."""
        parts = vector.split([int(np.prod(shape)) for shape in self._shapes.values()])
        shapes = self._shapes.items()
        return {name: part.view(shape) for (name, shape), part in zip(shapes, parts, strict=True)}

    @abstractmethod
    def squared_error(self, rows: Tensor, gradient_scale: float | None = None) -> Tensor:
        """The sum over `rows` of the squared error, in fare levels, times the importance.

        With `gradient_scale`, that multiple of the sum's gradient is added to `gradient`.
        """

    @abstractmethod
    def steps_per_epoch(self, rows: int) -> int:
        """Steps in an epoch. Pooled rows are few, so an epoch may pass over them many times."""
