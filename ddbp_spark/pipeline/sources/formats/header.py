"""Finds the header among a file's first rows: the row that has names above dates and numbers."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from ddbp_spark.pipeline.sources.formats.cells import Kind, kind_of

# So many expected names in one row are no accident, and overrule the table's shape.
_TELLING_MATCHES = 2


def column_key(name: str) -> str:
    """A column's name without its letter case and spacing: `Lead Time ` is `lead_time`."""
    return re.sub(r"[\s_-]+", "_", name.replace("\ufeff", "").strip().lower())


@dataclass(frozen=True)
class Row:
    number: int  # of its last line, from 1
    cells: Sequence[str]

    @cached_property
    def kinds(self) -> dict[int, Kind]:
        """The kind of each cell that is not blank, by its position."""
        found = ((at, kind_of(cell)) for at, cell in enumerate(self.cells) if cell)
        return {at: kind for at, kind in found if kind != "blank"}

    @cached_property
    def names(self) -> dict[int, str]:
        """The column key of each cell that holds text. A rule such as `-----` names nothing."""
        keys = {at: column_key(self.cells[at]) for at, kind in self.kinds.items() if kind == "text"}
        return {at: key for at, key in keys.items() if key.strip("_=")}

    @cached_property
    def values(self) -> int:
        """How many dates and numbers it holds."""
        return sum(kind != "text" for kind in self.kinds.values())

    def matches(self, expected: Collection[str]) -> int:
        return len(set(self.names.values()).intersection(expected))


@dataclass(frozen=True)
class Table:
    header: Row | None  # None if the rows have none
    matches: int  # how many of the expected columns the header names
    value_columns: int  # how many columns hold dates or numbers
    has_rows: bool  # below the header

    @property
    def width(self) -> int:
        return len(self.header.kinds) if self.header else 0


def find_table(rows: list[Row], expected: Collection[str]) -> Table:
    """The table in `rows`, none of which is blank.

    The shape decides, so that the header is the same whichever names are `expected`. Those only
    settle what the shape gets wrong, such as a small table of sums above the real one.
    """
    body = _body(rows)
    columns = _value_columns(body)
    start = next((row for row in rows if columns and columns.items() <= row.kinds.items()), None)
    above = [
        row for row in rows[: rows.index(start) if start else None] if not _is_dated(row, columns)
    ]
    header = _by_shape(above, rows, body, columns) if columns else _widest(rows)

    rivals = [*above, *(row for row in rows if not row.values)]
    telling = [row for row in rivals if row.matches(expected) >= _TELLING_MATCHES]
    if header is None and not telling:  # most names are numbers, so the header looks like data
        telling = [row for row in rows[:1] if row.matches(expected) >= _TELLING_MATCHES]
    candidates = [header, *telling] if header else telling
    if not candidates:
        return Table(None, 0, len(columns), bool(rows))
    best = max(candidates, key=lambda row: row.matches(expected))
    return Table(best, best.matches(expected), len(columns), best is not rows[-1])


def _body(rows: list[Row]) -> list[Row]:
    """The rows with dates or numbers."""
    with_values = [row for row in rows if row.values]
    longest = max((len(row.cells) for row in rows if len(row.names) > 2 * row.values), default=0)
    # Two lines that ran together are wider than any row of names.
    return [row for row in with_values if len(row.kinds) <= longest] or with_values


def _value_columns(body: list[Row]) -> dict[int, Kind]:
    """The columns in which most of the rows hold a date, or a number."""
    weights: Counter[tuple[int, Kind]] = Counter()
    total = 0
    for row in body:
        # Width counts most: a short table may have fewer rows than there are notes above it.
        weight = len(row.kinds) ** 4
        total += weight
        weights.update({each: weight for each in row.kinds.items() if each[1] != "text"})
    return {at: kind for (at, kind), weight in weights.items() if weight > total / 2}


def _is_dated(row: Row, columns: dict[int, Kind]) -> bool:
    return any(kind == "date" == row.kinds.get(at) for at, kind in columns.items())


def _widest(rows: list[Row]) -> Row | None:
    named = (row for row in rows if len(row.names) > row.values)
    return max(named, key=lambda row: len(row.names), default=None)


def _by_shape(
    above: list[Row], rows: list[Row], body: list[Row], columns: dict[int, Kind]
) -> Row | None:
    """Of the rows `above` the first full row of data, the one that best covers the columns."""
    width = max(len(row.cells) for row in body)
    numbers = {row.number for row in rows}

    def named(row: Row) -> int:
        return len(row.names.keys() & columns.keys())

    def merit(row: Row) -> tuple[int, int, bool, bool]:
        distinct = len({key for at, key in row.names.items() if at < width})
        # A title may be as wide as the table, but it is prose or it stands apart.
        is_prose = any(cell.startswith(" ") or cell.endswith(":") for cell in row.cells[1:])
        return distinct + row.values, named(row), row.number + 1 in numbers, not is_prose

    # A name may be a number, such as a year.
    best = max((row for row in above if named(row) > row.values), key=merit, default=None)
    return best if best and named(best) >= len(columns) / 2 else None
