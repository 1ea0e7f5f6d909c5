"""From the sources to the history: every booking accounted for, and every departure listed."""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Row, SparkSession

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import is_past
from ddbp_spark.pipeline.stages.departures import list_departures
from ddbp_spark.pipeline.steps.accounts import check_rejects
from ddbp_spark.pipeline.steps.bookings import Bookings, read_bookings
from ddbp_spark.pipeline.steps.quality import check_history, history_notes, summarise_resources
from ddbp_spark.results import RunResult


@dataclass(frozen=True)
class History:
    bookings: Bookings
    schedule: DataFrame | None
    departures: DataFrame  # as `list_departures` gives them
    resources: list[Row]  # as `summarise_resources` gives them
    notes: list[str]

    @property
    def past_departures(self) -> int:
        return sum(row.departures for row in self.resources)

    def describe(self, result: RunResult) -> None:
        """Put the history's figures and notes in a command's result."""
        result.rows, result.resources = self.bookings.counts, len(self.resources)
        result.departures = self.past_departures
        result.sold_out = sum(row.sold_out for row in self.resources)
        result.notes += self.notes


def read_history(
    spark: SparkSession, plan: ChangePlan, schedule: DataFrame | None, cache: Cache
) -> History:
    """Read the bookings and list the departures. Raises DataError if they cannot be used."""
    with progress.stage("Reading the bookings"):
        bookings = read_bookings(spark, plan, cache, schedule.columns if schedule else ())
        check_rejects(bookings.rejects, bookings.counts, plan.config)
        history = history_of(bookings, schedule, plan.config, cache)
    progress.log.info("%s", bookings.counts)
    return history


def history_of(
    bookings: Bookings, schedule: DataFrame | None, config: Config, cache: Cache
) -> History:
    """List and check the departures of bookings that have been read."""
    dimensions = bookings.dimensions
    departures = list_departures(bookings.summary.booked, schedule, config, dimensions, cache)
    resources = summarise_resources(departures.where(is_past(config)), config, dimensions)
    check_history(resources, config, dimensions)
    notes = bookings.notes + history_notes(resources, config, schedule is not None)
    return History(bookings, schedule, departures, resources, notes)
