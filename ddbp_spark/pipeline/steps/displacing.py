"""Prorates by displacement the blocks of dates that a change can reach.

Of the other blocks it is enough to know their departures' checksums, which a memo has: where those
are the ones behind the stored observations, nobody asks for the legs.
"""

from collections.abc import Collection

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.changes.fingerprints import CHECKSUMS, checksums_by_block
from ddbp_spark.pipeline.changes.memo import Memo
from ddbp_spark.pipeline.changes.network import Blocks
from ddbp_spark.pipeline.changes.periods import find_period_changes
from ddbp_spark.pipeline.runtime.columns import day_in
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.stages.displace import Displaced, Progress, displace_fares


class Displacement:
    """The demand of the `departures`, which is in `packs`, at its displaced fares.

    `days` is the length of a block. The `columns` of that demand are what Algorithm 1 gets.
    """

    def __init__(
        self,
        packs: DataFrame,
        departures: DataFrame,
        days: int,
        columns: list[str],
        memo: Memo | None,
        cache: Cache,
    ) -> None:
        self._packs, self._departures, self._days = packs, departures, days
        self._columns, self._cache = columns, cache
        self._blocks = Blocks(packs, departures, days, columns)
        self._changes = find_period_changes(self._blocks.states, memo)
        self._displaced, self._fresh = None, None
        if stale := self._changes.stale:
            self._displaced = self._work_out(stale)
            self._fresh = cache.keep_flat(self._to_remember(self._displaced, stale))
        self._remembered = self._changes.merge(self._fresh)

    @property
    def checksums(self) -> DataFrame:
        """Each departure's `key`, and the CHECKSUMS of its demand."""
        return self._remembered.where(F.col("key").isNotNull()).select("key", *CHECKSUMS)

    def on(self, days: Collection[int]) -> DataFrame:
        """The demand on those days. That of others may come with it, and need not be right."""
        blocks = {day - day % self._days for day in days} & self._changes.states.keys()
        if self._displaced and blocks <= self._changes.stale:
            return self._displaced.legs.select(self._columns)
        return self._work_out(blocks).legs.select(self._columns)

    def note(self) -> str:
        """Whether the bid prices converged."""
        totals = self._remembered.select(F.max("iterations"), F.sum("unsettled"))
        iterations, unsettled = totals.collect()[0]
        if not unsettled:
            return f"Displacement proration converged in {iterations} iterations."
        return (
            f"Displacement proration did not converge: {unsettled:,} departures' bid prices were "
            f"still moving after {iterations} iterations. Their last values were used."
        )

    def store(self) -> None:
        self._changes.store(self._fresh)

    def _work_out(self, blocks: Collection[int]) -> Displaced:
        needed = self._blocks.reaching(blocks)
        return displace_fares(self._packs, self._departures, needed, self._days, self._cache)

    def _to_remember(self, displaced: Displaced, blocks: set[int]) -> DataFrame:
        """For those blocks, a row per departure with its checksums, and one with their progress."""
        sums = checksums_by_block(displaced.legs.select(self._columns), self._days)
        rows = [{"day": each, **displaced.progress[each]._asdict()} for each in blocks]
        schema = pa.schema({"day": pa.int32()} | dict.fromkeys(Progress._fields, pa.int64()))
        progress = sums.sparkSession.createDataFrame(pa.Table.from_pylist(rows, schema))
        return sums.where(day_in(blocks)).unionByName(
            progress.coalesce(1), allowMissingColumns=True
        )
