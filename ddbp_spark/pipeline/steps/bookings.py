"""Reads the bookings, and prorates and summarises the dates that the change plan selects."""

from collections.abc import Collection
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.changes.bookings import BookingChanges, Selection
from ddbp_spark.pipeline.changes.fingerprints import leg_checksums
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.bookings import read_rows
from ddbp_spark.pipeline.stages.prorate import prorate, to_legs
from ddbp_spark.pipeline.stages.summarise import Summary, summarise
from ddbp_spark.pipeline.steps.accounts import count_rows, list_rejects
from ddbp_spark.results import RowCounts


@dataclass(frozen=True)
class Bookings:
    dimensions: list[str]  # units; or weight, volume or both
    version: str  # of the source
    changes: BookingChanges
    legs: DataFrame  # prorated, of the dates that `changes` covers
    summary: Summary  # of every date
    counts: RowCounts
    rejects: DataFrame
    notes: list[str]


def read_bookings(
    spark: SparkSession, plan: ChangePlan, cache: Cache, scheduled: Collection[str] = ()
) -> Bookings:
    """`scheduled` names the fields that the schedule gives, so that the bookings need not."""
    config = plan.config
    source = read_rows(spark, config, cache, scheduled)
    changes = plan.bookings(source.contents)
    prorated = _prorated(changes.selected, config, cache)
    fresh = summarise(prorated, config, source.dimensions, leg_checksums(source.dimensions))
    summary = changes.merge(fresh, cache)
    counts, notes = count_rows(summary.fates, config)
    rejects = list_rejects(source.frame, summary.spoilt, counts)
    legs = to_legs(prorated, config)
    return Bookings(
        source.dimensions, source.version, changes, legs, summary, counts, rejects, notes
    )


def legs_on(days: Collection[int], bookings: Bookings, config: Config, cache: Cache) -> DataFrame:
    """The prorated legs that depart on `days`. Legs of other dates may come with them."""
    if bookings.changes.covers(days):
        return bookings.legs
    # More than the bookings changed: a capacity, say.
    selection = bookings.changes.rows_for(days, bookings.summary)
    return to_legs(_prorated(selection, config, cache), config)


def _prorated(selection: Selection, config: Config, cache: Cache) -> DataFrame:
    return cache.keep(prorate(selection.rows, config, selection.size))
