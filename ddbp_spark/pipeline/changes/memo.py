"""Tables that only save the next run some work. Deleting one loses nothing."""

import hashlib
import inspect
from dataclasses import dataclass
from types import ModuleType

from pyspark.sql import DataFrame

from ddbp_spark.pipeline.runtime.tables import Tables

BOOKINGS_MEMO, CELLS_MEMO = "memo_bookings", "memo_examples"
LEGS_MEMO, DISPLACED_MEMO = "memo_legs", "memo_displaced"
MEMOS = (BOOKINGS_MEMO, CELLS_MEMO, LEGS_MEMO, DISPLACED_MEMO)


@dataclass(frozen=True)
class Memo:
    tables: Tables
    name: str
    trusted: bool  # if not, it is written and never read

    def read(self) -> DataFrame | None:
        return self.tables.snapshot_if_any(self.name) if self.trusted else None

    def write(self, frame: DataFrame, replace_where: str | None = None) -> None:
        self.tables.write(self.name, frame, replace_where, new_schema=replace_where is None)


def signature(settings: object, *code: ModuleType) -> str:
    """A hash of the settings and the code that a memo's rows were worked out with.

    With the code in it, no release trusts what another's rules gave.
    """
    text = repr(settings) + "".join(map(inspect.getsource, code))
    return hashlib.sha256(text.encode()).hexdigest()
