"""A bounded sample of a source's rows, with each column as text and as what it was read as."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import pandas as pd

from ddbp_spark.pipeline.runtime.sql import quoted
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.survey import words
from ddbp_spark.pipeline.survey.words import Words

Kind = Literal["time", "number", "month", "text", "empty"]
ENOUGH_ROWS = 30  # for the spread of a column's values to mean something


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # as the source writes it
    kind: Kind
    text: pd.Series  # as written, and None where missing
    number: pd.Series  # NaN unless it is a number, or a month's name
    # In days since 1970, with the time as the fraction. A number such as 20261231 has one too.
    # NaN while the order of day and month is in doubt.
    day: pd.Series
    doubt: str | None = None  # why the reader needs `date_format` or `decimal` to read it
    currencies: tuple[str, ...] = ()  # the signs and codes that its numbers are written with
    role: str | None = None  # the field that the user says it is

    @property
    def sql(self) -> str:
        return quoted(self.name)

    def says(self, idea: Words, but_not: Words | None = None) -> bool:
        """Whether its name has a word for the idea."""
        name = self.role or self.name
        return idea.occur_in(name) and not (but_not and but_not.occur_in(name))

    def is_called(self, field: str) -> bool:
        """Whether it has the very name of one of the config's fields."""
        return (self.role or column_key(self.name)) == field

    @cached_property
    def is_nameless(self) -> bool:
        """Whether its name tells us nothing: c7, or a word of a language that we do not know."""
        return not self.role and not self.says(words.KNOWN)

    @cached_property
    def distinct(self) -> int:
        return int(self.text.nunique())

    @cached_property
    def filled(self) -> float:
        """The share of rows that have a value. 1 if there are no rows."""
        return float(self.text.notna().mean()) if len(self.text) else 1.0

    @cached_property
    def is_whole(self) -> bool:
        return self.kind == "number" and bool((self.number.dropna() % 1 == 0).all())

    def may_be(self, kind: Kind) -> bool:
        """Whether nearly every row has such a value. With only a header, any column may."""
        return (self.kind == kind and self.filled >= 0.9) or self.text.empty

    def looks_like(self, pattern: str) -> bool:
        """Whether nearly all of its values match a regular expression."""
        found = self.text.dropna()
        return not found.empty and bool(found.str.fullmatch(pattern).mean() >= 0.9)


@dataclass(frozen=True)
class Sample:
    columns: list[Column]
    is_complete: bool = True  # it has all of the source's rows
    unusable: list[str] = field(default_factory=list)  # doubled, or missing from some files

    @property
    def rows(self) -> int:
        return len(self.columns[0].text) if self.columns else 0

    def mentions(self, idea: Words) -> bool:
        """Whether any column's name has a word for the idea."""
        return any(column.says(idea) for column in self.columns)

    def column(self, name: str | None) -> Column | None:
        """The column that a config's entry names, if it is no expression."""
        key = column_key(name or "")
        return next((each for each in self.columns if column_key(each.name) == key), None)


def header_only(names: list[str]) -> Sample:
    """A sample with no rows."""
    text, none = pd.Series([], dtype=object), pd.Series([], dtype=float)
    return Sample([Column(name, "empty", text, none, none) for name in names])
