"""Reads the bookings, and prorates and summarises the dates that the change plan selects."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame, SparkSession

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.changes.bookings import BookingChanges, Selection
from ddbp_spark.pipeline.changes.fingerprints import summary_of
from ddbp_spark.pipeline.changes.memo import Memo
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.bookings import read_rows
from ddbp_spark.pipeline.sources.opened import FILE
from ddbp_spark.pipeline.sources.overlaps import overlap_notes, with_sample
from ddbp_spark.pipeline.stages.prorate import prorate, to_legs
from ddbp_spark.pipeline.stages.summarise import Summary
from ddbp_spark.pipeline.steps.accounts import Shares, count_rows
from ddbp_spark.pipeline.steps.rejects import advice_on, check_rejects, list_rejects
from ddbp_spark.results import RowCounts


@dataclass(frozen=True)
class Bookings:
    dimensions: list[str]  # units; or weight, volume or both
    version: str  # of the source
    changes: BookingChanges
    summary: Summary  # of every date
    counts: RowCounts
    shares: Shares
    rejects: DataFrame
    entries: dict[str, str]  # each field that was found, and its column or expression
    notes: list[str]
    # The prorated legs that depart on the given days, or with None on any. Legs of other dates
    # may come with them.
    legs_on: Callable[[Collection[int] | None], DataFrame]

    def all_legs(self) -> DataFrame:
        """The prorated legs of every departure date."""
        return self.legs_on(None)

    def memo(self, name: str) -> Memo | None:
        """For a later stage, if the bookings are many enough to be remembered themselves."""
        return replace(self.changes.memo, name=name) if self.changes.memo else None

    def check_rejects(self, config: Config) -> None:
        """Raise DataError if there are no rows, or too many unusable ones."""
        check_rejects(self.rejects, self.counts, self.shares, self.entries, config)


def read_bookings(
    spark: SparkSession, plan: ChangePlan, cache: Cache, scheduled: Collection[str] = ()
) -> Bookings:
    """`scheduled` names the fields that the schedule gives, so that the bookings need not."""
    config = plan.config
    source = read_rows(spark, config, cache, scheduled)
    changes = plan.bookings(source.contents, source.reading, cache)
    prorated = _prorated(changes.selected, config, cache)
    fresh = summary_of(prorated, config, source.dimensions)
    summary = changes.merge(fresh, cache)
    counts, shares, notes = count_rows(summary.fates, config)
    rejects = list_rejects(source.frame, summary.spoilt, counts)
    notes += source.notes + advice_on(counts)
    if source.may_overlap:
        notes += overlap_notes(prorated, changes.selected.size, "booking_id" in source.entries)

    def legs_on(days: Collection[int] | None) -> DataFrame:
        if changes.covers(days):
            return to_legs(prorated, config)
        # More than the bookings changed: a capacity, say.
        return to_legs(_prorated(changes.rows_for(days, summary), config, cache), config)

    return Bookings(
        dimensions=source.dimensions,
        version=source.version,
        changes=changes,
        summary=summary,
        counts=counts,
        shares=shares,
        rejects=rejects,
        entries=source.entries,
        notes=notes,
        legs_on=legs_on,
    )


def _prorated(selection: Selection, config: Config, cache: Cache) -> DataFrame:
    rows, size = selection
    if FILE in rows.columns:  # the exports may overlap, and the cached rows tell with no new scan
        rows = with_sample(rows, size)
    return cache.keep(prorate(rows, config, size))
