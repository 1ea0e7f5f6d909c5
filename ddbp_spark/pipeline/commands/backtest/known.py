"""The bookings and the log of prices, as they stood on an earlier night."""

from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.core.lead_times import at_last_hour
from ddbp_spark.pipeline.changes.bookings import BookingChanges
from ddbp_spark.pipeline.changes.fingerprints import summary_of
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import is_past
from ddbp_spark.pipeline.sources.fields import Reading
from ddbp_spark.pipeline.sources.opened import FILE
from ddbp_spark.pipeline.stages.book import tonights_lead_time
from ddbp_spark.pipeline.stages.prorate import prorate, to_legs
from ddbp_spark.pipeline.steps.bookings import Bookings, read_bookings
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.restoring import logged_prices


@dataclass(frozen=True)
class _KeepingRows(ChangePlan):
    """Selects every row, and caches them, since each training starts from them again."""

    def bookings(self, rows: DataFrame, reading: Reading | None, cache: Cache) -> BookingChanges:
        return super().bookings(cache.keep_flat(rows), reading, cache)


def read_once(job: Context, config: Config) -> Bookings:
    """The whole export, which `known_at` can wind back without going to the source."""
    scheduled = job.schedule.columns if job.schedule else ()
    with progress.stage("Reading the bookings"):
        plan = _KeepingRows(config)
        bookings = read_bookings(job.spark, plan, job.cache, scheduled)
        bookings.check_rejects(config)
    progress.log.info("%s", bookings.counts)
    return bookings


def known_at(bookings: Bookings, config: Config, cache: Cache) -> Bookings:
    """Without the bookings and cancellations from the start of the config's `as_of` on.

    Rows are wound back before they are prorated: a return flight that is cancelled later must not
    hand its share of the fare to the flight out. The counts and notes stay those of the whole.
    """

    def is_later(lead_time: str) -> Column:
        not_yet = at_last_hour(tonights_lead_time(config), config.units_per_day)
        return F.coalesce(F.col(lead_time) <= not_yet, F.lit(False))

    rows, size = bookings.changes.selected
    rows = rows.drop(FILE).where(~is_later("lead_time"))
    rows = rows.withColumn("cancel_lead", F.when(~is_later("cancel_lead"), F.col("cancel_lead")))
    prorated = cache.keep_flat(prorate(rows, config, size))
    summary = summary_of(prorated, config, bookings.dimensions)
    summary = summary._replace(booked=cache.keep_flat(summary.booked))
    return replace(bookings, summary=summary, legs_on=lambda _: to_legs(prorated, config))


def log_known_at(job: Context, config: Config, cache: Cache) -> DataFrame | None:
    """The logged bid prices of the departures that had left by the config's `as_of`."""
    log = logged_prices(job.tables, config, cache)
    return None if log is None else log.where(is_past(config))
