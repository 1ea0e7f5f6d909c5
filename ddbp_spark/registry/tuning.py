"""Tracks a search for settings, with a nested MLflow run for each trial."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.model.examples import Examples, Pooling
from ddbp_spark.model.fitting import Fit
from ddbp_spark.model.search import Choice, search
from ddbp_spark.registry.tracking import Tracker
from ddbp_spark.results import TuneResult


def tune(
    examples: Examples,
    pooling: Pooling,
    base: ModelSettings,
    trials: int,
    tracker: Tracker,
    run_id: str,
) -> TuneResult:
    """Run `model.search.search`, and log each trial under the run `run_id` and the best in it."""

    @contextmanager
    def nested_run(number: int, choice: Choice) -> Iterator[Callable[[Fit], None]]:
        with tracker.run(f"trial {number}", parent=run_id) as trial_id:

            def log_fit(found: Fit) -> None:
                metrics = {"validation_error": found.validation_error}
                tracker.log(trial_id, metrics=metrics, curves=found.losses)

            tracker.log(trial_id, choice)
            yield log_fit

    best = search(examples, pooling, base, trials, nested_run)
    params = {f"best.{name}": value for name, value in best.choice.items()}
    tracker.log(run_id, params, {"validation_error": best.validation_error})
    return TuneResult(best.choice, best.validation_error, best.baseline_error, run_id)
