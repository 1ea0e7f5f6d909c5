"""Trains a challenger, has the gate judge it, and later registers it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pyspark.sql import DataFrame

from ddbp_spark import progress
from ddbp_spark.errors import a_few
from ddbp_spark.guards.findings import Finding
from ddbp_spark.guards.gate import Verdict, judge
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import HOLDOUT, Examples
from ddbp_spark.model.feedback import with_alphas_of
from ddbp_spark.model.fitting import Fit
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.stages.leave_out import is_for_training
from ddbp_spark.pipeline.steps.allowing import learn_allowance, with_tonights_book
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.fitting import Pooled, fit_model, pool_observations
from ddbp_spark.pipeline.steps.inheriting import inherit_observations, inherits_alike
from ddbp_spark.pipeline.steps.retrying import register_once, version_to_start_from
from ddbp_spark.registry.version import Version


@dataclass(frozen=True)
class Challenger:
    fit: Fit
    verdict: Verdict
    pooled: Pooled
    champion: Version | None
    start: Version | None  # the version that was offered for a warm start

    @property
    def model(self) -> Estimator:
        return self.fit.estimator


def train_challenger(
    job: Context, observations: DataFrame, book: DataFrame | None, champion: Version | None
) -> Challenger:
    """Fit a model, and hold the run if it fails the gate. Nothing is registered yet.

    With rows of the `book` table, the model allows for cancellations.
    """
    config, start = job.config, version_to_start_from(job, champion)
    with progress.stage("Training"):
        observations = inherit_observations(job, observations, champion)
        pooled = pool_observations(observations, job.plan, job.cache)
        earlier = start.estimator if start and inherits_alike(job, start) else None
        fit = fit_model(pooled, config, earlier, job.holds.resources)
        if book is not None:
            note = job.result.notes.append
            model = replace(fit.estimator, allowance=learn_allowance(book, config, note))
            fit = replace(fit, estimator=with_tonights_book(model, book, config, note))
        examples_from = partial(_examples_from, job, pooled, observations)
        verdict = judge(fit.estimator, champion, examples_from, config.gate.tolerance)
    if not verdict.passed:
        job.holds.add([Finding("gate", None, verdict.reason, "Check the new data and settings.")])
    challenger = Challenger(fit, verdict, pooled, champion, start)
    _describe(job, challenger)
    return challenger


def register_challenger(job: Context, challenger: Challenger) -> Version:
    """Log the training, and register the model as the challenger, whatever the guards said."""
    fit, verdict, model = challenger.fit, challenger.verdict, challenger.model
    metrics = {
        "validation_error": fit.validation_error,
        "mean_baseline_error": fit.baseline_error,
        "gate_challenger_error": verdict.challenger_error,
        "gate_champion_error": verdict.champion_error,
    }
    metrics |= row_metrics(job)
    if model.allowance and len(calibration := model.allowance.calibration):
        units, expected, showed = calibration.T
        metrics["survival_error"] = float(np.average(np.abs(expected - showed), weights=units))
    facts = {"dcps_used": model.dcps, "gate": verdict.reason, "warm": fit.warm_started}
    job.registry.log(job.run_id, facts, metrics, fit.losses)
    if challenger.champion and not job.holds.stop_the_run:
        # The registered model serves a held resource too, whose alpha may be the fault.
        earlier = challenger.champion.estimator.feedback
        model = replace(
            model, feedback=with_alphas_of(job.holds.resources, earlier, model.feedback)
        )
    job.tables.require_sole_writer()
    version = register_once(job, model, challenger.start if fit.warm_started else None)
    job.note_version(version)
    return version


def row_metrics(job: Context) -> dict[str, float]:
    """What became of the input's rows, if the command read any."""
    rows, fates = job.result.rows, ("read", "used", "filtered", "rejected")
    return {f"rows_{fate}": getattr(rows, fate) for fate in fates} if rows else {}


def describe_model(job: Context, model: Estimator) -> None:
    """Put what the model is made of in the command's result."""
    result = job.result
    result.model_kind, result.dcps, result.features = model.kind, model.dcps, model.feature_names
    if model.young_resources:
        result.notes.append(
            f"{a_few(model.young_resources)}: little history so far, so the prices lean on those "
            "of the most similar resources."
        )


def _examples_from(
    job: Context, pooled: Pooled, observations: DataFrame, first_day: int
) -> Examples | None:
    """The examples of the departures from `first_day` on, or None if there are none."""
    if first_day == pooled.pooling.holdout_from:
        rows = np.flatnonzero(pooled.examples.cells["split"] == HOLDOUT)
        return pooled.examples.take(rows) if len(rows) else None
    later = observations.where(is_for_training(job.config) & (day_number() >= first_day))
    if later.isEmpty():
        return None
    return pool_observations(later, ChangePlan(job.config), job.cache).examples


def _describe(job: Context, challenger: Challenger) -> None:
    result, fit = job.result, challenger.fit
    result.validation_error, result.baseline_error = fit.validation_error, fit.baseline_error
    result.gate = (
        f"{'would be' if job.dry_run else 'now'} the champion: {challenger.verdict.reason}"
    )
    result.notes += fit.notes
    describe_model(job, challenger.model)
    if challenger.start and not fit.warm_started:
        result.notes.append("The champion no longer suits the data: no warm start.")
