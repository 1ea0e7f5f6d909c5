"""Searches the space of the paper's Table 1 with Optuna, for the best settings of `kind: paper`."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import optuna

from ddbp_spark import progress
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.errors import DataError
from ddbp_spark.model.examples import Examples, Pooling
from ddbp_spark.model.fitting import Fit, fit
from ddbp_spark.model.kinds.paper import Paper

Choice = dict[str, object]  # keys of the config's `model` section
# Given a trial's number and choice, a block around its training. The block yields a function, which
# is called with the fit unless training diverged.
Watcher = Callable[[int, Choice], AbstractContextManager[Callable[[Fit], None]]]

_LAYER_SIZES = [4, 8, 16, 32, 64, 128, 256, 512]
_OPTIONS: dict[str, list[Any]] = {
    "batch_size": [32, 64, 128, 256, 500],
    "learning_rate": [0.001, 0.01, 0.1],
    "regularization": [0.0, 0.001, 0.01, 0.1],
    "output_activation": ["relu", "softplus"],
}
_PAPERS_TRIAL = {
    "depth": 3,
    "units0": 512,
    "units1": 8,
    "units2": 32,
    "batch_size": 128,
    "learning_rate": 0.001,
    "regularization": 0.001,
    "output_activation": "softplus",
}


@dataclass(frozen=True)
class Outcome:
    """A trial's settings, and the errors of their `Fit`."""

    choice: Choice
    validation_error: float
    baseline_error: float


def search(
    examples: Examples, pooling: Pooling, base: ModelSettings, trials: int, watch: Watcher
) -> Outcome:
    """The best of `trials` changes to the `base` settings.

    The first trial is the paper's own choice, so the best is never worse than that. Raises
    `DataError` if there are too few dates to validate on, or if every trial diverges.
    """
    if pooling.validation_from >= pooling.holdout_from:
        raise DataError("Tuning needs departures on at least three dates, to validate on some.")
    outcomes: dict[int, Outcome] = {}

    def validation_error(trial: optuna.Trial) -> float:
        choice = _suggest(trial)
        progress.tick(f"trial {trial.number + 1} of {trials}")
        with watch(trial.number, choice) as record:
            try:
                found = fit(examples, pooling, base.model_copy(update=choice))
            except DataError:  # it diverged
                return math.inf
            record(found)
        if found.validation_error is None or found.baseline_error is None:
            return math.inf
        outcomes[trial.number] = Outcome(choice, found.validation_error, found.baseline_error)
        return found.validation_error

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=base.seed))
    study.enqueue_trial(_PAPERS_TRIAL)
    study.optimize(validation_error, trials)
    if not math.isfinite(study.best_value):
        raise DataError("No trial gave a validation error. Check the observations.")
    return outcomes[study.best_trial.number]


def _suggest(trial: optuna.Trial) -> Choice:
    depth = trial.suggest_int("depth", 2, 4)
    layers = [trial.suggest_categorical(f"units{layer}", _LAYER_SIZES) for layer in range(depth)]
    others = {name: trial.suggest_categorical(name, options) for name, options in _OPTIONS.items()}
    return {"kind": Paper.name, "layers": layers, **others}
