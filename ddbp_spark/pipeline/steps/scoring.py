"""Brings the `scorecard` table up to date with the departures that have flown."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.pipeline.changes.scores import days_to_score, flown_with_fingerprints
from ddbp_spark.pipeline.runtime.aside import meanwhile
from ddbp_spark.pipeline.runtime.columns import day_in, departure_in, departure_in_sql
from ddbp_spark.pipeline.runtime.tables import CONTROLS_HISTORY, SCORECARD
from ddbp_spark.pipeline.sources.columns import is_past
from ddbp_spark.pipeline.stages.score import score_departures
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.observing import Observed


class _Scores(NamedTuple):
    rows: DataFrame
    replaced: str  # a condition on the stored rows


@contextmanager
def scoring(job: Context, observed: Observed) -> Iterator[None]:
    """Score first, and commit beside the block, which may store the history that was `observed`:
    the demand may read from the memos that it replaces. The block runs even if scoring fails."""
    try:
        scores = _new_scores(job, observed)
    except Exception:
        yield
        raise
    with meanwhile(lambda: _store(job, scores)):
        yield


def _store(job: Context, scores: _Scores | None) -> None:
    if scores:
        job.tables.write(SCORECARD, scores.rows, scores.replaced)
        job.note_tables(SCORECARD)


def _new_scores(job: Context, observed: Observed) -> _Scores | None:
    """None if the table is up to date."""
    config, tables, demand = job.config, job.tables, observed.demand
    if not tables.exists(CONTROLS_HISTORY):
        return None
    scope = observed.scope.holding(job.holds.resources)
    controls = tables.read(CONTROLS_HISTORY).where(
        is_past(config) & (F.col("time_unit") == config.time_unit)
    )
    stored = scope.inside(tables.read(SCORECARD)) if tables.exists(SCORECARD) else None
    if stored is None and controls.isEmpty():
        return None
    with progress.stage("Scoring the departures that have flown"):
        departures = scope.inside(demand.departures)
        flown = job.cache.keep_flat(
            flown_with_fingerprints(departures, controls, demand.recipe, config)
        )
        if not (days := days_to_score(flown, stored)):
            return None
        # A date that is gone from the history has no demand to ask for.
        with_demand = days & demand.work.keys() or {max(demand.work)}
        rows = score_departures(
            flown.where(departure_in(days)),
            demand.on(with_demand).where(day_in(with_demand)),
            controls.where(departure_in(days)),
            observed.history.bookings.dimensions,
            sum(demand.work[day] for day in with_demand),
            config,
        )
        rows = job.cache.keep(rows)
        count = rows.count()
    return _Scores(
        rows.coalesce(count // 1_000_000 + 1), f"{departure_in_sql(days)} AND {scope.sql or 'true'}"
    )
