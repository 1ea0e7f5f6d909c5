"""Reads, prorates and summarises the bookings. Of a large history, only the dates that changed."""

from collections.abc import Collection
from functools import cached_property, reduce

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.core import limits
from ddbp_spark.pipeline.changes import bookings as changes
from ddbp_spark.pipeline.changes.bookings import Digest
from ddbp_spark.pipeline.changes.memo import Memo, signature
from ddbp_spark.pipeline.runtime import parts
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources import bookings as rows
from ddbp_spark.pipeline.sources import columns
from ddbp_spark.pipeline.stages import prorate
from ddbp_spark.pipeline.stages import summarise as summary
from ddbp_spark.pipeline.stages.summarise import Summary
from ddbp_spark.pipeline.steps import accounts

# With fewer rows, prorating them all again takes less time than finding those that changed.
REMEMBERED_FROM_ROWS = 2_000_000


class Ingested:
    """`scheduled` names the fields that the schedule gives, so the bookings need not.

    With a `memo`, an unchanged date's summary is taken from there.
    """

    def __init__(
        self,
        spark: SparkSession,
        config: Config,
        cache: Cache,
        scheduled: set[str],
        memo: Memo | None = None,
    ) -> None:
        self._config, self._cache, self._memo = config, cache, memo
        source = rows.read_rows(spark, config, cache, scheduled)
        self._rows, self.dimensions = source.contents, source.dimensions
        self.version = source.version
        self._digests: dict[int, Digest] = {}
        self._at_hand: tuple[set[int], DataFrame] | None = None  # dates, prorated
        self._is_news = False
        self.summary = self._summarise()
        self.counts, self.notes = accounts.count_rows(self.summary.fates, config)
        self.rejects = accounts.list_rejects(source.frame, self.summary.spoilt, self.counts)

    @cached_property
    def legs(self) -> DataFrame:
        """Those of all dates."""
        return prorate.to_legs(self._everything, self._config)

    def legs_on(self, days: Collection[int]) -> DataFrame:
        """Those of these dates, at least."""
        if self._at_hand is None:
            return self.legs
        ready, prorated = self._at_hand
        if not ready.issuperset(days):  # more than the bookings changed: a capacity, say
            prorated = self._prorated(days, changes.spans_of(self.summary.fates))
        return prorate.to_legs(prorated, self._config).where(parts.on_dates(days))

    def check(self) -> None:
        accounts.check_rejects(self.rejects, self.counts, self._config)

    def remember(self) -> None:
        """Store the summary for the next run. Do it last, as the summary reads from there."""
        if self._memo is None or not self._is_news:
            return
        values = zip(*((day, *digest) for day, digest in self._digests.items()), strict=True)
        table = pa.table([*map(pa.array, values)], ["day", *Digest._fields])
        digests = self._rows.sparkSession.createDataFrame(table)
        # A row per part and record. Each part is a struct, NULL in the other parts' rows.
        nested = [
            frame.coalesce(self._size // 20_000_000 + 1).select(F.struct("*").alias(name))
            for name, frame in (self.summary._asdict() | {"digests": digests}).items()
        ]
        joined = reduce(lambda all, one: all.unionByName(one, allowMissingColumns=True), nested)
        self._memo.write(joined)

    @cached_property
    def _size(self) -> int:
        return sum(each.rows for each in self._digests.values()) or self._rows.count()

    @cached_property
    def _everything(self) -> DataFrame:
        return self._cache.keep(prorate.prorate(self._rows, self._config, self._size))

    def _summarise(self) -> Summary:
        stored = self._memo.read() if self._memo else None
        if self._memo and (stored is not None or self._size >= REMEMBERED_FROM_ROWS):
            self._digests = changes.digest_days(self._rows, self._signature())
            self._is_news = bool(self._digests)
        if stored is not None and (updated := self._updated(stored)):
            return updated
        return self._summary_of(self._everything)

    def _updated(self, stored: DataFrame) -> Summary | None:
        """None if so much has changed that starting over is faster."""

        def part(name: str) -> DataFrame:
            return stored.where(F.col(name).isNotNull()).select(f"{name}.*")

        if "digests" not in stored.columns:
            return None
        before = {day: Digest(*digest) for day, *digest in part("digests").collect()}
        changed = {day for day, _ in before.items() ^ self._digests.items()}
        if 2 * self._rows_on(changed) >= self._size:
            return None
        earlier = Summary(*map(part, Summary._fields))
        spans = changes.spans_of(earlier.fates)
        stale = changed and changes.stale_days(self._rows, changed, self._rows_on(changed), spans)
        progress.log.info("The bookings of %s dates changed, or link to one that did.", len(stale))
        self._at_hand, self._is_news = (stale, self._prorated(stale, spans)), bool(stale)
        is_stale = parts.on_days(stale)
        fresh = self._summary_of(self._at_hand[1]).each(lambda frame: frame.where(is_stale))
        pairs = zip(earlier, fresh, strict=True)
        return Summary(*(old.where(~is_stale).unionByName(new) for old, new in pairs))

    def _summary_of(self, prorated: DataFrame) -> Summary:
        found = summary.summarise(prorated, self._config, self.dimensions)
        if self._is_news:  # each part is read again, to be stored
            return found.each(self._cache.keep)
        return found._replace(booked=self._cache.keep(found.booked))

    def _prorated(self, days: Collection[int], spans: changes.Spans) -> DataFrame:
        """Right on `days`. Rows of other dates may lack the rest of their itinerary."""
        read = changes.days_to_read(days, spans) if days else set()
        chosen = self._rows.where(parts.on_days(read))
        return self._cache.keep(prorate.prorate(chosen, self._config, self._rows_on(read)))

    def _rows_on(self, days: set[int]) -> int:
        return sum(self._digests[day].rows for day in days & self._digests.keys())

    def _signature(self) -> str:
        """All that a summary depends on, besides the rows."""
        config, bookings = self._config, self._config.bookings
        settings = (config.proration, config.time_unit, config.resources, config.covariates)
        facts = (*settings, bookings.price_per, bool(bookings.where), self._rows.dtypes)
        return signature(facts, changes, columns, limits, parts, prorate, summary)
