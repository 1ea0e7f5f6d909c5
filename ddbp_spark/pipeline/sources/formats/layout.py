"""Finds how a text or Excel file is laid out: its encoding, delimiter or sheet, and header."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import islice

from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.sources.formats import plain_text, workbook
from ddbp_spark.pipeline.sources.formats.cells import BLANKS
from ddbp_spark.pipeline.sources.formats.dialect import Dialect
from ddbp_spark.pipeline.sources.formats.header import Row, Table, column_key, find_table

__all__ = ["HEAD_BYTES", "Layout", "column_key", "sniff"]

HEAD_BYTES = 1 << 18
_HEAD_ROWS = 100
_DELIMITERS = (",", ";", "\t", "|")
_EXCELS_HINT = re.compile(r'"?sep=([^"])"?[,;\s]*', re.I)


@dataclass(frozen=True)
class Layout:
    """All that is needed to split a file into records. Files that share one are read together."""

    header: tuple[str, ...]
    skip: int  # lines or rows, up to and including the header
    encoding: str | None = None  # of text. None: UTF-8, or else cp1252
    delimiter: str = ""  # of text
    sheet: str | None = None  # of a workbook. None for text
    escape: str | None = None  # of text: quote or backslash. None: each line shows it
    used: tuple[int, ...] = ()  # of a workbook: the positions of the expected columns

    @property
    def named_width(self) -> int:
        """The header's width, without the unnamed columns at its end."""
        return max(index for index, name in enumerate(self.header) if name.strip()) + 1

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.delimiter, self.escape, self.named_width, len(self.header))


def sniff(
    name: str,
    head: bytes,
    expected: Collection[str],
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
    escape: str | None = None,
) -> Layout | None:
    """The layout, from a file's first bytes (all of a workbook's). None if the file is empty.

    The `expected` column keys, if there are any, help to find the header and the sheet. The other
    arguments are the config's, where it gives them.
    """
    if head.startswith(workbook.OLD_EXCEL_START):
        raise DataError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if head.startswith(workbook.ZIP_START):
        return _workbook_layout(name, head, expected, sheet)
    head = plain_text.first_bytes(name, head, HEAD_BYTES)
    encoding = plain_text.evident_encoding(head) or encoding
    lines = plain_text.first_lines(name, head, encoding)
    if hint := _EXCELS_HINT.fullmatch(lines[0]):
        delimiter, lines[0] = delimiter or hint[1], "\n"
    if delimiter in ('"', "\n", "\r"):
        raise DataError(f"{name}: a quote or a line break cannot be the `delimiter`. Change it.")
    tables = {
        each: _text_table(lines, Dialect(each, escape), expected)
        for each in ([delimiter] if delimiter else _DELIMITERS)
    }
    delimiter = max(tables, key=lambda each: _merit_of_delimiter(tables[each]))
    header = _header_of(name, tables[delimiter])
    if header is None:
        return None
    return Layout(tuple(header.cells), header.number, encoding, delimiter, escape=escape)


def _text_table(lines: list[str], dialect: Dialect, expected: Collection[str]) -> Table:
    return _table(((last, fields) for _, last, fields in dialect.records(lines)), expected)


def _table(rows: Iterable[tuple[int, list[str]]], expected: Collection[str]) -> Table:
    filled = (Row(number, cells) for number, cells in rows if "".join(cells).strip(BLANKS))
    return find_table(list(islice(filled, _HEAD_ROWS)), expected)


def _merit_of_delimiter(table: Table) -> tuple[int, bool, int, int]:
    return table.matches, table.width > 1, table.value_columns, table.width


def _header_of(name: str, table: Table) -> Row | None:
    """The header, or None if there are no rows either."""
    if table.header is None and table.has_rows:
        raise DataError(
            f"{name} has no header: no row above its dates and numbers names the columns. "
            "Add a first row with their names."
        )
    if table.header and len(table.header.cells) > workbook.MOST_COLUMNS:
        raise DataError(f"{name} has over {workbook.MOST_COLUMNS:,} columns. Check its line ends.")
    return table.header


def _workbook_layout(
    name: str, content: bytes, expected: Collection[str], given: str | None
) -> Layout | None:
    """The layout of the sheet that is `given`, or else of the one with the best header."""
    book = workbook.Workbook(name, content)
    titles = book.titles if given is None else [book.title_like(given)]
    tables = {title: _table(book.rows(title), expected) for title in titles}

    def claim(title: str) -> tuple[int, bool, bool]:
        table = tables[title]
        return table.matches, table.has_rows and table.width > 1, title not in book.hidden

    sheet = max(tables, key=lambda at: (claim(at), tables[at].value_columns > 0, tables[at].width))
    header = _header_of(f"{name}, sheet {sheet},", tables[sheet])
    if header is None:
        return None
    rivals = [title.strip() for title in tables if claim(title) == claim(sheet)]
    if tables[sheet].matches and tables[sheet].has_rows and len(rivals) > 1:
        raise DataError(
            f"{name}: the sheets {a_few(rivals, 24)} all hold these columns. Name one with the "
            "`sheet` key, such as bookings.sheet, or list several there to read them as one table."
        )
    used = tuple(at for at, cell in enumerate(header.cells) if column_key(cell) in expected)
    return Layout(tuple(header.cells), header.number, sheet=sheet, used=used)
