"""Works out the observations, departures and rejects tables, and later stores them."""

from dataclasses import dataclass, replace

from pyspark.sql import DataFrame

from ddbp_spark import progress
from ddbp_spark.errors import ConfigError
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.changes.observations import ObservationChanges
from ddbp_spark.pipeline.runtime.parts import in_few_files
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BOOK, DEPARTURES, OBSERVATIONS, REJECTS
from ddbp_spark.pipeline.stages.departures import as_stored
from ddbp_spark.pipeline.stages.observe import observe
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.demand import PastDemand, past_demand
from ddbp_spark.pipeline.steps.history import History
from ddbp_spark.pipeline.steps.live_book import LiveBook, count_book


@dataclass(frozen=True)
class Observed:
    """Tonight's history, before anything is stored."""

    observations: DataFrame  # the whole table, as it will be
    departures: DataFrame  # likewise
    book: DataFrame | None  # likewise, if the prices allow for cancellations
    history: History
    live: LiveBook
    scope: Scope
    changes: ObservationChanges
    fresh: DataFrame | None  # the observations that were built
    demand: PastDemand


def observe_history(job: Context, history: History) -> Observed:
    """Run Algorithm 1 on the departures that changed. Nothing is written."""
    config, tables, cache = job.config, job.tables, job.cache
    scope, stored = _scope(job, history), tables.snapshot_if_any(OBSERVATIONS)
    dcps = _dcps_to_keep(job, stored, scope)
    demand = past_demand(history, config, cache, scope, dcps, log=job.logged_prices)
    with progress.stage("Building observations"):
        changes = job.plan.observations(demand.departures, demand.work, demand.recipe, scope, cache)
        fresh = None
        if changes.work:
            selected = changes.select(demand.on(changes.work))
            fresh = cache.keep(observe(selected, changes.departures, demand.recipe, changes.work))
            fresh.count()
    job.result.notes += demand.notes
    job.result.dcps, job.result.rebuilt = demand.recipe.dcps, changes.count
    observations = scope.merged(stored, changes.merge(fresh))
    live = count_book(history, config, cache)
    job.result.notes += live.notes
    listed = as_stored(live.departures, config)
    departures = scope.merged(tables.snapshot_if_any(DEPARTURES), listed)
    book = scope.merged(tables.snapshot_if_any(BOOK), live.rows) if live.rows else None
    return Observed(observations, departures, book, history, live, scope, changes, fresh, demand)


def store_history(job: Context, observed: Observed) -> None:
    """Commit each table, but for the resources that any guard has held."""
    tables, history, bookings = job.tables, observed.history, observed.history.bookings
    scope = observed.scope.holding(job.holds.resources)
    with progress.stage("Storing the history"):
        # The departures go first. Should the job die here, the next run takes their latest dates
        # for new ones, since it finds no observations of them.
        departures = scope.inside(as_stored(observed.live.departures, job.config))
        listed = sum(row.listed for row in history.resources)
        tables.write(DEPARTURES, in_few_files(departures, listed), scope.sql)
        observed.changes.store(tables, observed.fresh, scope)
        if observed.live.rows:
            tables.write(BOOK, scope.inside(observed.live.rows), scope.sql)
            job.note_tables(BOOK)
        tables.write(REJECTS, in_few_files(bookings.rejects, bookings.counts.rejected))
    if job.opening_registry:
        job.log_observations_version(input_version=bookings.version)
    job.note_tables(OBSERVATIONS, DEPARTURES, REJECTS)


def store_memos(observed: Observed) -> None:
    """Last of all, since what was observed may still read from the memos that these replace."""
    bookings = observed.history.bookings
    with progress.stage("Saving work for the next run"):
        for store in observed.demand.memos:
            store()
        bookings.changes.store(bookings.summary)  # after the others, which read the summary


def _scope(job: Context, history: History) -> Scope:
    kept_days = history.window.kept_days(job.config)
    is_linked = job.config.links_departures or job.logged_prices is not None
    if job.holds.resources and is_linked and (accepted := history.accepted):
        # A held resource's bookings would reach the others' demand, so they only gain new dates.
        # Those begin earlier for one that was itself held until tonight.
        first_new = accepted.last_day + 1
        for row in history.resources:
            next_day = accepted.next_days.get(row.resource, first_new)
            if job.scope.covers(row.resource) and day_numbers([row.last])[0] >= next_day:
                first_new = min(first_new, next_day)
        kept_days += (range(accepted.first_day, first_new),)
        job.result.notes.append(
            "While a resource is held, the others gain their new dates, but no corrections of "
            "their stored ones: its bookings would reach their demand."
        )
    return replace(job.scope, kept_days=kept_days)


def _dcps_to_keep(job: Context, stored: DataFrame | None, scope: Scope) -> list[int] | None:
    """The DCPs of the stored rows that stay, if any do: one model serves them and the new ones."""
    if stored is None or scope.sql is None:
        return None
    rows = scope.outside(stored).select("lead_time", "time_unit").distinct().collect()
    if other_unit := {row.time_unit for row in rows} - {job.config.time_unit}:
        raise _cannot_change("time_unit", f"with lead times in {other_unit.pop()}s")
    kept = sorted((row.lead_time for row in rows), reverse=True)
    if kept and job.config.dcps not in (None, kept):
        raise _cannot_change("dcps", f"at the DCPs {kept}")
    return kept or None


def _cannot_change(key: str, stored: str) -> ConfigError:
    return ConfigError(
        f"Stored observations {stored} must stay, and one model serves them all. They are of other "
        f"or held resources, or of dates that the source no longer has. Set {key} to match them, "
        "or change it in a run on the whole history."
    )
