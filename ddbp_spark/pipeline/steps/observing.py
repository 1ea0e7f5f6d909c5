"""Runs Algorithm 1 on the departures that changed, and stores the history's tables."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.errors import ConfigError
from ddbp_spark.pipeline.runtime.parts import in_few_files
from ddbp_spark.pipeline.runtime.tables import DEPARTURES, OBSERVATIONS, REJECTS, sql_in
from ddbp_spark.pipeline.stages.departures import as_stored
from ddbp_spark.pipeline.stages.observe import observe
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.demand import PastDemand
from ddbp_spark.pipeline.steps.history import History


def update_observations(job: Context, history: History, demand: PastDemand) -> None:
    """Bring the observations, departures and rejects to what a full rebuild gives."""
    config, tables, bookings = job.config, job.tables, history.bookings
    scope = sql_in("resource", config.resources) if config.resources else None
    with progress.stage("Building observations"):
        if scope and tables.exists(OBSERVATIONS):
            _check_same_dcps(tables.read(OBSERVATIONS).where(f"NOT {scope}"), demand.recipe.dcps)
        changes = job.plan.observations(
            demand.departures, history.past_departures, demand.work, demand.recipe, scope, job.cache
        )
        fresh = None
        if changes.count:
            selected = changes.select(demand.on(changes.work))
            fresh = observe(selected, changes.departures, demand.recipe, changes.work)
        changes.store(tables, fresh)
        departures = as_stored(history.departures, config)
        tables.write(DEPARTURES, in_few_files(departures, history.past_departures), scope)
        tables.write(REJECTS, in_few_files(bookings.rejects, bookings.counts.rejected))
        bookings.changes.store(bookings.summary)  # last, as the summary may read from its memo
    job.cache.release()
    history.describe(job.result)
    job.result.notes += demand.notes
    job.result.dcps, job.result.rebuilt = demand.recipe.dcps, changes.count
    job.note_tables(OBSERVATIONS, DEPARTURES, REJECTS)


def stored_observations(job: Context) -> DataFrame:
    """The observations that a model may learn from: those before `as_of`."""
    return job.tables.snapshot(OBSERVATIONS).where(F.col("departure") < F.lit(job.config.as_of))


def _check_same_dcps(others: DataFrame, dcps: list[int]) -> None:
    lead_times = others.select("lead_time").distinct().collect()
    found = sorted((row.lead_time for row in lead_times), reverse=True)
    if found and found != dcps:
        raise ConfigError(
            f"The other resources were observed at the DCPs {found}, and one model serves them "
            "all. Set dcps to those, or run without `resources`."
        )
