"""Reads the sheets of an Excel workbook as rows of text.

openpyxl's parts are used, and not its `load_workbook`. That one fails on looks that do not matter
here, passes over a sheet whose part is missing, and gives a formula with no result as empty.
It is slow to import and seldom needed, so each function imports what it uses.
"""

import datetime as dt
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any
from xml.etree import ElementTree

from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.sources.formats.cells import NO_RESULT

ZIP_START = b"PK\x03\x04"  # an .xlsx file is a zip
OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"  # an .xls file, or any workbook with a password
MOST_COLUMNS = 1 << 14  # as in Excel
# Sheets unpack to some ten times their size, and a zip bomb to a thousand times.
_MOST_GROWTH, _HARMLESS_BYTES = 300, 16 << 20
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_STYLES = "xl/styles.xml"


def first_rows(
    name: str, content: bytes, title: str | None, count: int
) -> dict[str, list[list[str]]]:
    """The first `count` rows by sheet title: of the sheet `title`, or of every visible sheet."""
    book = Workbook(name, content)

    def head(sheet: str) -> list[list[str]]:
        stored = dict(takewhile(lambda row: row[0] <= count, book.rows(sheet)))
        rows = (stored.get(number + 1, []) for number in range(max(stored, default=0)))
        return [[cell.replace(NO_RESULT, "") for cell in row] for row in rows]

    visible = [each for each in book.titles if each not in book.hidden] or book.titles
    return {each: head(each) for each in (visible if title is None else [book.title_like(title)])}


class Workbook:
    def __init__(self, name: str, content: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader

        self._name = name
        with self._as_one_line():
            self._reader = reader = ExcelReader(io.BytesIO(content), keep_links=False)
            self._check_parts(reader.archive, len(content))
            reader.read_manifest()
            reader.read_strings()
            reader.read_workbook()
            self._formats = _number_formats(reader.archive)
            sheets = [each for each in reader.parser.find_sheets() if "chart" not in each[1].Type]
        self._parts: dict[str, str] = {sheet.name: link.target for sheet, link in sheets}
        self.titles = list(self._parts)
        self.hidden = {sheet.name for sheet, _ in sheets if "hidden" in str(sheet.state).lower()}
        if not self.titles:
            raise DataError(f"{name} has no sheet with cells. Save it again as .xlsx or CSV.")

    def title_like(self, given: str) -> str:
        """The title of the sheet that is meant, whatever its letter case and outer spaces."""
        alike = [title for title in self.titles if _plain(title) == _plain(given)]
        if not alike:
            titles = a_few([title.strip() for title in self.titles], 40)
            raise DataError(f"{self._name} has no sheet {given}. Its sheets are: {titles}.")
        return given if given in alike else alike[0]

    def rows(self, title: str) -> Iterator[tuple[int, list[str]]]:
        """The number and the cells of each row that has any. It ends at its last filled cell."""
        parser = self._cell_parser()
        with self._as_one_line(), self._reader.archive.open(self._parts[title]) as part:
            for _, element in ElementTree.iterparse(part):
                if element.tag == f"{_MAIN}row":
                    number, cells = parser.parse_row(element)
                    parser.row_dimensions.clear()
                    if texts := self._texts(cells, element):
                        yield number, texts
                    element.clear()

    def _cell_parser(self) -> Any:
        from openpyxl.styles.numbers import is_date_format, is_timedelta_format
        from openpyxl.worksheet._reader import WorkSheetParser

        formats = self._formats.items()
        return WorkSheetParser(
            None,
            self._reader.shared_strings,
            data_only=True,
            epoch=self._reader.wb.epoch,
            date_formats={style for style, code in formats if is_date_format(code)},
            timedelta_formats={style for style, code in formats if is_timedelta_format(code)},
        )

    def _texts(self, cells: list[dict[str, Any]], row: ElementTree.Element) -> list[str]:
        filled = {}
        for cell, element in zip(cells, row, strict=True):
            if cell["value"] is not None:
                number_format = self._formats.get(cell["style_id"], "")
                filled[cell["column"]] = _cell_text(cell["value"], number_format)
            # A result of type `str` may rightly be empty.
            elif element.find(f"{_MAIN}f") is not None and element.get("t") != "str":
                filled[cell["column"]] = NO_RESULT
        width = max(filled, default=0)
        if width > MOST_COLUMNS:
            raise ValueError("more columns than a sheet has")
        texts = [""] * width
        for column, text in filled.items():
            texts[column - 1] = text
        return texts

    def _check_parts(self, archive: zipfile.ZipFile, size: int) -> None:
        parts = archive.infolist()
        if not any(part.filename.endswith((".xml", ".rels")) for part in parts):
            raise DataError(f"{self._name} is not an Excel workbook. If it is a zip, unpack it.")
        is_deflated = all(part.compress_type <= zipfile.ZIP_DEFLATED for part in parts)
        unpacked = sum(part.file_size for part in parts)
        if not is_deflated or unpacked > max(_HARMLESS_BYTES, _MOST_GROWTH * size):
            raise DataError(f"{self._name} is packed more tightly than a workbook. Save it as CSV.")

    @contextmanager
    def _as_one_line(self) -> Iterator[None]:
        try:
            yield
        except DataError:
            raise
        except Exception:  # zip, zlib, XML and openpyxl raise errors of every type on a bad file
            raise DataError(
                f"{self._name} is truncated or damaged, or is not an Excel workbook. "
                "Export it again, or open it and save it as .xlsx or CSV."
            ) from None


def _number_formats(archive: zipfile.ZipFile) -> dict[int, str]:
    """Each style's number format, which tells a date from a number."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    if _STYLES not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read(_STYLES))
    codes = BUILTIN_FORMATS | {
        int(each.attrib["numFmtId"]): each.get("formatCode", "")[:255]  # Excel's longest
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {at: codes.get(int(each.get("numFmtId", 0)), "") for at, each in enumerate(used)}


def _plain(title: str) -> str:
    return unicodedata.normalize("NFC", title).strip().casefold()


def _cell_text(value: object, number_format: str) -> str:
    if isinstance(value, dt.datetime):
        return value.isoformat(timespec="seconds").removesuffix("T00:00:00")
    if isinstance(value, float) and not value.is_integer():
        # As text, 1.234 could be a thousand and more. 1.2340 cannot.
        return re.sub(r"^(-?\d+\.\d{3})$", r"\g<1>0", repr(value))
    if isinstance(value, int | float) and not isinstance(value, bool):
        # The number format 0000 shows the id 12 as 0012.
        is_padded = re.fullmatch("0+", number_format)
        return str(int(value)).zfill(len(number_format) if is_padded else 0)
    return str(value)
