"""Which dates' bookings must be prorated and summarised again.

The memo holds the last run's summary, whose `fates` have checksums of each date's rows.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.core import limits
from ddbp_spark.pipeline.changes import fingerprints, links
from ddbp_spark.pipeline.changes.fingerprints import CHECKSUMS, checksums, differing_days
from ddbp_spark.pipeline.changes.memo import Memo, signature
from ddbp_spark.pipeline.runtime import columns as shared_columns
from ddbp_spark.pipeline.runtime.columns import day_in
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources import columns
from ddbp_spark.pipeline.sources.opened import FILE
from ddbp_spark.pipeline.stages import packs, prorate, summarise
from ddbp_spark.pipeline.stages.summarise import Summary

# With fewer rows, prorating them all again takes less time than finding those that changed.
REMEMBERED_FROM_ROWS = 2_000_000
ROW_HASH = "row_hash"
_SUMMARISED_ROWS_PER_FILE = 20_000_000


class Digest(NamedTuple):
    """One date's rows, in whatever order and files they come."""

    rows: int
    hash_sum: int
    hash_xor: int


class Selection(NamedTuple):
    """Rows for the proration stage, and their number."""

    rows: DataFrame
    size: int


@dataclass(frozen=True)
class AllDates:
    """Every date is prorated. With a `memo`, the summary is stored for the next run."""

    selected: Selection
    memo: Memo | None = None

    def covers(self, days: Collection[int] | None) -> bool:
        """Whether the selected rows give the right legs on `days`. None is every date."""
        return True

    def rows_for(self, days: Collection[int] | None, summary: Summary) -> Selection:
        """Rows that give the right legs on `days`."""
        return self.selected

    def merge(self, fresh: Summary, cache: Cache) -> Summary:
        """The summary of every date, given that of the selected rows."""
        if self.memo:  # each part is read again, to be stored
            return fresh.each(cache.keep_flat)
        return fresh._replace(booked=cache.keep_flat(fresh.booked))

    def store(self, summary: Summary) -> None:
        """Remember the merged summary for the next run."""
        if self.memo:
            _write_memo(self.memo, summary, self.selected.size)


@dataclass(frozen=True)
class StaleDates:
    """Only the `stale` dates are prorated. The others' summary is the `remembered` one.

    Its methods answer the same questions as those of `AllDates`.
    """

    selected: Selection
    memo: Memo
    digests: dict[int, Digest]
    stale: set[int]
    whole: set[int]  # the dates whose legs the selection gives right: the stale ones at least
    remembered: Summary
    all_rows: DataFrame

    def covers(self, days: Collection[int] | None) -> bool:
        return days is not None and self.whole.issuperset(days)

    def rows_for(self, days: Collection[int] | None, summary: Summary) -> Selection:
        days = self.digests.keys() if days is None else days
        return _select(self.all_rows, days, links.spans_of(summary.fates), self.digests)

    def merge(self, fresh: Summary, cache: Cache) -> Summary:
        # The selection also has rows of linked dates, which may lack the rest of their itinerary.
        is_stale = day_in(self.stale)
        fresh = fresh.each(lambda part: cache.keep_flat(part.where(is_stale)))
        pairs = zip(self.remembered, fresh, strict=True)
        return Summary(*(old.where(~is_stale).unionByName(new) for old, new in pairs))

    def store(self, summary: Summary) -> None:
        if self.stale:
            _write_memo(self.memo, summary, _rows_on(self.digests.keys(), self.digests))


BookingChanges = AllDates | StaleDates


def find_booking_changes(rows: DataFrame, config: Config, memo: Memo | None) -> BookingChanges:
    """Compare each date's rows with the memo's digest of them."""
    if memo is None:
        return AllDates(Selection(rows, rows.count()))
    stored, hashed = memo.read(), _with_row_hash(rows, config)
    if stored is None or CHECKSUMS[0] not in _part(stored, "fates").columns:
        size = rows.count()
        if stored is None and size < REMEMBERED_FROM_ROWS:
            return AllDates(Selection(rows, size))
        return AllDates(Selection(hashed, size), memo)

    remembered = Summary(*(_part(stored, name) for name in Summary._fields))
    earlier = _digests(remembered.fates, F.sum("rows"), F.sum("hash_sum"), F.bit_xor("hash_xor"))
    digests = _digests(hashed, F.count("*"), *checksums(F.col(ROW_HASH)))
    size = _rows_on(digests.keys(), digests)
    changed = differing_days(earlier, digests)
    changed_rows = _rows_on(changed, digests)
    if 2 * changed_rows >= size:  # starting over is faster
        return AllDates(Selection(hashed, size), memo)

    spans = links.spans_of(remembered.fates)
    stale = links.stale_days(rows, changed, changed_rows, spans) if changed else set()
    progress.log.info("The bookings of %s dates changed, or link to one that did.", len(stale))
    whole = stale | _to_pack(stale, spans) if config.links_departures else stale
    selected = _select(hashed, whole, spans, digests)
    return StaleDates(selected, memo, digests, stale, whole, remembered, hashed)


def _to_pack(stale: set[int], spans: links.Spans) -> set[int]:
    """The dates that packing is likely to ask for. Selecting them now saves a scan."""
    period = packs.LONGEST_PERIOD
    firsts = {day - day % period for day in links.days_to_read(stale, spans)}
    return links.days_to_read({first + n for first in firsts for n in range(period)}, spans)


def _select(
    rows: DataFrame, days: Collection[int], spans: links.Spans, digests: dict[int, Digest]
) -> Selection:
    needed = links.days_to_read(days, spans)
    return Selection(rows.where(day_in(needed)), _rows_on(needed, digests))


def _rows_on(days: Collection[int], digests: dict[int, Digest]) -> int:
    return sum(digests[day].rows for day in days if day in digests)


def _with_row_hash(rows: DataFrame, config: Config) -> DataFrame:
    """The hash also covers the settings and the code that a summary depends on."""
    contents = rows.drop(FILE)
    settings = (config.proration, config.time_unit, config.resources, config.covariates)
    reading = (config.bookings.price_per, bool(config.bookings.where), contents.dtypes)
    code = (columns, fingerprints, limits, links, prorate, shared_columns, summarise)
    salt = int(signature((settings, reading), *code)[:15], 16)
    # Spark's hash passes over a NULL, and so would not see a value move to the next column.
    nulls = (F.col(name).isNull() for name in contents.columns)
    return rows.withColumn(ROW_HASH, F.xxhash64(F.lit(salt), *contents.columns, *nulls))


def _digests(frame: DataFrame, *totals: Column) -> dict[int, Digest]:
    return {day: Digest(*digest) for day, *digest in frame.groupBy("day").agg(*totals).collect()}


def _write_memo(memo: Memo, summary: Summary, rows: int) -> None:
    """A row per part and record. Each part is a struct, which is NULL in the other parts' rows."""
    frames, files = summary._asdict(), rows // _SUMMARISED_ROWS_PER_FILE + 1
    nested = [
        frame.coalesce(files).select(F.struct("*").alias(name)) for name, frame in frames.items()
    ]
    memo.write(reduce(lambda rest, part: rest.unionByName(part, allowMissingColumns=True), nested))


def _part(stored: DataFrame, name: str) -> DataFrame:
    return stored.where(F.col(name).isNotNull()).select(f"{name}.*")
