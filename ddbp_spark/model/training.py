"""Gradient descent in torch, with early stopping on the latest departures."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import torch
from torch import distributed

from ddbp_spark import progress
from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import DataError
from ddbp_spark.model.objective import Objective
from ddbp_spark.model.splits import HOLDOUT, TRAIN, VALIDATION

T = TypeVar("T")
_VALIDATION_BATCHES = 16
_LEAST_IMPROVEMENT = 1e-3  # as a share of the best validation loss so far
_BETA_1, _BETA_2, _EPSILON = 0.9, 0.999, 1e-8  # of Adam, as in torch


@contextmanager
def descending(objective: Objective, rng: np.random.Generator) -> Iterator["Descent"]:
    """A descent on the objective, with torch tuned for it until the block ends."""
    threads = torch.get_num_threads()
    # On small tensors, handing work to other threads costs more than it saves.
    torch.set_num_threads(threads if objective.is_large else 1)
    torch.set_flush_denormal(True)  # decayed weights get there, and are a hundred times slower
    try:
        with torch.inference_mode():  # objectives need no autograd
            yield Descent(objective, rng)
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)


def in_process_group(function: Callable[..., T], *arguments: object) -> T:
    """Call the function under torchrun. The processes share each batch, and sum their gradients."""
    on_gpus = torch.cuda.device_count() >= int(os.environ["WORLD_SIZE"])
    if on_gpus:
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
    distributed.init_process_group("nccl" if on_gpus else "gloo")
    try:
        return function(*arguments)
    finally:
        distributed.destroy_process_group()


class Descent:
    """Adam on an objective's weights, which change in place. It never sees the holdout."""

    def __init__(self, objective: Objective, rng: np.random.Generator) -> None:
        self.losses: list[dict[str, float]] = []  # by epoch
        self._objective, self._rng = objective, rng
        self._parameters = objective.parameters
        self._first_moment = torch.zeros_like(self._parameters)
        self._second_moment = torch.zeros_like(self._parameters)
        self._steps_taken = 0
        in_group = distributed.is_available() and distributed.is_initialized()
        self._rank = distributed.get_rank() if in_group else 0
        self._processes = distributed.get_world_size() if in_group else 1
        self._penalty_slope = 2 * objective.penalty / self._processes  # each adds its share

    def weights(self) -> dict[str, Array]:
        """A copy of the weights as they are now, in double precision."""
        tensors = self._objective.weights
        return {name: each.cpu().double().numpy() for name, each in tensors.items()}

    def until_validation_stalls(self, max_epochs: int, patience: int) -> int:
        """Train on the training dates, go back to the best epoch, and return its number."""
        objective = self._objective
        rows = np.flatnonzero(objective.split == TRAIN)
        validation = self._rng.permutation(np.flatnonzero(objective.split == VALIDATION))
        validation = validation[: _VALIDATION_BATCHES * objective.batch_size]
        full_pace = np.ones(objective.steps_per_epoch(len(rows)))
        best_loss, best_epoch, best_weights = math.inf, 0, self._parameters.clone()
        for epoch in range(1, max_epochs + 1):
            train_loss = self._epoch(rows, full_pace)
            validation_loss = self._loss_on(validation) if len(validation) else train_loss
            self.losses.append({"train_loss": train_loss, "validation_loss": validation_loss})
            progress.tick(f"epoch {epoch}, validation error {math.sqrt(validation_loss):.4f}")
            if validation_loss < best_loss * (1 - _LEAST_IMPROVEMENT):
                best_loss, best_epoch = validation_loss, epoch
                best_weights.copy_(self._parameters)
            elif epoch - best_epoch >= patience:
                break
        self._parameters.copy_(best_weights)
        return best_epoch

    def settle(self, epochs: int) -> None:
        """Train on all but the holdout while the step size falls to zero."""
        rows = np.flatnonzero(self._objective.split < HOLDOUT)
        steps = epochs * self._objective.steps_per_epoch(len(rows))
        falling_pace = np.linspace(1, 0, steps, endpoint=False)
        for epoch, paces in enumerate(np.split(falling_pace, epochs), 1):
            self.losses.append({"train_loss": self._epoch(rows, paces)})
            progress.tick(f"final epoch {epoch} of {epochs}")

    def _epoch(self, rows: Array, paces: Array) -> float:
        """Take a step for each pace, a share of the learning rate. Returns the mean loss."""
        objective = self._objective
        batch_size = min(objective.batch_size, len(rows))
        passes = math.ceil(batch_size * len(paces) / len(rows))
        order = np.concatenate([self._rng.permutation(rows) for _ in range(passes)])
        batches = objective.tensor(order[: batch_size * len(paces)]).split(batch_size)
        per_importance = float(1 / (batch_size * objective.importance[rows].mean()))
        total = torch.zeros((), device=objective.device)
        for batch, pace in zip(batches, paces.tolist(), strict=True):
            torch.mul(self._penalty_slope, self._parameters, out=objective.gradient)
            own = batch[self._rank :: self._processes]
            if len(own):
                total += objective.squared_error(own, gradient_scale=per_importance)
            self._step(pace)
        if self._processes > 1:
            distributed.all_reduce(total)
        return _finite(total.item() * per_importance / len(paces))

    def _step(self, pace: float) -> None:
        """Adam's step, on the objective's gradient summed over the processes.

        It is written out: torch's optimizer takes seconds to import, and longer to call than this.
        """
        gradient = self._objective.gradient
        if self._processes > 1:
            distributed.all_reduce(gradient)
        self._steps_taken += 1
        self._first_moment.lerp_(gradient, 1 - _BETA_1)
        self._second_moment.lerp_(gradient.square_(), 1 - _BETA_2)
        # The moments start at zero, and so far have reached these shares of their true size.
        first_share = 1 - _BETA_1**self._steps_taken
        spread_share = math.sqrt(1 - _BETA_2**self._steps_taken)
        spread = torch.sqrt(self._second_moment, out=gradient).add_(_EPSILON * spread_share)
        size = self._objective.learning_rate * pace * spread_share / first_share
        self._parameters.addcdiv_(self._first_moment, spread, value=-size)

    def _loss_on(self, rows: Array) -> float:
        """The weighted mean squared error on the rows, with no penalty."""
        objective = self._objective
        batches = objective.tensor(rows).split(objective.batch_size)
        squares = sum(objective.squared_error(batch).item() for batch in batches)
        return _finite(squares / objective.importance[rows].sum())


def _finite(loss: float) -> float:
    if not math.isfinite(loss):
        raise DataError("The training loss is not a number. Lower model.learning_rate.")
    return float(loss)
