"""What a cell looks like, in any language: a date, a number or text.

This only tells a table's header and totals from its rows. `values` reads the cells themselves.
"""

import re
from functools import lru_cache
from typing import Literal

Kind = Literal["blank", "date", "number", "text"]

# What a blank cell may hold: spaces, and the mark with which DOS ends a file.
BLANKS = " \t\xa0\x1a"
# A workbook's formula that was saved without its result. No file holds this private character.
NO_RESULT = "\ue001"

_WEEKDAY = r"(?:[^\d\s]{2,12}, ?|[^\d\s]{2,3}\.? )?"
_WRITTEN_DATE = (
    rf"{_WEEKDAY}(?:\d{{1,4}}[-/.] ?\d{{1,2}}[-/.] ?\d{{1,4}}(?![\d.,]\d)"  # 31.12.2026
    r"|\d{1,4}[-/. ]{0,2}[^-/.,\d\s]{3}\D{0,16}\d\d"  # 31DEC26, 31 de diciembre de 2026
    r"|\d{4}[^-/.,\d\s] ?\d{1,2}[^-/.,\d\s] ?\d"  # 2026年12月31日
    r"|[^\d\s]{3,10}(?: \d{1,2}[a-z]{0,2}(?:, ?| )|-\d{1,2}-)\d\d)"  # Dec 31, 2026
)
_NUMBER_AS_DATE = r"(?:20\d{6}|[45]\d{4})(?:[.,]\d+)?\s*$|20\d{6}[T ]"  # or a spreadsheet's day
_YEAR = r"20\d\d(?:\.0)?$"  # of a date that is split over columns
# How a cell starts that may hold a date. Java reads this pattern too.
MAYBE_DATE = rf"^(?:\s*(?:{_WRITTEN_DATE}|{_NUMBER_AS_DATE})|{_YEAR})"

_DATE = re.compile(_WRITTEN_DATE)
_MAYBE_DATE = re.compile(MAYBE_DATE)
_NUMBER = re.compile(
    r"(?:[A-Z]{3} |[A-Z]{0,2}\$)?[^\w#]{0,3}(?P<digits>\d[\d.,'’\s]{0,30}?)(?:[eE][+-]?\d+)?"
    r"(?:\s[^\W\d]{1,3}|[A-Z]{3}|[円元원])?\W{0,3}"
)
_LONGEST_NUMBER = 50


def kind_of(cell: str) -> Kind:
    text = cell.strip(BLANKS)
    if not text:
        return "blank"
    if _DATE.match(text):
        return "date"
    return "number" if text == NO_RESULT or _as_number(text) else "text"


@lru_cache(maxsize=4096)  # it is asked of every row, and dates repeat
def _starts_as_date(start: str) -> bool:
    return _MAYBE_DATE.match(start) is not None


def may_be_date(cell: str) -> bool:
    return _starts_as_date(cell[:100])


def size_of(cell: str) -> float:
    """A number's size without its sign, or 0. A mark before three digits is for thousands."""
    number = _as_number(cell.strip(BLANKS))
    if not number:
        return 0
    *groups, last = re.split(r"[.,]", re.sub(r"['’\s]", "", number["digits"]))
    point = "." if groups and len(last) != 3 else ""
    return float("".join(groups) + point + last)


def _as_number(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
