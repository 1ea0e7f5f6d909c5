"""Splits a whole text or Excel file into records, in Python, with their line numbers."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.sources.formats import plain_text, workbook
from ddbp_spark.pipeline.sources.formats.cells import BLANKS, NO_RESULT
from ddbp_spark.pipeline.sources.formats.layout import Layout
from ddbp_spark.pipeline.sources.formats.totals import SAMPLE_ROWS, Totals

Record = tuple[int, list[str]]  # its line number, and its fields
_SAMPLE_CHARACTERS = 1 << 20


def records(name: str, content: bytes, layout: Layout) -> Iterator[tuple[int, list[str], bool]]:
    """Each row's line number and fields, and whether it has the header's width.

    Blank records, repeats of the header, totals, footers and units are left out.
    """
    if layout.sheet is None:
        found = text_records(plain_text.all_lines(name, content, layout.encoding), layout)
    else:
        found = _sheet_records(workbook.Workbook(name, content).rows(layout.sheet), layout)
    sample = sample_of(found)
    totals, dialect = Totals([fields for _, fields in sample]), layout.dialect
    for number, fields in chain(sample, found):
        if not totals.is_row(fields):
            continue
        if layout.sheet is not None and NO_RESULT in fields:
            _refuse_missing_results(name, number, fields, layout)
            fields = ["" if field == NO_RESULT else field for field in fields]
            if not any(fields):
                continue
        yield number, fields, dialect.is_whole(fields)


def text_records(lines: Iterable[str], layout: Layout) -> Iterator[Record]:
    """The records below the header, from a file's lines."""
    found = layout.dialect.records(islice(lines, layout.skip, None))
    return _with_content(((layout.skip + first, fields) for first, _, fields in found), layout)


def sample_of(found: Iterator[Record]) -> list[Record]:
    """Take the first records, from which `Totals` learns."""
    sample, size = [], 0
    for record in islice(found, SAMPLE_ROWS):
        sample.append(record)
        size += sum(map(len, record[1])) + len(record[1])
        if size > _SAMPLE_CHARACTERS:
            break
    return sample


def _sheet_records(rows: Iterator[Record], layout: Layout) -> Iterator[Record]:
    width = len(layout.header)

    def fitted(cells: list[str]) -> list[str]:
        # Excel does not store the empty cells at a row's end.
        return cells[:width] + [""] * (width - len(cells)) + list(filter(None, cells[width:]))

    return _with_content(((at, fitted(cells)) for at, cells in rows if at > layout.skip), layout)


def _with_content(found: Iterable[Record], layout: Layout) -> Iterator[Record]:
    header = list(layout.header)
    return (each for each in found if "".join(each[1]).strip(BLANKS) and each[1] != header)


def _refuse_missing_results(name: str, number: int, fields: list[str], layout: Layout) -> None:
    for at in layout.used:
        if fields[at] == NO_RESULT:
            raise DataError(
                f'{name}, sheet {layout.sheet}: the formula in row {number} of column "'
                f'{" ".join(layout.header[at].split())}" was saved without its result. '
                "Open the file in a spreadsheet program, and save it again."
            )
