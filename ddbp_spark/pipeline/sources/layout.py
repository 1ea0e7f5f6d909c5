"""Finds how a text or Excel file is laid out: its encoding, delimiter or sheet, and header."""

import re
import statistics
from collections.abc import Collection
from dataclasses import dataclass

from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.sources import plain_text, workbook

HEAD_BYTES = 1 << 18
_HEAD_ROWS = 60
_DELIMITERS = (",", ";", "\t", "|")


def column_key(name: str) -> str:
    """A column's name without its letter case and spacing: `Lead Time ` is `lead_time`."""
    return re.sub(r"[\s_-]+", "_", name.replace("\ufeff", "").strip().lower())


@dataclass(frozen=True)
class Layout:
    """All that is needed to split a file into records. Files that share one are read together."""

    header: tuple[str, ...]
    skip: int  # lines or rows, up to and including the header
    encoding: str | None = None  # of text. None: UTF-8, or else cp1252
    delimiter: str = ""  # of text
    sheet: str | None = None  # of a workbook. None for text

    @property
    def named_width(self) -> int:
        """The header's width, without the unnamed columns at its end."""
        return max(index for index, name in enumerate(self.header) if name.strip()) + 1


def sniff(
    name: str,
    head: bytes,
    expected: Collection[str],
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
) -> Layout | None:
    """The layout, from a file's first bytes (all of a workbook's). None if the file is empty.

    The header is the first row with the most `expected` column keys. `encoding`, `delimiter`
    and `sheet` are the config's, where it gives them.
    """
    if head.startswith(workbook.OLD_EXCEL_START):
        raise DataError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if head.startswith(workbook.ZIP_START):
        return _workbook_layout(name, head, expected, sheet)
    return _text_layout(name, head, expected, encoding, delimiter)


def _text_layout(
    name: str, head: bytes, expected: Collection[str], encoding: str | None, given: str | None
) -> Layout | None:
    """The layout under the delimiter that is `given`, or else the one with the best header."""
    head = plain_text.first_bytes(name, head, HEAD_BYTES)
    encoding = plain_text.evident_encoding(head) or encoding
    lines = plain_text.first_lines(name, head, encoding)[:_HEAD_ROWS]
    headers = {}
    for candidate in [given] if given else _DELIMITERS:
        rows = [plain_text.split(line, candidate) or [] for line in lines]
        headers[candidate] = _find_header(rows, expected)
    delimiter = max(headers, key=lambda each: headers[each].merit)
    header = headers[delimiter]
    if not header.cells:
        return None
    return Layout(header.cells, header.row_number, encoding, delimiter)


def _workbook_layout(
    name: str, content: bytes, expected: Collection[str], given: str | None
) -> Layout | None:
    """The layout of the sheet that is `given`, or else of the one with the best header."""
    sheets = workbook.first_rows(name, content, given, _HEAD_ROWS)
    headers = {title: _find_header(rows, expected) for title, rows in sheets.items()}
    sheet = max(headers, key=lambda title: headers[title].merit)
    header = headers[sheet]
    if not header.cells:
        return None
    as_good = [title for title, other in headers.items() if other.matches == header.matches]
    if header.matches and len(as_good) > 1:
        raise DataError(
            f"{name}: the sheets {', '.join(as_good)} all hold these columns. "
            "Name one with the `sheet` key, such as bookings.sheet."
        )
    return Layout(header.cells, header.row_number, sheet=sheet)


@dataclass(frozen=True)
class _Header:
    cells: tuple[str, ...]
    row_number: int  # from 1
    matches: int  # how many of the expected columns it names

    @property
    def merit(self) -> tuple[int, int]:
        """More expected columns are better, and then more columns of any name."""
        return self.matches, _filled(self.cells)


def _find_header(rows: list[list[str]], expected: Collection[str]) -> _Header:
    """The first row with the most expected columns. It has no cells if every row is blank."""
    widths = [_filled(row) for row in rows]
    if not any(widths):
        return _Header((), 0, 0)
    matches = [len({column_key(cell) for cell in row} & set(expected)) for row in rows]
    # Between equal matches, a row as wide as the table beats a title, which is narrower.
    table_width = max(statistics.multimode(width for width in widths if width))
    index = max(range(len(rows)), key=lambda at: (matches[at], widths[at] >= table_width))
    return _Header(tuple(rows[index]), index + 1, matches[index])


def _filled(cells: Collection[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)
