"""Gradient descent in torch, with early stopping on the latest departures."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import torch
from torch import distributed
from torch.optim.adam import adam

from ddbp_spark import progress
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import DataError
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import HOLDOUT, TRAIN, VALIDATION, Examples
from ddbp_spark.model.objectives import MonotoneObjective, Objective, PaperObjective

T = TypeVar("T")
_VALIDATION_BATCHES = 16
_ADAM: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "weight_decay": 0.0}


def train(
    model: Estimator, examples: Examples, settings: ModelSettings, warm: bool
) -> tuple[Estimator, Estimator, list[dict[str, float]]]:
    """The model at its best validation error, the model to publish, and the losses by epoch.

    `monotone` goes on to train on the validation dates too: they are the most recent, and the
    most like the future. `paper` stops where the paper does. Neither sees the holdout.
    """
    rng = np.random.default_rng(settings.seed)
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    kind = MonotoneObjective if model.kind == "monotone" else PaperObjective
    objective = kind(model, examples, settings, rng, device, warm)
    with _tuned_for(objective):
        descent = _Descent(objective, rng)
        epochs = 0 if warm else descent.until_validation_stalls(settings)
        validated = descent.estimator(model)
        if model.kind == "monotone":
            descent.settle(max(epochs // 2, 2 if warm else 10))
        final = descent.estimator(model)
    return final if warm else validated, final, descent.losses


def in_process_group(function: Callable[..., T], *arguments: object) -> T:
    """Run under torchrun. The processes share each batch, and sum their gradients."""
    on_gpus = torch.cuda.device_count() >= int(os.environ["WORLD_SIZE"])
    if on_gpus:
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
    distributed.init_process_group("nccl" if on_gpus else "gloo")
    try:
        return function(*arguments)
    finally:
        distributed.destroy_process_group()


@contextmanager
def _tuned_for(objective: Objective) -> Iterator[None]:
    """On small tensors, handing work to other threads costs more than it saves."""
    threads = torch.get_num_threads()
    torch.set_num_threads(threads if objective.is_large else 1)
    torch.set_flush_denormal(True)  # decayed weights get there, and are a hundred times slower
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)


class _Descent:
    def __init__(self, objective: Objective, rng: np.random.Generator) -> None:
        self.objective, self.rng = objective, rng
        self.parameters = [each for each in objective.weights.values() if each.requires_grad]
        self.moments = [[torch.zeros_like(each) for each in self.parameters] for _ in range(2)]
        self.steps_taken = [torch.zeros((), device=objective.device) for _ in self.parameters]
        self.losses: list[dict[str, float]] = []
        grouped = distributed.is_available() and distributed.is_initialized()
        self.rank = distributed.get_rank() if grouped else 0
        self.ranks = distributed.get_world_size() if grouped else 1

    def estimator(self, model: Estimator) -> Estimator:
        weights = self.objective.weights
        learnt = {name: each.detach().cpu().double().numpy() for name, each in weights.items()}
        return replace(model, weights=model.weights | learnt)

    def until_validation_stalls(self, settings: ModelSettings) -> int:
        """Train, go back to the best epoch, and return its number."""
        rows = np.flatnonzero(self.objective.split == TRAIN)
        held = np.flatnonzero(self.objective.split == VALIDATION)
        held = self.rng.permutation(held)[: _VALIDATION_BATCHES * self.objective.batch_size]
        best, best_epoch, best_weights = math.inf, 0, []
        for epoch in range(1, settings.max_epochs + 1):
            loss = self._epoch(rows, np.ones(self.objective.steps(len(rows))))
            error = self._error(held) if len(held) else loss
            self.losses.append({"train_loss": loss, "validation_loss": error})
            progress.tick(f"epoch {epoch}, validation error {math.sqrt(error):.4f}")
            if error < best * (1 - 1e-3):
                best, best_epoch = error, epoch
                best_weights = [each.detach().clone() for each in self.parameters]
            elif epoch - best_epoch >= settings.patience:
                break
        for parameter, value in zip(self.parameters, best_weights, strict=True):
            parameter.data.copy_(value)
        return best_epoch

    def settle(self, epochs: int) -> None:
        """Train on all but the holdout while the step size falls to zero."""
        rows = np.flatnonzero(self.objective.split < HOLDOUT)
        pace = np.linspace(1, 0, epochs * self.objective.steps(len(rows)), endpoint=False)
        for epoch, part in enumerate(np.split(pace, epochs)):
            self.losses.append({"train_loss": self._epoch(rows, part)})
            progress.tick(f"final epoch {epoch + 1} of {epochs}")

    def _epoch(self, rows: Array, pace: Array) -> float:
        size = min(self.objective.batch_size, len(rows))
        rounds = -(-size * len(pace) // len(rows))
        order = np.concatenate([self.rng.permutation(rows) for _ in range(rounds)])
        share = size * self.objective.importance[rows].mean()
        total = torch.zeros((), device=self.parameters[0].device)
        for step, factor in enumerate(pace):
            own = order[step * size : (step + 1) * size][self.rank :: self.ranks]
            loss = self.objective.squares(own) / share if len(own) else total * 0
            total += loss.detach()
            self._step(loss + self.objective.penalty() / self.ranks, factor)
        if self.ranks > 1:
            distributed.all_reduce(total)
        return _finite(total.item() / len(pace))

    def _step(self, loss: torch.Tensor, pace: float) -> None:
        gradients = list(torch.autograd.grad(loss, self.parameters, materialize_grads=True))
        if self.ranks > 1:
            flat = torch.cat([each.ravel() for each in gradients])
            distributed.all_reduce(flat)
            parts = flat.split([each.numel() for each in gradients])
            gradients = [part.view_as(each) for part, each in zip(parts, gradients, strict=True)]
        # Adam as a function: the optimizer class imports torch's compiler, which takes seconds.
        with torch.no_grad():
            adam(
                self.parameters,
                [each.contiguous() for each in gradients],
                self.moments[0],
                self.moments[1],
                [],
                self.steps_taken,
                fused=True,
                amsgrad=False,
                maximize=False,
                lr=float(self.objective.learning_rate * pace),
                **_ADAM,
            )

    def _error(self, rows: Array) -> float:
        batches = np.array_split(rows, -(-len(rows) // self.objective.batch_size))
        with torch.no_grad():
            squares = sum(self.objective.squares(batch).item() for batch in batches)
        return _finite(squares / self.objective.importance[rows].sum())


def _finite(loss: float) -> float:
    if not math.isfinite(loss):
        raise DataError("The training loss is not a number. Lower model.learning_rate.")
    return float(loss)
