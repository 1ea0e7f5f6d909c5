"""Splits lines of text into records, whether their quotes are doubled or follow a backslash."""

import csv
import re
import string
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, tee

from ddbp_spark.pipeline.sources.spelling.date_patterns import SERIAL_RANGE

ESCAPED_QUOTE = '\\"'
# Its first group is an escaped backslash, and its second an escaped quote. Java reads it too.
ESCAPE = r'\\(?:(\\)|("))'
_LINES_IN_A_RECORD = 200
_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d|\d{8}|\d[- ]?[A-Za-z]{3}[- ]?\d\d")
_FIVE_DIGITS = re.compile(r"\s*(\d{5})(?:[.,]\d+)?\s*")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    escape: str | None = None  # quote or backslash. None: each line shows it
    least: int = 1  # fields in a record
    most: int = sys.maxsize

    def is_whole(self, fields: list[str]) -> bool:
        """Whether there are at `least` so many fields, and only blank ones after the `most`."""
        return len(fields) >= self.least and not "".join(fields[self.most :]).strip()

    @property
    def field_pattern(self) -> str:
        """One field with doubled quotes, for Python and Java. It never backtracks."""
        return rf'(?> *+"(?:[^"]++|"")*+"|(?! *+")[^{re.escape(self.delimiter)}]*+)'

    @cached_property
    def line_pattern(self) -> str:
        """A whole record with doubled quotes, for Python and Java."""
        field, mark = self.field_pattern, re.escape(self.delimiter)
        most = "" if self.most == sys.maxsize else self.most - 1
        return rf"^{field}(?:{mark}{field}){{{self.least - 1},{most}}}+[{mark}\s]*+$"

    def records(self, lines: Iterable[str]) -> Iterator[tuple[int, int, list[str]]]:
        """Each record's first and last line number, and its fields. Lines keep their newline."""
        unread = iter(lines)
        ahead: deque[str] = deque()  # read in search of a closing quote, and not yet used

        def following() -> Iterator[str]:
            for at in range(_LINES_IN_A_RECORD):
                if at == len(ahead):
                    if (line := next(unread, None)) is None:
                        return
                    ahead.append(line)
                yield ahead[at]

        number = 1
        while (line := ahead.popleft() if ahead else next(unread, None)) is not None:
            if '"' in line:
                fields, taken = self._quoted(line, following)
                for _ in range(taken):
                    ahead.popleft()
            else:
                fields, taken = line.removesuffix("\n").split(self.delimiter), 0
            yield number, number + taken, fields
            number += taken + 1

    def _quoted(self, line: str, following: Callable[[], Iterator[str]]) -> tuple[list[str], int]:
        """The fields of a line with quotes, and how many of the `following` lines belong to it.

        An open quote is a field with line breaks, or a truncated line. The lines after it are only
        taken if together they make one whole record. Otherwise the line is one field, by itself.
        """
        escaped = self.escape == "backslash"
        # Doubled quotes come first, since "C:\dir\" is a whole field with them.
        in_doubt = (
            self.escape is None and ESCAPED_QUOTE in line and not re.match(self.line_pattern, line)
        )
        if not (escaped or in_doubt) and (fields := self._alone(line)):
            return fields, 0
        if in_doubt and (found := self._joined([_doubled(line)])):
            return found
        if not escaped and (found := self._joined(chain([line], following()))):
            return found
        rewritten = map(_doubled, chain([line], following()))
        if self.escape != "quote" and (found := self._joined(rewritten)):
            return found
        return self._alone(_doubled(line) if escaped else line) or [line.rstrip("\n")], 0

    def _alone(self, line: str) -> list[str] | None:
        """The line's fields, forgiving stray quotes. None if a quote is left open."""
        # Only an open quote makes the reader go on to the second, empty line.
        reader = csv.reader((line, ""), delimiter=self.delimiter, skipinitialspace=True)
        try:
            fields = next(reader)
        except csv.Error:
            return None
        return fields if reader.line_num == 1 else None

    def _joined(self, lines: Iterable[str]) -> tuple[list[str], int] | None:
        """The first record and the count of its further lines, if it is well formed and whole."""
        lines, again = tee(lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        try:
            fields = next(reader)
        except csv.Error:  # also past the reader's limit on a field's size, which bounds the search
            return None
        # Two stray quotes, as in `"VIP` and `TV 55"`, must not swallow the rows between them.
        blank = self.delimiter + string.whitespace
        spanned = (line for line in islice(again, reader.line_num) if line.strip(blank))
        if reader.line_num > 1 and all(map(self._is_a_row, spanned)):
            return None
        return (fields, reader.line_num - 1) if self.is_whole(fields) else None

    def _is_a_row(self, line: str) -> bool:
        """Whether the line has a date and a record's fields, if its quotes are taken for text."""
        fields = line.split(self.delimiter)
        has_date = _DATE.search(line) or any(map(_is_serial_date, fields))
        return len(fields) >= self.least > 1 and bool(has_date)


def _is_serial_date(field: str) -> bool:
    """Whether the field could be a spreadsheet's count of days."""
    number = _FIVE_DIGITS.fullmatch(field)
    return number is not None and SERIAL_RANGE[0] <= int(number[1]) <= SERIAL_RANGE[1]


def _doubled(line: str) -> str:
    """A line with escapes, as it is written with doubled quotes. Other backslashes are text."""
    return re.sub(ESCAPE, r"\1\2\2", line) if "\\" in line else line
