"""Which observations must be pooled again: those that share a cell with a date that changed.

The memo holds the cells, and a row per date with the `state` in which it was pooled.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.model import examples, knots, splits
from ddbp_spark.pipeline.changes.fingerprints import CHECKSUMS, checksums, differing_days
from ddbp_spark.pipeline.changes.memo import Memo, signature
from ddbp_spark.pipeline.runtime.columns import day_number, departure_in
from ddbp_spark.pipeline.runtime.session import Cache, cores
from ddbp_spark.pipeline.stages import pool
from ddbp_spark.pipeline.stages.pool import CellLayout


@dataclass(frozen=True)
class CellChanges:
    observations: DataFrame | None  # those to pool; None if no date changed
    values: float  # about how many prices they hold
    kept: DataFrame | None = None  # the remembered cells that stay
    memo: Memo | None = None  # None if there is nothing to remember
    states: dict[int, str] | None = None

    def merge(self, fresh: DataFrame | None, cache: Cache) -> DataFrame:
        """All cells, given those pooled from `observations`."""
        if fresh is None:
            assert self.kept is not None
            return self.kept
        if self.memo:  # they are read again, to be stored
            fresh = cache.keep(fresh)
        if self.kept is None:
            return fresh
        return self.kept.coalesce(cores(fresh.sparkSession)).unionByName(fresh)

    def store(self, cells: DataFrame) -> None:
        """Remember the merged cells for the next run."""
        if self.memo and self.states:
            table = pa.table({"day": [*self.states], "state": [*self.states.values()]})
            dates = cells.sparkSession.createDataFrame(table).coalesce(1)
            self.memo.write(cells.unionByName(dates, allowMissingColumns=True))


def observation_checksums() -> list[Column]:
    """Aggregates of one date's observations, which `find_cell_changes` needs in the layout."""
    return checksums(F.xxhash64("resource", "fingerprint"))


def find_cell_changes(
    observations: DataFrame, layout: CellLayout, memo: Memo | None
) -> CellChanges:
    """Compare each date's observations with the state in which the memo's cells had them."""
    weeks = layout.pooling.weeks or 1
    if memo is None or weeks == 1:  # cells of one departure each are no quicker to read back
        return CellChanges(observations, layout.values.sum())

    now, stored = _states(layout), memo.read()
    dates = [] if stored is None else stored.select("day", "state").dropna().collect()
    changed = differing_days({row.day: row.state for row in dates}, now)
    if stored is None or 2 * len(changed) > len(now):
        return CellChanges(observations, layout.values.sum(), memo=memo, states=now)
    remembered = stored.where(F.col("state").isNull()).drop("state")
    if not changed:
        return CellChanges(observations=None, values=0, kept=remembered)

    days, phases = layout.pooling.cell_mates(np.array(sorted(changed)))
    mates = observations.sparkSession.createDataFrame(pa.table({"day": days, "phase": phases}))
    phase = F.crc32(F.encode("resource", "UTF-8")) % weeks  # as `examples.pool` gives it
    near = observations.where(departure_in(set(days.tolist())))
    near = near.withColumns({"day": day_number(), "phase": phase})
    to_pool = near.join(F.broadcast(mates), ["day", "phase"], "left_semi")
    kept = remembered.withColumn("phase", phase)
    kept = kept.join(F.broadcast(mates), ["day", "phase"], "left_anti").select(remembered.columns)
    values = layout.values.reindex(days).sum() / weeks
    return CellChanges(to_pool, values, kept=kept, memo=memo, states=now)


def _states(layout: CellLayout) -> dict[int, str]:
    """By day, all that its cells depend on."""
    code = signature((layout.dcps, layout.pooling.weeks), examples, knots, pool, splits)
    states: pd.DataFrame = layout.by_date.groupby("day")[["rows", *CHECKSUMS]].min()
    states["split"] = layout.pooling.split(states.index.to_numpy())
    return {day: f"{code} {state}" for day, *state in states.itertuples()}
