"""Finds a text or Excel file's encoding, delimiter and header, and splits it into records."""

import codecs
import csv
import datetime as dt
import gzip
import io
import itertools
import re
import statistics
import unicodedata
import zipfile
import zlib
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from ddbp_spark.errors import DataError

HEAD_BYTES = 1 << 18
XLSX = "xlsx"
WRONG_WIDTH = "the line has more or fewer fields than the header; it may be truncated"
_HEAD_ROWS = 60
_LINES_IN_A_RECORD = 200
# Three letters in a row with accents, or a florin sign, are signs of another code page.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x83\x8d\x8f\x90\x9d]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    if _NOT_WESTERN.match(error.object, error.start):
        raise error
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error("ddbp_cp1252", _as_cp1252)


def column_key(name: str) -> str:
    """A column's name without its letter case and spacing: `Lead Time ` is `lead_time`."""
    return re.sub(r"[\s_-]+", "_", name.replace("\ufeff", "").strip().lower())


@dataclass(frozen=True)
class Layout:
    encoding: str | None  # None: UTF-8, or else cp1252. "xlsx" for a workbook
    delimiter: str
    header: tuple[str, ...]
    skip: int  # lines or rows, up to and including the header
    sheet: str | None = None

    @property
    def named_width(self) -> int:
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

    The header is the first row with the most `expected` column keys.
    """
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    candidates: dict[str, list[list[str]]]
    if head.startswith(b"PK\x03\x04"):
        encoding = XLSX
        sheets = _workbook(name, head).worksheets
        candidates = {
            each.title: list(itertools.islice(_sheet_rows(each), _HEAD_ROWS))
            for each in sheets
            if sheet in (None, each.title)
        }
        if not candidates:
            titles = ", ".join(each.title for each in sheets)
            raise DataError(f"{name} has no sheet {sheet}. Its sheets are: {titles}.")
    else:
        if head.startswith(b"\x1f\x8b"):
            try:
                head = zlib.decompressobj(31).decompress(head, HEAD_BYTES)
            except zlib.error:
                raise DataError(f"{name} is a damaged gzip file. Export it again.") from None
        encoding = _marked_encoding(head) or encoding
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")
        try:
            text = decoder("replace" if encoding else "ddbp_cp1252").decode(head)
        except UnicodeError:
            raise _wrong_encoding(name, None) from None
        if "\0" in text:
            raise DataError(
                f"{name} holds NUL bytes. Remove them, or set its format or its encoding."
            )
        lines = re.split(r"\r\n|\r|\n", text.lstrip("\ufeff"))[:_HEAD_ROWS]
        candidates = {
            mark: [_split(line, mark) or [] for line in lines] for mark in delimiter or ",;\t|"
        }
    found = {key: _find_header(rows, expected) for key, rows in candidates.items()}
    best = max(found, key=lambda key: found[key][:2])
    matches, width, index = found[best]
    if not width:
        return None
    header = tuple(candidates[best][index])
    if encoding != XLSX:
        return Layout(encoding, best, header, index + 1)
    if len(alike := [title for title in found if found[title][0] == matches > 0]) > 1:
        raise DataError(
            f"{name}: the sheets {', '.join(alike)} all hold these columns. "
            "Name one with the `sheet` key, such as bookings.sheet."
        )
    return Layout(XLSX, "", header, index + 1, best)


def records(name: str, content: bytes, layout: Layout) -> Iterator[tuple[int, list[str], bool]]:
    """Each record's line number and fields, and whether it has the header's width."""
    width, named = len(layout.header), layout.named_width

    def fits(fields: list[str]) -> bool:
        return len(fields) >= named and not any(field.strip() for field in fields[width:])

    rows: Iterator[tuple[int, list[str]]]
    if layout.encoding == XLSX:
        cells = enumerate(_sheet_rows(_workbook(name, content)[layout.sheet]), 1)
        rows = ((n, row + [""] * (width - len(row))) for n, row in cells if n > layout.skip)
    else:
        rows = _text_rows(name, content, layout, fits)
    for number, fields in rows:
        if any(field.strip(" \t\xa0\x1a") for field in fields) and tuple(fields) != layout.header:
            yield number, fields, fits(fields)


def _text_rows(
    name: str, content: bytes, layout: Layout, fits: Any
) -> Iterator[tuple[int, list[str]]]:
    raw = io.BytesIO(content)
    stream = gzip.GzipFile(fileobj=raw) if content.startswith(b"\x1f\x8b") else raw
    errors = "strict" if layout.encoding else "ddbp_cp1252"
    text = io.TextIOWrapper(stream, layout.encoding or "utf-8", errors)
    lines = itertools.islice(enumerate(text, 1), layout.skip, None)
    ahead: deque[tuple[int, str]] = deque()
    try:
        while entry := ahead.popleft() if ahead else next(lines, None):
            number, line = entry
            fields = _split(line.lstrip("\ufeff"), layout.delimiter)
            if fields is None:
                # An open quote is a field with line breaks, or a truncated line. The lines
                # after it are only taken if together they make one whole record.
                ahead.extend(itertools.islice(lines, _LINES_IN_A_RECORD - len(ahead)))
                joined, taken = line, 0
                while fields is None and taken < len(ahead):
                    joined, taken = joined + ahead[taken][1], taken + 1
                    fields = _split(joined, layout.delimiter, strict=True)
                if fields is None or not fits(fields):
                    fields, taken = [line.rstrip("\n")], 0
                for _ in range(taken):
                    ahead.popleft()
            yield number, fields
    except UnicodeError:
        raise _wrong_encoding(name, layout.encoding) from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise DataError(f"{name} is a truncated or damaged gzip file. Export it again.") from None


def _wrong_encoding(name: str, encoding: str | None) -> DataError:
    return DataError(
        f"{name} does not look like {encoding or 'UTF-8 or cp1252'} text. Set its `encoding` key, "
        "such as bookings.encoding: cp1251."
    )


def _split(line: str, delimiter: str, strict: bool = False) -> list[str] | None:
    """A record's fields, or None if a quote is left open."""
    line = unicodedata.normalize("NFC", line.removesuffix("\n"))  # macOS stores ü as u and a mark
    if '"' not in line:
        return line.split(delimiter)
    reader = csv.reader((line, ""), delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        fields = next(reader)
    except csv.Error:
        return None
    return fields if reader.line_num == 1 else None


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 with no mark: most of a header is ASCII, so every other byte is zero.
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start:200:2].count(0) > len(head[:200]) / 3 > head[1 - start : 200 : 2].count(0):
            return encoding
    return None


