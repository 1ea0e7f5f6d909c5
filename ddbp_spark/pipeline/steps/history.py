"""From the sources to the history: every booking accounted for, and every departure listed."""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Row, SparkSession

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.aside import meanwhile
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import is_past
from ddbp_spark.pipeline.stages.departures import list_departures
from ddbp_spark.pipeline.stages.leave_out import leave_out
from ddbp_spark.pipeline.steps.accepted import Accepted, read_accepted
from ddbp_spark.pipeline.steps.advice import history_notes
from ddbp_spark.pipeline.steps.bookings import Bookings, read_bookings
from ddbp_spark.pipeline.steps.quality import check_history, summarise_resources
from ddbp_spark.pipeline.steps.window import Window, find_window
from ddbp_spark.results import RunResult


@dataclass(frozen=True)
class History:
    bookings: Bookings
    schedule: DataFrame | None
    accepted: Accepted | None  # what the last accepted run stored
    window: Window
    departures: DataFrame  # as `list_departures` and `leave_out` give them
    resources: list[Row]  # as `summarise_resources` gives them
    notes: list[str]

    def describe(self, result: RunResult, config: Config) -> None:
        """Put the history's figures and notes in a command's result."""
        result.rows = self.bookings.counts
        result.resources = sum(row.observed > 0 for row in self.resources)
        result.departures = sum(row.observed for row in self.resources)
        result.sold_out = sum(row.sold_out for row in self.resources)
        result.notes += self.window.pinned_notes(config) + self.notes


def read_history(
    spark: SparkSession, plan: ChangePlan, schedule: DataFrame | None, cache: Cache
) -> History:
    """Read the bookings and list the departures. Raises DataError if they cannot be used."""
    config, tables = plan.config, plan.tables
    with (
        progress.stage("Reading the bookings"),
        meanwhile(lambda: read_accepted(tables, config, cache) if tables else None) as accepted,
    ):
        bookings = read_bookings(spark, plan, cache, schedule.columns if schedule else ())
        bookings.check_rejects(config)
        history = history_of(bookings, schedule, config, cache, accepted.result())
    progress.log.info("%s", bookings.counts)
    return history


def history_of(
    bookings: Bookings,
    schedule: DataFrame | None,
    config: Config,
    cache: Cache,
    accepted: Accepted | None = None,
) -> History:
    """List and check the departures of bookings that have been read."""
    summary, dimensions = bookings.summary, bookings.dimensions
    known = accepted.first_sales if accepted else {}
    earlier_sales = known if config.bookings.rolling else {}
    listed = list_departures(summary.booked, schedule, config, dimensions, cache, earlier_sales)
    window = find_window(summary, listed, accepted, config)
    departures = leave_out(listed, window.coverage, config)
    resources = summarise_resources(departures.where(is_past(config)), config, dimensions)
    check_history(resources, config, dimensions, known)
    advice = history_notes(resources, config, window.coverage, dimensions)
    notes = bookings.notes + window.notes(config) + advice
    return History(bookings, schedule, accepted, window, departures, resources, notes)
