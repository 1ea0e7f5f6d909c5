"""Which dates' bookings must be prorated and summarised again.

The memo holds the last run's summary, whose `fates` have checksums of each date's rows, and
for a Delta table the digests of their places.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.core import lead_times, limits
from ddbp_spark.pipeline.changes import fingerprints, links
from ddbp_spark.pipeline.changes.digests import (
    Digests,
    as_frame,
    digests_of,
    digests_of_places,
    hash_of_contents,
    rows_on,
    stored_digests,
)
from ddbp_spark.pipeline.changes.fingerprints import CHECKSUMS, differing_days
from ddbp_spark.pipeline.changes.memo import Memo, signature
from ddbp_spark.pipeline.runtime import columns as shared_columns
from ddbp_spark.pipeline.runtime.columns import day_in
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources import columns
from ddbp_spark.pipeline.sources.fields import Reading
from ddbp_spark.pipeline.sources.opened import FILE
from ddbp_spark.pipeline.stages import packs, prorate, summarise
from ddbp_spark.pipeline.stages.prorate import ROW_HASH
from ddbp_spark.pipeline.stages.summarise import Summary
from ddbp_spark.prices.formats import CURVE_DAYS

# With fewer rows, prorating them all again takes less time than finding those that changed.
REMEMBERED_FROM_ROWS = 2_000_000
_FEW_MOVED = 0.15  # of the rows: prorating so many costs about as much as hashing them all
_SUMMARISED_ROWS_PER_FILE = 20_000_000


class Selection(NamedTuple):
    """Rows for the proration stage, and their number."""

    rows: DataFrame
    size: int


@dataclass(frozen=True)
class AllDates:
    """Every date is prorated. With a `memo`, the summary is stored for the next run."""

    selected: Selection
    memo: Memo | None = None
    places: Digests = field(default_factory=dict)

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
            _write_memo(self.memo, summary, self.places, self.selected.size)


@dataclass(frozen=True)
class StaleDates:
    """Only the `stale` dates are prorated. The others' summary is the `remembered` one.

    Its methods answer the same questions as those of `AllDates`.
    """

    selected: Selection
    memo: Memo
    digests: Digests  # of every date, by contents or by places
    places: Digests
    have_moved: bool  # whether the `places` are not the remembered ones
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
        if self.stale or self.have_moved:
            _write_memo(self.memo, summary, self.places, rows_on(self.digests, self.digests))


BookingChanges = AllDates | StaleDates


def find_booking_changes(
    rows: DataFrame, reading: Reading | None, config: Config, memo: Memo | None, cache: Cache
) -> BookingChanges:
    """Compare each date's rows with the memo's digest of them."""
    if memo is None:
        return AllDates(Selection(rows, rows.count()))
    stored, recipe = memo.read(), _recipe(rows, config)
    hashed = rows.withColumn(ROW_HASH, hash_of_contents(rows.drop(FILE), recipe))
    if stored is None or CHECKSUMS[0] not in _part(stored, "fates").columns:
        size = rows.count()
        if stored is None and size < REMEMBERED_FROM_ROWS:
            return AllDates(Selection(rows, size))
        return AllDates(Selection(hashed, size), memo, digests_of_places(rows, reading, recipe))

    remembered = Summary(*(_part(stored, name) for name in Summary._fields))
    places = digests_of_places(rows, reading, recipe)
    earlier_places = stored_digests(_part(stored, "places")) if "places" in stored.columns else {}
    moved = differing_days(earlier_places, places)
    if places and rows_on(moved, places) <= _FEW_MOVED * rows_on(places, places):
        digests, changed = places, moved
    else:  # the places cannot tell, or the table was compacted: the contents decide
        digests = digests_of(hashed, F.col(ROW_HASH))
        changed = differing_days(stored_digests(remembered.fates), digests)
    size = rows_on(digests, digests)
    if 2 * rows_on(changed, digests) >= size:  # starting over is faster
        return AllDates(Selection(hashed, size), memo, places)

    spans = links.spans_of(remembered.fates)
    stale = links.stale_days(rows, changed, spans, cache) if changed else set()
    progress.log.info("The bookings of %s dates changed, or link to one that did.", len(stale))
    whole = stale | _to_pack(stale, spans) if config.links_departures else stale
    selected = _select(hashed, whole, spans, digests)
    return StaleDates(
        selected, memo, digests, places, bool(moved), stale, whole, remembered, hashed
    )


def _to_pack(stale: set[int], spans: links.Spans) -> set[int]:
    """The dates that packing is likely to ask for. Selecting them now saves a scan."""
    period = packs.LONGEST_PERIOD
    firsts = {day - day % period for day in links.days_to_read(stale, spans)}
    return links.days_to_read({first + n for first in firsts for n in range(period)}, spans)


def _select(
    rows: DataFrame, days: Collection[int], spans: links.Spans, digests: Digests
) -> Selection:
    needed = links.days_to_read(days, spans)
    return Selection(rows.where(day_in(needed)), rows_on(needed, digests))


def _recipe(rows: DataFrame, config: Config) -> str:
    """A hash of the settings and the code that a summary depends on."""
    settings = (config.proration, config.time_unit, config.resources, config.covariates)
    source = (config.bookings.price_per, bool(config.bookings.where), rows.drop(FILE).dtypes)
    code = (columns, fingerprints, lead_times, limits, links, prorate, shared_columns, summarise)
    return signature((settings, source, CURVE_DAYS), *code)


def _write_memo(memo: Memo, summary: Summary, places: Digests, rows: int) -> None:
    """A row per part and record. Each part is a struct, which is NULL in the other parts' rows."""
    frames, files = summary._asdict(), rows // _SUMMARISED_ROWS_PER_FILE + 1
    if places:
        frames["places"] = as_frame(memo.tables.spark, places)
    nested = [
        frame.coalesce(files).select(F.struct("*").alias(name)) for name, frame in frames.items()
    ]
    memo.write(reduce(lambda rest, part: rest.unionByName(part, allowMissingColumns=True), nested))


def _part(stored: DataFrame, name: str) -> DataFrame:
    return stored.where(F.col(name).isNotNull()).select(f"{name}.*")
