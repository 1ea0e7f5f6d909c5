"""Brings the `scorecard` table up to date with the departures that have flown."""

from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.pipeline.changes.scores import days_to_score, flown_with_fingerprints
from ddbp_spark.pipeline.runtime.columns import day_in, departure_in, departure_in_sql
from ddbp_spark.pipeline.runtime.failures import first_line
from ddbp_spark.pipeline.runtime.parts import in_few_files
from ddbp_spark.pipeline.runtime.tables import CONTROLS_HISTORY, SCORECARD
from ddbp_spark.pipeline.sources.columns import is_past
from ddbp_spark.pipeline.stages.inherit import with_inherited_log
from ddbp_spark.pipeline.stages.score import score_departures
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.observing import Observed


def update_scorecard(job: Context, observed: Observed) -> None:
    """No price depends on it, so a failure is only a note. The next run scores those dates too."""
    try:
        _update(job, observed)
    except Exception as error:
        job.result.notes.append(f"The scorecard is not up to date: {first_line(error)}")


def _update(job: Context, observed: Observed) -> None:
    config, tables, demand = job.config, job.tables, observed.demand
    if not tables.exists(CONTROLS_HISTORY):
        return
    # Not pinned to a version: tonight's commit changes none of these rows, but may hide the last.
    controls = tables.read(CONTROLS_HISTORY).where(
        is_past(config) & (F.col("time_unit") == config.time_unit)
    )
    scope = observed.scope.holding(job.holds.resources)
    stored = scope.inside(tables.read(SCORECARD)) if tables.exists(SCORECARD) else None
    first = controls.select(F.min("departure")).collect()[0][0]
    if stored is None and first is None:
        return
    with progress.stage("Scoring the departures that have flown"):
        controls = with_inherited_log(controls, config)
        since = F.col("departure") >= F.lit(first or config.as_of)
        departures = scope.inside(observed.changes.all_departures).where(since)
        flown = job.cache.keep_flat(flown_with_fingerprints(departures, controls, config))
        if not (days := days_to_score(flown, stored)):
            return
        # If those dates are only gone from the history, any other's demand gives the columns.
        in_history = (days & demand.work.keys()) or {max(demand.work)}
        rows = score_departures(
            flown.where(departure_in(days)),
            demand.on(in_history).where(day_in(in_history)),
            controls.where(departure_in(days)),
            observed.history.bookings.dimensions,
            sum(demand.work[day] for day in in_history),
            config,
        )
        files = in_few_files(rows, len(days) * len(observed.history.resources))
        tables.write(SCORECARD, files, f"{departure_in_sql(days)} AND {scope.sql or 'true'}")
    job.note_tables(SCORECARD)
