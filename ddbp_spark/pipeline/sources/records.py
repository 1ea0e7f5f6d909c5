"""Splits a whole text or Excel file into records, in Python, with their line numbers."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

from ddbp_spark.pipeline.sources import plain_text, workbook
from ddbp_spark.pipeline.sources.layout import Layout

# What a blank record may hold: spaces, and the mark with which DOS ends a file.
BLANKS = " \t\xa0\x1a"
_LINES_IN_A_RECORD = 200


def records(name: str, content: bytes, layout: Layout) -> Iterator[tuple[int, list[str], bool]]:
    """Each record's line number and fields, and whether it has the header's width.

    Blank records and repeats of the header are left out.
    """
    if layout.sheet is None:
        rows = _text_rows(name, content, layout)
    else:
        rows = _sheet_rows(workbook.all_rows(name, content, layout.sheet), layout)
    least, most = layout.named_width, len(layout.header)
    for number, fields in rows:
        has_content = any(field.strip(BLANKS) for field in fields)
        if has_content and tuple(fields) != layout.header:
            yield number, fields, _is_whole(fields, least, most)


def _is_whole(fields: list[str], least: int, most: int) -> bool:
    """Whether there are at `least` so many fields, and only blank ones after the `most`."""
    return len(fields) >= least and not any(field.strip() for field in fields[most:])


def _sheet_rows(rows: Iterator[list[str]], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    for number, cells in islice(enumerate(rows, 1), layout.skip, None):
        # Excel does not store the empty cells at a row's end.
        yield number, cells + [""] * (len(layout.header) - len(cells))


def _text_rows(name: str, content: bytes, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    numbered = enumerate(plain_text.all_lines(name, content, layout.encoding), 1)
    unread = islice(numbered, layout.skip, None)
    ahead: deque[tuple[int, str]] = deque()  # read in search of a closing quote, and not yet used
    while numbered_line := (ahead.popleft() if ahead else next(unread, None)):
        number, line = numbered_line
        fields = plain_text.split(line.lstrip(plain_text.BYTE_ORDER_MARK), layout.delimiter)
        if fields is None:
            ahead.extend(islice(unread, _LINES_IN_A_RECORD - len(ahead)))
            fields, taken = _close_quote(line, (text for _, text in ahead), layout)
            for _ in range(taken):
                ahead.popleft()
        yield number, fields


def _close_quote(line: str, following: Iterable[str], layout: Layout) -> tuple[list[str], int]:
    """The fields of a line with an open quote, and how many `following` lines belong to it.

    An open quote is a field with line breaks, or a truncated line. The lines after it are only
    taken if together they make one whole record. Otherwise the line is one field, by itself.
    """
    joined = line
    for taken, next_line in enumerate(following, 1):
        joined += next_line
        fields = plain_text.split(joined, layout.delimiter, strict=True)
        if fields is None:
            continue
        if _is_whole(fields, layout.named_width, len(layout.header)):
            return fields, taken
        break
    return [line.rstrip("\n")], 0
