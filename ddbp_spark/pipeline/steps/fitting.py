"""Pools observations into examples, and fits the model on them in one process or in several."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS, Examples, Pooling
from ddbp_spark.model.feedback import feedback_settings
from ddbp_spark.model.fitting import Fit, fit, needs_torch
from ddbp_spark.pipeline.changes.cells import CellChanges, observation_checksums
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.stages.leave_out import is_for_training
from ddbp_spark.pipeline.stages.pool import lay_out_cells, pool_cells


@dataclass(frozen=True)
class Pooled:
    examples: Examples  # on the driver; bounded in size, but for 12 bytes a departure
    pooling: Pooling
    time_unit: str
    changes: CellChanges
    cells: DataFrame

    def store(self) -> None:
        """Remember the cells for the next run."""
        self.changes.store(self.cells)


def pool_observations(observations: DataFrame, plan: ChangePlan, cache: Cache) -> Pooled:
    """Training examples for the plan's kind of model. Only the cells that changed are pooled.

    Stored observations may be of dates that tonight's config excludes, or has not reached.
    """
    observations = observations.where(is_for_training(plan.config))
    layout = lay_out_cells(observations, plan.config.model, observation_checksums())
    changes = plan.cells(observations, layout)
    fresh = None
    if changes.observations is not None:
        fresh = pool_cells(changes.observations, layout, changes.values)
    cells = changes.merge(fresh, cache)
    table = collect_arrow(cells, "resource", "day")
    examples = Examples.from_arrow(table, layout.dcps, layout.pooling.precision)
    return Pooled(examples, layout.pooling, layout.time_unit, changes, cells)


def fit_model(
    pooled: Pooled, config: Config, champion: Estimator | None, held: Collection[str] = ()
) -> Fit:
    """A fitted estimator with the config's units and feedback. `champion` serves a warm start.

    The resources that a guard `held` may be missing from the examples.
    """
    _check_alpha_names(pooled, config, held)
    start = champion if config.model.warm_start else None
    arguments = (
        pooled.examples,
        pooled.pooling,
        config.model,
        config.covariates,
        start,
        config.holidays,
    )
    if config.model.processes > 1 and needs_torch(config.model.kind):
        found = _fit_in_processes(config.model.processes, arguments)
    else:
        found = fit(*arguments)
    cargo_dimensions = set(pooled.examples.cells["dimension"]) - {UNITS}
    estimator = replace(
        found.estimator,
        time_unit=pooled.time_unit,
        buckets={name: config.cargo.edges(name) for name in sorted(cargo_dimensions)},
        feedback=feedback_settings(config.feedback),
    )
    return replace(found, estimator=estimator)


def _check_alpha_names(pooled: Pooled, config: Config, held: Collection[str]) -> None:
    if config.feedback is None or config.schedule:  # with a schedule, a resource may be new
        return
    named = config.feedback.alpha_by_resource.keys() - set(held)
    if unknown := sorted(named - set(pooled.examples.cells["resource"])):
        raise DataError(
            f"feedback.alpha_by_resource names {a_few(unknown)}, which has no history. "
            "Check the spelling."
        )


def _fit_in_processes(processes: int, arguments: tuple[Any, ...]) -> Fit:
    import torch
    from pyspark.ml.torch.distributor import TorchDistributor

    from ddbp_spark.model.training import in_process_group

    progress.tick(f"training in {processes} processes")
    use_gpu = torch.cuda.device_count() >= processes
    distributor = TorchDistributor(processes, local_mode=True, use_gpu=use_gpu)
    result: Any = distributor.run(in_process_group, fit, *arguments)
    return result
