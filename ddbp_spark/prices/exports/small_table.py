"""Reads a table that a user keeps by hand, as a spreadsheet of any country may have saved it."""

import codecs
import csv
import datetime as dt
import io
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path

from ddbp_spark.core.limits import MAX_PRICE
from ddbp_spark.errors import DataError, a_few

Words = Mapping[str, Sequence[str]]  # for each column, the headings that it may have, best first

RESOURCE = ["resource", "resource_id", "resource_name", "flight", "flight_number", "leg", "train"]
DATE = ["departure", "departure_date", "date", "flight_date", "stay_date", "night", "day"]
_GROUPED = r"[1-9]\d{{0,2}}(?:[{group} '’\xa0\u202f]\d{{3}})+"
_NUMBERS = {
    mark: re.compile(rf"\+?(?:\d+|{_GROUPED.format(group=group)})(?:[{mark}]\d+)?", re.ASCII)
    for mark, group in (".,", ",.")
}
_SPLIT_NUMBER = re.compile(r"[\d.]+,[\d.]+")
_DATE = re.compile(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)(?:[ T]00:00(?::00)?)?")


@dataclass(frozen=True)
class SmallTable:
    """Cells are text, without the spaces around them. Each method gives a column, by row."""

    file: Path
    lines: list[int]
    cells: dict[str, list[str]]
    delimiter: str

    @classmethod
    def read(
        cls, file: Path, required: Words, optional: Words, warn: Callable[[str], None]
    ) -> "SmallTable":
        delimiter, header, rows = _records(file)
        places = _places(file, header, {**required, **optional})
        if absent := [name for name in required if name not in places]:
            raise DataError(
                f"{file} has no column {' or '.join(absent)}. Its header is {a_few(header, 9)}. "
                f"Name the columns {', '.join(required)}."
            )
        if unused := [text for at, text in enumerate(header) if text and at not in places.values()]:
            warn(f"{file}: {a_few(unused)} is not read. The columns are {', '.join(places)}.")
        for line, row in rows.items():
            if _overflows(row, header, delimiter):
                raise DataError(
                    f"{file}, line {line}: a cell has no heading. Put quotes around any that "
                    f"holds {delimiter!r}, and write decimals with a point."
                )
            row += [""] * (len(header) - len(row))
        cells = {name: [row[at] for row in rows.values()] for name, at in places.items()}
        return cls(file, list(rows), cells, delimiter)

    def texts(self, column: str, *, required: bool = False) -> list[str]:
        texts = self.cells.get(column, [""] * len(self.lines))
        if required and "" in texts:
            raise self.error(texts.index(""), f"the {column} is missing. Fill it in.")
        return texts

    def dates(self, column: str, *, required: bool = False) -> list[dt.date | None]:
        texts = self.texts(column, required=required)
        return [self._date(row, text) if text else None for row, text in enumerate(texts)]

    def numbers(self, column: str) -> list[float]:
        """At least zero. One such as 1,250 is read only if the column shows its decimal mark."""
        texts = self.texts(column, required=True)
        readings = [_readings(text) for text in texts]
        marks = {mark for each in readings if len(each) == 1 for mark in each}
        numbers = []
        for row, (text, each) in enumerate(zip(texts, readings, strict=True)):
            values = set(each.values())
            if len(values) > 1 and len(marks) == 1:
                values = {each[mark] for mark in marks}
            elif len(values) > 1 and not marks and self.delimiter == "," and "." in text:
                values = {each["."]}
            if len(values) != 1 or max(values) > MAX_PRICE:
                problem = "could be read in two ways" if len(values) > 1 else "is not an amount"
                raise self.error(
                    row, f'the {column} "{text}" {problem}. Write it as 1250 or 1.25, with no sign.'
                )
            numbers.append(values.pop())
        return numbers

    def error(self, row: int, problem: str) -> DataError:
        return DataError(f"{self.file}, line {self.lines[row]}: {problem}")

    def _date(self, row: int, text: str) -> dt.date:
        if found := _DATE.fullmatch(text):
            with suppress(ValueError):
                return dt.date(*map(int, found.groups()))
        raise self.error(row, f'"{text}" is not a date with its year first. Write 2026-12-31.')


def _overflows(row: list[str], header: list[str], delimiter: str) -> bool:
    """Whether a cell has no heading, or a comma in a number has pushed the later cells along."""
    # The first column may lack a heading: pandas writes its index so.
    if any(cell and not heading for heading, cell in zip_longest(header[1:], row[1:])):
        return True
    has_split_number = any(_SPLIT_NUMBER.fullmatch(",".join(pair)) for pair in pairwise(row))
    return delimiter == "," and len(row) > len(header) and has_split_number


def _readings(text: str) -> dict[str, float]:
    """The number's value under each decimal mark that makes sense of it."""
    return {
        mark: float(re.sub(rf"[^\d{mark}]", "", text).replace(mark, "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def _records(file: Path) -> tuple[str, list[str], dict[int, list[str]]]:
    """The delimiter, the header, and the rows that are not blank by their line."""
    text = _text_of(file)
    if hint := re.match(r"sep=([,;\t|])(?=[\r\n])", text):  # as Excel takes it
        delimiter, text = hint[1], text[hint.end() :]
    else:
        first_line = re.split(r"[\r\n]", text.lstrip(), maxsplit=1)[0]
        delimiter = max(",;\t|", key=re.sub(r'"[^"]*"|\([^)]*\)', "", first_line).count)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows = {}
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows[reader.line_num] = cells
    except csv.Error as error:
        raise DataError(f"{file}, line {reader.line_num}: {error}. Check its quotes.") from None
    if not rows:
        raise DataError(f"{file} is empty. Give it a header and its rows.")
    return delimiter, rows.pop(min(rows)), rows


def _text_of(file: Path) -> str:
    try:
        data = file.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if is_wide else ["utf-8-sig", "cp1252"]:
        with suppress(UnicodeError):
            if "\0" not in (text := data.decode(encoding)):
                return text
    raise DataError(f"{file} is not a text table. Save it as CSV, in UTF-8.")


def _places(file: Path, header: list[str], words: Words) -> dict[str, int]:
    """Where each column stands.

    The column with the fewest headings to choose from chooses first. So `rate` is the amount in
    `code,rate`, and the code in `rate,name,amount`.
    """
    free: list[str | None] = [_plain(heading) for heading in header]
    choices = {
        column: [word for word in map(_plain, headings) if word in free]
        for column, headings in words.items()
    }
    places = {}
    for column in sorted(choices, key=lambda column: len(choices[column])):
        if found := next((word for word in choices[column] if word in free), None):
            if free.count(found) > 1:
                raise DataError(f"{file} has two columns for the {column}. Remove one.")
            places[column] = free.index(found)
            free[places[column]] = None
    return {column: places[column] for column in words if column in places}


def _plain(heading: str) -> str:
    """Without its case, its marks, and any unit in brackets."""
    return re.sub(r"\(.*\)|[\W_]", "", heading.casefold())
