"""Trains a challenger, has the gate judge it, and registers it with its metrics."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from pyspark.sql import DataFrame

from ddbp_spark import progress
from ddbp_spark.guards.gate import Verdict, judge
from ddbp_spark.model.examples import HOLDOUT, Examples
from ddbp_spark.model.fitting import Fit
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.fitting import Pooled, fit_model, pool_observations
from ddbp_spark.pipeline.steps.observing import stored_observations
from ddbp_spark.registry.version import Version


@dataclass(frozen=True)
class Challenger:
    version: Version
    verdict: Verdict
    losses: list[dict[str, float]]  # by epoch


def train_challenger(job: Context, input_version: str | None = None) -> Challenger:
    """Fit on the stored observations, and register the model whatever the gate says."""
    config, registry = job.config, job.registry
    observations, champion = stored_observations(job), registry.champion()
    with registry.run("train", config) as run_id, progress.stage("Training"):
        inputs = {
            "observations_version": job.tables.version(OBSERVATIONS),
            "input_version": input_version,
        }
        registry.log(run_id, {name: each for name, each in inputs.items() if each is not None})
        pooled = pool_observations(observations, job.plan, job.cache)
        pooled.store()
        fit = fit_model(pooled, config, champion.estimator if champion else None)
        examples_from = partial(_examples_from, job, pooled, observations)
        verdict = judge(fit.estimator, champion, examples_from, config.gate.tolerance)
        _log_training(job, run_id, fit, verdict)
        version = registry.register(run_id, fit.estimator)
    _describe(job, fit, had_champion=champion is not None)
    job.note_version(version)
    return Challenger(version, verdict, fit.losses)


def _examples_from(
    job: Context, pooled: Pooled, observations: DataFrame, first_day: int
) -> Examples | None:
    """The examples of the departures from `first_day` on, or None if there are none."""
    if first_day == pooled.pooling.holdout_from:
        rows = np.flatnonzero(pooled.examples.cells["split"] == HOLDOUT)
        return pooled.examples.take(rows) if len(rows) else None
    later = observations.where(day_number() >= first_day)
    if later.isEmpty():
        return None
    return pool_observations(later, ChangePlan(job.config), job.cache).examples


def _log_training(job: Context, run_id: str, fit: Fit, verdict: Verdict) -> None:
    metrics = {
        "validation_error": fit.validation_error,
        "mean_baseline_error": fit.baseline_error,
        "gate_challenger_error": verdict.challenger_error,
        "gate_champion_error": verdict.champion_error,
    }
    if job.result.rows:
        fates = ("read", "used", "filtered", "rejected")
        metrics |= {f"rows_{fate}": getattr(job.result.rows, fate) for fate in fates}
    facts = {"dcps_used": fit.estimator.dcps, "gate": verdict.reason, "warm": fit.warm_started}
    job.registry.log(run_id, facts, metrics, fit.losses)


def _describe(job: Context, fit: Fit, had_champion: bool) -> None:
    result, model = job.result, fit.estimator
    result.model_kind, result.dcps, result.features = model.kind, model.dcps, model.feature_names
    result.validation_error, result.baseline_error = fit.validation_error, fit.baseline_error
    if job.config.model.warm_start and had_champion and not fit.warm_started:
        result.notes.append("The champion has other resources, DCPs or features: no warm start.")
