"""What the guesses have found so far, for the later ones to build on."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from ddbp_spark.config.questions import OPEN
from ddbp_spark.errors import a_few
from ddbp_spark.pipeline.survey import words
from ddbp_spark.pipeline.survey.sample import Column, Sample
from ddbp_spark.starter.draft import COLUMNS, Draft

_LODGING = words.HOTEL | words.ROOM | words.NIGHTS | words.PER_NIGHT | words.Words("rooms stay")
_NO_LODGING = words.VEHICLE | words.Words("site min minimum leg_room")
_TRANSPORT = words.VEHICLE | words.ROUTE | words.CARGO
_TRANSPORT |= words.Words("airline carrier seats fare pnr passenger* station airport")


@dataclass(frozen=True)
class Term:
    """A column, or an expression over some, with its value on each sampled row."""

    entry: str
    values: pd.Series
    columns: tuple[Column, ...]


def number_in(column: Column) -> Term:
    return Term(column.name, column.number, (column,))


def label_in(column: Column) -> Term:
    return Term(column.name, column.text, (column,))


def sum_of(columns: list[Column]) -> Term:
    if len(columns) == 1:
        return number_in(columns[0])
    entry = " + ".join(f"coalesce({each.sql}, 0)" for each in columns)
    return Term(entry, sum(each.number.fillna(0) for each in columns), tuple(columns))


def listed(columns: Iterable[Column]) -> str:
    """The likely answers to a question."""
    names = [f'"{each.name}"' for each in columns]
    return f"Likely: {a_few(names, 6)}." if names else "No column looks like it."


@dataclass
class Findings:
    sample: Sample
    draft: Draft
    terms: dict[str, Term] = field(default_factory=dict)  # by the field that each is mapped to
    taken: set[Column] = field(default_factory=set)  # the columns whose meaning is known
    summed_over: set[str] = field(default_factory=set)  # price = another column * these counts
    # If a row is one night of a stay: that stay's first night, and its length if a column has it.
    first_night: Term | None = None
    stay_length: pd.Series | None = None

    @property
    def time_unit(self) -> str:
        return self.draft.given.get("time_unit") or "day"

    @property
    def free(self) -> list[Column]:
        return [each for each in self.sample.columns if each not in self.taken]

    @property
    def is_transport(self) -> bool:
        """Whether the names are those of a carrier."""
        return self.sample.mentions(_TRANSPORT) and not self._names_lodging

    @property
    def is_lodging(self) -> bool:
        return self.has("nights", "check_out") or (
            self._names_lodging and not self.sample.mentions(_TRANSPORT)
        )

    @property
    def _names_lodging(self) -> bool:
        return any(each.says(_LODGING, but_not=_NO_LODGING) for each in self.sample.columns)

    @property
    def groups(self) -> pd.Series:
        """Each row's resource, within which prices can be compared."""
        return self.values("resource").fillna("")

    def values(self, name: str) -> pd.Series:
        """A field on each row. NaN unless it is mapped."""
        if name in self.terms:
            return self.terms[name].values
        return pd.Series(index=range(self.sample.rows), dtype=float)

    def map(self, name: str, term: Term, why: str) -> None:
        self.taken.update(term.columns)
        given = self.draft.given.get(COLUMNS + name, term.entry)
        if given == term.entry or (self.sample.column(given),) == term.columns:
            self.terms[name] = term
        self.draft.put(COLUMNS + name, term.entry, why)

    def ask(self, name: str, question: str) -> None:
        self.draft.ask(COLUMNS + name, question)

    def has(self, *names: str) -> bool:
        """Whether any of the fields is mapped, by a guess or by the user."""
        return any(self.draft.get(COLUMNS + name) not in (None, OPEN) for name in names)

    def is_open(self, *names: str) -> bool:
        return any(self.draft.get(COLUMNS + name) == OPEN for name in names)

    def is_given(self, *names: str) -> bool:
        return any(self.draft.given.get(COLUMNS + name) is not None for name in names)
