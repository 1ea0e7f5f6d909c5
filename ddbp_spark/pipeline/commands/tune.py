"""`ddbp tune`: searches the paper's hyperparameters on the stored observations."""

from ddbp_spark import progress
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS
from ddbp_spark.pipeline.stages.inherit import with_inherited
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.fitting import pool_observations
from ddbp_spark.registry import tuning
from ddbp_spark.results import TuneResult


def tune(job: Context, trials: int) -> TuneResult:
    settings = job.config.model.model_copy(update={"kind": "paper"})
    plan = ChangePlan(job.config.model_copy(update={"model": settings}))
    with progress.stage("Tuning"):
        observations = with_inherited(job.tables.snapshot(OBSERVATIONS), job.config)
        pooled = pool_observations(observations, plan, job.cache)
        return tuning.tune(
            pooled.examples, pooled.pooling, settings, trials, job.registry, job.run_id
        )
