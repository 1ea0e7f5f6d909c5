"""Reads the sheets of an Excel workbook as rows of text."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ddbp_spark.errors import DataError

ZIP_START = b"PK\x03\x04"  # an .xlsx file is a zip
OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"  # an .xls file, or any workbook with a password


def first_rows(
    name: str, content: bytes, title: str | None, count: int
) -> dict[str, list[list[str]]]:
    """The first `count` rows by sheet title: of the sheet `title`, or with None of every sheet."""
    sheets = _open(name, content).worksheets
    chosen = [sheet for sheet in sheets if title in (None, sheet.title)]
    if not chosen:
        titles = ", ".join(sheet.title for sheet in sheets)
        raise DataError(f"{name} has no sheet {title}. Its sheets are: {titles}.")
    return {sheet.title: list(islice(_rows(sheet), count)) for sheet in chosen}


def all_rows(name: str, content: bytes, title: str) -> Iterator[list[str]]:
    """The rows of one sheet. Each ends at its last stored cell."""
    return _rows(_open(name, content)[title])


def _open(name: str, content: bytes) -> Any:
    import openpyxl  # slow to import, and seldom needed

    try:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError):
        raise DataError(f"{name} is not an Excel workbook. If it is a zip, unpack it.") from None


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some writers record a wrong size, which would cut the rows short
    return ([_cell_text(cell) for cell in row] for row in sheet.iter_rows())


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.datetime):
        return value.isoformat(timespec="seconds").removesuffix("T00:00:00")
    if isinstance(value, float) and not value.is_integer():
        # As text, 1.234 could be a thousand and more. 1.2340 cannot.
        return re.sub(r"^(-?\d+\.\d{3})$", r"\g<1>0", repr(value))
    if isinstance(value, int | float) and not isinstance(value, bool):
        # The number format 0000 shows the id 12 as 0012.
        is_padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(cell.number_format) if is_padded else 0)
    return "" if value is None else str(value)
