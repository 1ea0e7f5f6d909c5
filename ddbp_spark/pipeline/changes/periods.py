"""A memo whose rows are replaced one period of dates at a time.

Each row has the `day` on which its period starts. One more row for each period has its `state`:
a hash of all that its rows were worked out from.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.changes.fingerprints import differing_days
from ddbp_spark.pipeline.changes.memo import Memo
from ddbp_spark.pipeline.runtime.columns import day_in, day_in_sql


@dataclass(frozen=True)
class PeriodChanges:
    states: Mapping[int, str]  # tonight's
    differing: set[int]  # the periods whose state is not the remembered one, or that are gone
    kept: DataFrame | None  # the remembered rows of the others, if there are any
    memo: Memo | None

    @property
    def stale(self) -> set[int]:
        """The periods to work out."""
        return self.differing & self.states.keys()

    def merge(self, fresh: DataFrame | None) -> DataFrame:
        """The rows of all periods, given those of the `stale` ones."""
        if self.kept is None:
            assert fresh is not None
            return fresh
        return self.kept if fresh is None else self.kept.unionByName(fresh)

    def store(self, fresh: DataFrame | None) -> None:
        """Remember the rows of the `stale` periods for the next run, in one commit."""
        if not (self.memo and self.differing):
            return
        days = sorted(self.stale)
        columns = [pa.array(days, pa.int32()), pa.array(map(self.states.get, days), pa.string())]
        states = self.memo.tables.spark.createDataFrame(pa.table(columns, ["day", "state"]))
        rows = self.merge(None).limit(0) if fresh is None else fresh
        rows = rows.unionByName(states.coalesce(1), allowMissingColumns=True)
        self.memo.write(rows, None if self.kept is None else day_in_sql(self.differing))


def find_period_changes(states: Mapping[int, str], memo: Memo | None) -> PeriodChanges:
    stored = memo.read() if memo else None
    found = [] if stored is None else stored.select("day", "state").dropna().collect()
    differing = differing_days({row.day: row.state for row in found}, states)
    if stored is None or differing >= states.keys():
        return PeriodChanges(states, differing, None, memo)
    kept = stored.where(F.col("state").isNull() & ~day_in(differing)).drop("state")
    return PeriodChanges(states, differing, kept, memo)
