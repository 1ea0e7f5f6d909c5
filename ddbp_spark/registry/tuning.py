"""Searches the space of the paper's Table 1 with Optuna, a nested MLflow run for each trial."""

import math
from typing import Any

import optuna

from ddbp_spark import progress
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.errors import DataError
from ddbp_spark.model.examples import Examples, Pooling
from ddbp_spark.model.fitting import fit
from ddbp_spark.registry.tracking import Tracker
from ddbp_spark.results import TuneResult

_UNITS = [4, 8, 16, 32, 64, 128, 256, 512]
_CHOICES: dict[str, list[Any]] = {
    "batch_size": [32, 64, 128, 256, 500],
    "learning_rate": [0.001, 0.01, 0.1],
    "regularization": [0.0, 0.001, 0.01, 0.1],
    "output_activation": ["relu", "softplus"],
}
_PAPERS_CHOICE = {
    "depth": 3,
    "units0": 512,
    "units1": 8,
    "units2": 32,
    "batch_size": 128,
    "learning_rate": 0.001,
    "regularization": 0.001,
    "output_activation": "softplus",
}


def tune(
    examples: Examples,
    pooling: Pooling,
    base: ModelSettings,
    trials: int,
    tracker: Tracker,
    run_id: str,
) -> TuneResult:
    """The first trial is the paper's own choice, so the best is never worse than that."""
    if pooling.validation_from >= pooling.holdout_from:
        raise DataError("Tuning needs departures on at least three dates, to validate on some.")

    def objective(trial: optuna.Trial) -> float:
        depth = trial.suggest_int("depth", 2, 4)
        layers = [trial.suggest_categorical(f"units{layer}", _UNITS) for layer in range(depth)]
        chosen = {"kind": "paper", "layers": layers}
        chosen |= {name: trial.suggest_categorical(name, each) for name, each in _CHOICES.items()}
        progress.tick(f"trial {trial.number + 1} of {trials}")
        with tracker.run(f"trial {trial.number}", parent=run_id) as child:
            tracker.log(child, chosen)
            try:
                found = fit(examples, pooling, base.model_copy(update=chosen))
            except DataError:  # it diverged
                return math.inf
            tracker.log(
                child, metrics={"validation_error": found.validation_error}, curves=found.losses
            )
        trial.set_user_attr("result", (chosen, found.validation_error, found.baseline_error))
        return math.inf if found.validation_error is None else found.validation_error

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=base.seed))
    study.enqueue_trial(_PAPERS_CHOICE)
    study.optimize(objective, trials)
    if not math.isfinite(study.best_value):
        raise DataError("No trial gave a validation error. Check the observations.")
    best, error, baseline = study.best_trial.user_attrs["result"]
    tracker.log(
        run_id, {f"best.{name}": each for name, each in best.items()}, {"validation_error": error}
    )
    return TuneResult(best, error, baseline, run_id)
