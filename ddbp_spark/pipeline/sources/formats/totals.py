"""Tells a table's totals, footers and units from its rows, by how its first rows look.

A record with a date is always a row. So is one that could be a booking that lost its date, or a
line that was cut short: those must be rejected with their reason.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from ddbp_spark.pipeline.sources.formats.cells import (
    BLANKS,
    NO_RESULT,
    kind_of,
    may_be_date,
    size_of,
)

SAMPLE_ROWS = 500
_USUAL_SHARE = 0.9
# A subtotal can be as small as one booking, and then only its label shows it.
_TOTAL = re.compile(
    r"\b(?:(?:sub|sous|grand)[- ]?)?(?:tota(?:l[est]?|al|ux)|sum(?:m?a|me)?|gesamt\w*|insgesamt"
    r"|(?:zwischen|end)summe|(?:teil)?ergebnis|razem|celkem|spolu|összesen|yhteensä|i alt|ukupno"
    r"|toplam|итого?|всего|разом|σύνολο)\b|[合小总總][計计]|[합소총]계|المجموع",
    re.I,
)
_LONGEST_NOTE = 500
# A line with an open quote or another delimiter stays one field, which would pass for a note.
_UNSPLIT = re.compile(r'"|^(?:[^,;\t|]*+[,;\t|](?! )){2}')


class Totals:
    """What a table's rows look like, from a `sample` of its first records."""

    def __init__(self, sample: Sequence[Sequence[str]]) -> None:
        self.date_columns, written = _date_columns(sample)
        self._dates = written or set(self.date_columns)  # a price can look like a day's number
        rows = [row for row in sample if self._has_date(row)]
        self._labels: dict[int, set[str]] = defaultdict(set)
        self._sizes: dict[int, list[float]] = defaultdict(list)
        filled: Counter[int] = Counter()
        for row in rows:
            for at, cell in _filled(row).items():
                filled[at] += 1
                if kind_of(cell) == "text":
                    self._labels[at].add(cell)
                elif at not in self._dates:
                    self._sizes[at].append(size_of(cell))
        self._usual = {at for at, count in filled.items() if count >= _USUAL_SHARE * len(rows)}
        self._numeric = {at for at, sizes in self._sizes.items() if len(sizes) > filled[at] / 2}
        self._first_shapes = {_shape(row[0].strip(BLANKS)) for row in rows}
        self._units = _filled(sample[0]) if sample and self._are_units(sample[0]) else None

    def is_row(self, fields: Sequence[str]) -> bool:
        """Whether a record that is not blank is a row, however broken."""
        if not self.date_columns or self._has_date(fields):
            return True
        cells = _filled(fields)
        if _UNSPLIT.search(fields[0]):
            return True
        return not (cells == self._units or self._is_note(cells) or self._is_total(cells))

    def _has_date(self, fields: Sequence[str]) -> bool:
        for at in self.date_columns:  # noqa: SIM110 - faster than `any`, and run for every row
            if at < len(fields) and may_be_date(fields[at]):
                return True
        return False

    def _is_known(self, at: int, cell: str) -> bool:
        return cell in self._labels.get(at, ())

    def _are_units(self, fields: Sequence[str]) -> bool:
        """Whether it has only text, and some above numbers, as `,,days,EUR` has."""
        cells = _filled(fields)
        is_text = all(kind_of(cell) == "text" for cell in cells.values())
        # A column of currencies may have its own value for a unit, but a row starts with its name.
        is_named = any(self._is_known(at, cells[at]) for at in list(cells)[:1])
        return is_text and not is_named and not self._numeric.isdisjoint(cells)

    def _is_note(self, cells: dict[int, str]) -> bool:
        """Whether it is a remark such as `12 rows`, and unlike the start of any row."""
        if not any(map(str.isalnum, "".join(cells.values()))):
            return all(len(cell) > 2 for cell in cells.values())  # a rule, such as -----
        (at, text), *others = cells.items()
        if len(others) > 1 or len(text) > _LONGEST_NOTE or kind_of(text) == "number":
            return False
        shape = _shape(text)
        if at > 0:
            if at in self._labels:
                return False
        elif any(known.startswith(shape) for known in self._first_shapes):
            return False
        has_figure = "9" in shape and "a" in shape and (" " in shape or not text.isascii())
        return has_figure or "a:" in shape or (not others and shape.count("a") > 2)

    def _is_total(self, cells: dict[int, str]) -> bool:
        """Whether it says so, or has a label that no row has and sums in place of values."""
        labels = [(at, cell) for at, cell in cells.items() if kind_of(cell) == "text"]
        for at, cell in labels:
            says_so = _TOTAL.search(cell) if at == labels[0][0] else _TOTAL.fullmatch(cell)
            if says_so and not self._is_known(at, cell):
                return True
        if len(labels) > 2 or (labels and self._is_known(*labels[0])):  # one may be a currency
            return False
        if any(re.search(r"\d", cells.get(at, "")) for at in self._dates):  # a broken date
            return False
        sizes = {
            at: float("inf") if cell == NO_RESULT else size_of(cell)
            for at, cell in cells.items()
            if at in self._numeric and kind_of(cell) == "number"
        }
        large = {at for at, size in sizes.items() if size > max(self._sizes[at])}
        gaps = (self._usual - cells.keys()) | (self._usual & self._dates)
        if len(gaps) > 1:
            return bool(large - {0})  # a large number in the first column is a later id
        # With only its date missing it could be a booking, unless it outweighs all the sample.
        is_sum = any(round(sizes[at], 2) >= round(sum(self._sizes[at]), 2) for at in large - {0})
        return is_sum and large == sizes.keys()


def _date_columns(sample: Sequence[Sequence[str]]) -> tuple[list[int], set[int]]:
    """The columns that may hold dates, the best filled first; and those whose dates are no numbers.

    There are none unless most rows have a date. Otherwise its lack would say nothing.
    """
    rows = [_filled(row) for row in sample]
    filled = Counter(at for row in rows for at in row)
    dates = [(at, cell) for row in rows for at, cell in row.items() if may_be_date(cell)]
    counts = Counter(at for at, _ in dates)
    columns = [at for at, count in counts.most_common() if count >= filled[at] / 3]
    if not columns or counts[columns[0]] < sum(len(row) > 2 for row in rows) / 2:
        return [], set()
    return columns, {at for at, cell in dates if at in columns and kind_of(cell) == "date"}


def _filled(fields: Sequence[str]) -> dict[int, str]:
    return {at: cell for at, field in enumerate(fields) if (cell := field.strip(BLANKS))}


def _shape(text: str) -> str:
    """Each word as `a`, and each run of digits as `9`."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", text))
