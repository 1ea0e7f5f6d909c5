"""Finds the columns that tell cancelled bookings from those that stand."""

from dataclasses import dataclass

import pandas as pd

from ddbp_spark.pipeline.runtime.sql import literal
from ddbp_spark.pipeline.survey import words
from ddbp_spark.pipeline.survey.sample import Column

_MOST_STATUSES = 25
_LONGEST_STATUS = 40
_NAMES_THINGS = words.PARTY | words.HOTEL | words.ORIGIN | words.DESTINATION | words.ROUTE


@dataclass(frozen=True)
class Status:
    column: Column
    cancelled: list[str]  # the values that mean so, as written
    unclear: list[str]  # those that may mean anything

    @property
    def rows(self) -> pd.Series:
        """Whether each sampled row is cancelled."""
        return self.column.text.isin(self.cancelled)

    @property
    def is_cancelled_sql(self) -> str:
        return holds_sql(self.column, self.cancelled or self.unclear[-1:])

    @property
    def stands_sql(self) -> str:
        """A filter that also keeps the rows with no status."""
        return f"({self.is_cancelled_sql}) IS NOT TRUE"


def holds_sql(column: Column, values: list[str]) -> str:
    """A test for these values of a column, in any letter case."""
    if column.kind == "number" and all(each.isascii() and each.isdigit() for each in values):
        return f"{column.sql} IN ({', '.join(values)})"
    listed = ", ".join(sorted({literal(each.lower()) for each in values}))
    return f"lower(trim({column.sql})) IN ({listed})"


def status_of(column: Column) -> Status | None:
    """The column as a status or a cancelled flag, if its values or its name make it one."""
    if column.kind not in ("text", "number") or column.distinct > _MOST_STATUSES:
        return None
    if column.says(words.CANCELLED) and column.says(words.TERMS):
        return None
    # The commonest first, so that the last is the likeliest to mean cancelled.
    values = [str(each) for each in column.text.value_counts().index]
    if max(map(len, values), default=0) > _LONGEST_STATUS:
        return None
    if column.says(words.CANCELLED) and (flag := _as_flag(column, values)):
        return flag
    cancelled = [each for each in values if _means_cancelled(each)]
    is_named = column.says(words.STATUS, but_not=words.OTHER_STATUS)
    if not is_named and column.says(_NAMES_THINGS, but_not=words.CANCELLED):
        return None
    if not (cancelled or is_named or column.says(words.CANCELLED)):
        return None
    others = [each for each in values if each not in cancelled]
    unclear = [each for each in others if not words.STANDS.occur_in(each)]
    is_in_words = is_named or all(len(each) > 3 for each in cancelled)  # CNX is an airport too
    if len(others) == 1 and is_in_words and not column.says(words.CANCELLED, but_not=words.STATUS):
        unclear = []  # some value must be that of the bookings that stand
    return Status(column, cancelled, unclear) if cancelled or unclear else None


def _means_cancelled(value: str) -> bool:
    return words.CANCELLED.occur_in(value) and not words.TERMS.occur_in(value)


def _as_flag(column: Column, values: list[str]) -> Status | None:
    if not is_flag(column):
        return None
    yes = [each for each in values if words.YES.occur_in(each)]
    # A later export may have the cancellations that this one lacks.
    usual = {"0": "1", "false": "true", "n": "y", "no": "yes"}.get(values[0].lower())
    return Status(column, yes or [usual or "1"], [])


def is_flag(column: Column) -> bool:
    """Whether its values are yes and no, in some spelling."""
    if not 0 < column.distinct <= 4:
        return False
    answers = words.YES | words.NO
    return all(
        " " not in words.plain(each) and answers.occur_in(each) and "-" not in each
        for each in column.text.dropna().unique()
    )
