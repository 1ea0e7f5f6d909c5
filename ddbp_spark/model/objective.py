"""What gradient descent minimises.

A kind defines its objective beside its network, in a module that executors import. So torch is
not imported here: it arrives as a `Backend`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Protocol

from ddbp_spark.core.arrays import Array

Tensor = Any  # a torch tensor; in a network's `forward`, a NumPy array too


class Backend(Protocol):
    """Torch, on the device that trains."""

    xp: Any  # the torch module

    def tensor(self, values: Array) -> Tensor:
        """A copy of the values on the device."""


class Objective(ABC):
    """A network's weights, rows of examples, and the weighted squared error on any of them."""

    split: Array  # (row,): TRAIN, VALIDATION or HOLDOUT
    importance: Array  # (row,): its weight in the error
    learning_rate: float
    batch_size: int
    is_large = False  # whether a batch is enough work to share among threads

    def __init__(
        self, backend: Backend, first: Mapping[str, Array], fixed: Collection[str] = ()
    ) -> None:
        """Start from the weights `first`. Those named in `fixed` are not learnt."""
        self.backend = backend
        self.weights: dict[str, Tensor] = {
            name: backend.tensor(values).requires_grad_(name not in fixed)
            for name, values in first.items()
        }

    @abstractmethod
    def squared_error(self, rows: Array) -> Tensor:
        """The sum over `rows` of the squared error, in fare levels, times the importance."""

    @abstractmethod
    def penalty(self) -> Tensor:
        """What regularization adds to a batch's mean squared error."""

    @abstractmethod
    def steps_per_epoch(self, rows: int) -> int:
        """Steps in an epoch. Pooled rows are few, so an epoch may pass over them many times."""
