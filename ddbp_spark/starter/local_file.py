"""What `ddbp init` learns from a local file with no Spark: its sheets, and its header."""

import re
from collections.abc import Iterable
from pathlib import Path

from ddbp_spark.config.locations import format_of, local_path
from ddbp_spark.config.sources import Source
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.sources.formats import workbook
from ddbp_spark.pipeline.sources.formats.layout import HEAD_BYTES, sniff
from ddbp_spark.starter.draft import Draft

_ROWS_SEEN = 60
_FEWEST_COLUMNS = 3  # a date, a lead time and a price
_DATE = re.compile(r"\d{1,4}\W+\w+\W+\d{1,4}|\b(?:\d{5}|\d{8}|(?:19|20)\d\d)\b")


def choose_sheet(source: Source, draft: Draft) -> Source:
    """The source with the sheet to sample. If several could hold the bookings, that is asked."""
    book = _first_workbook(source)
    if book is None or source.sheet:
        return source
    sheets = workbook.first_rows(str(book), _read(book, -1), None, _ROWS_SEEN)
    likely = [title for title, rows in sheets.items() if any(map(_may_be_booking, rows))]
    if len(sheets) < 2 or not likely:
        return source
    fullest = max(likely, key=lambda title: sum(map(_may_be_booking, sheets[title])))
    if len(likely) == 1:
        draft.put("bookings.sheet", fullest, "the only sheet with rows of dates and amounts")
    else:
        titles = a_few([f'"{title}"' for title in likely], 20)
        question = f"Which sheet holds the bookings, or which list of sheets? Likely: {titles}."
        draft.ask("bookings.sheet", f'{question} The columns were guessed from "{fullest}".')
    return source.model_copy(update={"sheet": fullest})


def _first_workbook(source: Source) -> Path | None:
    path = local_path(source.source)
    if path is None or source.format not in (None, "xlsx"):
        return None
    files: Iterable[Path]
    if "*" in source.source and not path.exists():
        files = Path(path.anchor).glob(str(path.relative_to(path.anchor)))
    else:
        files = path.glob("**/*.xls[xm]") if path.is_dir() else [path]
    books = (each for each in files if (source.format or format_of(each.name)) == "xlsx")
    return min((b for b in books if b.is_file() and b.name[0] not in "._~"), default=None)


def _may_be_booking(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return len(filled) >= _FEWEST_COLUMNS and any(map(_DATE.search, filled))


def header_of(path: Path, source: Source) -> list[str]:
    kind = source.format or format_of(path.name)
    if kind in ("parquet", "json"):
        import pyarrow.dataset as ds

        try:
            return list(ds.dataset(path, format=kind).schema.names)
        except (ValueError, OSError) as error:
            raise DataError(f"{path} cannot be read as {kind}: {error}") from None
    head = _read(path, -1 if kind == "xlsx" else HEAD_BYTES)
    sheet = source.sheet[0] if isinstance(source.sheet, list) else source.sheet
    layout = sniff(str(path), head, (), source.encoding, source.delimiter, sheet)
    if layout is None:
        raise DataError(f"{path} is empty. Check the export.")
    return [name.strip() for name in layout.header if name.strip()]


def _read(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
