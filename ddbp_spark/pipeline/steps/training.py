"""Fits the model on the pooled examples, in one process or in several."""

from dataclasses import replace
from typing import Any

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS
from ddbp_spark.model.fitting import Fit, feedback_settings, fit
from ddbp_spark.pipeline.stages.pool import Pooled


def fit_model(pooled: Pooled, config: Config, champion: Estimator | None) -> Fit:
    own_alphas = config.feedback.alpha_by_resource.keys() if config.feedback else set()
    if not config.schedule and (
        unknown := sorted(own_alphas - set(pooled.examples.cells["resource"]))
    ):
        raise DataError(
            f"feedback.alpha_by_resource names {a_few(unknown)}, which has no history. "
            "Check the spelling."
        )
    start = champion if config.model.warm_start else None
    arguments = (pooled.examples, pooled.pooling, config.model, config.covariates, start)
    if config.model.processes > 1 and config.model.kind != "mean":
        found = _fit_in_processes(config.model.processes, arguments)
    else:
        found = fit(*arguments)
    dimensions = set(pooled.examples.cells["dimension"]) - {UNITS}
    estimator = replace(
        found.estimator,
        time_unit=pooled.time_unit,
        buckets={name: config.cargo.edges(name) for name in sorted(dimensions)},
        feedback=feedback_settings(config.feedback),
    )
    return replace(found, estimator=estimator)


def _fit_in_processes(processes: int, arguments: tuple[Any, ...]) -> Fit:
    import torch
    from pyspark.ml.torch.distributor import TorchDistributor

    from ddbp_spark.model.training import in_process_group

    progress.tick(f"training in {processes} processes")
    use_gpu = torch.cuda.device_count() >= processes
    distributor = TorchDistributor(processes, local_mode=True, use_gpu=use_gpu)
    result: Any = distributor.run(in_process_group, fit, *arguments)
    return result