def _find_header(rows: list[list[str]], expected: Collection[str]) -> tuple[int, int, int]:
    """The header's count of expected names, its count of names, and its index."""
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(widths):
        return 0, 0, 0
    matches = [len({column_key(cell) for cell in row} & set(expected)) for row in rows]
    usual = max(statistics.multimode(width for width in widths if width))
    index = max(range(len(rows)), key=lambda at: (matches[at], widths[at] >= usual))
    return matches[index], widths[index], index


def _workbook(name: str, content: bytes) -> Any:
    import openpyxl  # slow to import, and seldom needed

    try:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError):
        raise DataError(f"{name} is not an Excel workbook. If it is a zip, unpack it.") from None


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some writers record a wrong size, which would cut the rows short
    return ([_cell_text(cell) for cell in row] for row in sheet.iter_rows())


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.datetime):
        return value.isoformat(timespec="seconds").removesuffix("T00:00:00")
    if isinstance(value, float) and not value.is_integer():
        # A stored 1.234 is not ambiguous. A fourth decimal keeps it so as text.
        return re.sub(r"^(-?\d+\.\d{3})$", r"\g<1>0", repr(value))
    if isinstance(value, int | float) and not isinstance(value, bool):
        zeros = cell.number_format if re.fullmatch("0+", cell.number_format or "") else ""
        return str(int(value)).zfill(len(zeros))
    return "" if value is None else str(value)
