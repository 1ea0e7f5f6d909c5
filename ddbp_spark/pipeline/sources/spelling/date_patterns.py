"""The spellings of a date that need no `date_format`, and which of them a column has.

The patterns are read by both Python and Java, and applied to plain upper-case text.
"""

import datetime as dt
import re
from collections.abc import Iterable

from ddbp_spark.pipeline.sources.spelling import calendar_names
from ddbp_spark.pipeline.sources.spelling.shapes import Shape, are_most

# Hours ahead of UTC. Abbreviations that several zones share, such as CST and IST, are left out.
ZONE_HOURS = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
ZONE_HOURS |= {"EEST": 3, "MSK": 3, "SAST": 2, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9}
ZONE_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
ZONE_HOURS |= {"AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?(?:\s*([AP])\.? ?M\.?)?"
ZONE = rf"\s*(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?|{'|'.join(ZONE_HOURS)})"
_AT = r"(?:(?:-|AT|UM|OM|ÀS?|A LAS?|ALLE(?: ORE)?|ORE|KLO?\.?|[OV\u0412]) )?"
# A colon may follow the year, as in 31DEC25:10:30. But 31 DEC 10:30:00 has no year.
_TIME = rf"(?:(?:(?:[T ,]|(?<! \d\d):)[T ,:]*{_AT}|(?<=[日)])){CLOCK}(?: UHR| H)?(?:{ZONE})?)?$"

_LETTER = r"A-Z\u00c0-\u052f"
_ANY_WEEKDAY = rf"[{_LETTER}][{_LETTER}’-]{{0,15}}"
_MONTH = rf"([{_LETTER}]{{3,15}})\.?"
_DAY = r"(\d{1,2})(?:ST|ND|RD|TH|ER|\.?[º°])?"
_YEAR = r"(\d{4}|\d\d)"
_MARK = r"[-/.] ?"

# The first three groups of each hold the date's parts.
YEAR_FIRST = rf"(\d{{4}}){_MARK}(\d{{1,2}}){_MARK}(\d{{1,2}})"
COMPACT = r"(\d{4})(\d\d)(\d\d)(?:\.0)?"
NUMERIC = rf"(\d{{1,2}}){_MARK}(\d{{1,2}}){_MARK}{_YEAR}"
SHORT_NUMERIC = rf"(\d\d){_MARK}(\d{{1,2}}){_MARK}(\d{{1,2}})"
SHORT_NAMED = rf"(\d\d)[-/. ]*{_MONTH}[-/, ]*(\d{{1,2}})"
SIX_DIGITS = r"(\d\d)(\d\d)(\d\d)(?:\.0)?"
DAY_NAMED = rf"{_DAY}[-/. ]*(?:DE |OF |D['’])?{_MONTH}[-/, ]*(?:DEL? )?{_YEAR}"
_ASIAN = r"(\d{4}) ?[年년] ?(\d{1,2}) ?[月월] ?(\d{1,2}) ?[日일](?: ?\(\D\)| ?\D(?:曜日|요일))?"
_NAMED = {  # with what the groups hold: M is a month's name
    DAY_NAMED: "dMy",
    rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+{_YEAR}": "Mdy",
    rf"(\d{{4}})\. GADA (\d{{1,2}})\. {_MONTH}": "ydM",  # Latvian; GADA is no month
    rf"(\d{{4}})\.?(?: M\.)?[-/ ]?{_MONTH}[-/ ]?(\d{{1,2}})": "yMd",
}

# A spreadsheet's count of days, with the time of day as its fraction.
SERIAL = r"^(\d{5})(?:[.,](\d+))?$"
SERIAL_ZERO = dt.date(1899, 12, 30)
SERIAL_RANGE = (36_526, 54_789)  # 2000 to 2050


def _before(weekday: str) -> str:
    return rf"^(?:(?:{weekday})\.?,? +(?:DE[NR] )?)?" if weekday else "^"


# The day in a value, where its digits may tell the driver how the column is to be read.
DAY_AS_WRITTEN = (
    rf"{_before(_ANY_WEEKDAY)}(\d{{4}}{_MARK}\d\d?{_MARK}\d\d?|[0-3]\d[0-3]\d{{3}}|\d{{5}}"
    rf"|\d\d?{_MARK}\d\d?{_MARK}(?:\d{{4}}|\d\d?)"
    rf"|\d\d?[-/. ]{{0,3}}[{_LETTER}]{{3,15}}\.?[-/, ]{{0,3}}\d\d?)(?!\d)"
)


def whole(date: str, weekday: str = _ANY_WEEKDAY) -> str:
    """The pattern of a whole value: the `date`, with perhaps a `weekday` and a time."""
    closing = r"(?: ?[\u0413\u0420D]?\.)?"  # a dot, in some languages after "year" or "day"
    after = rf"(?:,? (?:{weekday})\.?)?" if weekday else ""
    return f"{_before(weekday)}{date}{closing}{after}{_TIME}"


def having(shapes: Iterable[Shape], *dates: str) -> list[Shape]:
    """The shapes that are spelled as one of the `dates`."""
    patterns = [re.compile(whole(date)) for date in dates]
    return [shape for shape in shapes if any(each.match(shape.text) for each in patterns)]


def dated(shapes: list[Shape]) -> list[Shape]:
    """The shapes that can only be dates. 20261231 could be a number."""
    names = month_names(shapes)
    named = [s for s in shapes if _month_word(s.text) in names]
    return having(shapes, YEAR_FIRST, NUMERIC, _ASIAN) + named


def patterns_of(shapes: list[Shape], order: str | None) -> dict[str, str]:
    """The patterns that some shape has, each with what its groups hold.

    `order` is dmy or mdy; ymd where a year of two digits stands first; or ydm.
    """
    year_first = "ydm" if order == "ydm" else "ymd"
    dates = {YEAR_FIRST: year_first, COMPACT: year_first, _ASIAN: "ymd", **_NAMED}
    if order in ("ymd", "ydm"):
        del dates[DAY_NAMED]
        dates[DAY_NAMED.replace(_YEAR, r"(\d{4})")] = "dMy"
        dates |= {SHORT_NUMERIC: year_first, SHORT_NAMED: "yMd"}
    elif order:
        dates[NUMERIC] = order
    if order and six_digit_dates(shapes):
        dates[SIX_DIGITS] = order
    return {
        whole(date, _weekdays(date, found)): parts
        for date, parts in dates.items()
        if (found := having(shapes, date))
    }


def month_names(shapes: list[Shape]) -> dict[str, set[int]]:
    """The months that each name in a column's dates may mean."""
    words = {_month_word(shape.text) for shape in shapes}
    return calendar_names.months_of(words - {""})


def serial_dates(shapes: list[Shape]) -> list[Shape]:
    """The shapes that are serial dates. Counts and ids are mostly outside their range."""
    numbers = [s for s in shapes if re.fullmatch(r"9{2,7}(?:[.,]9+)?", s.text)]
    serials = [shape for shape in numbers if re.match(SERIAL, shape.text)]
    days = {int(day) for shape in serials for day in shape.dates}
    inside = sum(SERIAL_RANGE[0] <= day <= SERIAL_RANGE[1] for day in days)
    # Beside 130325, 40325 is a date that lost its leading zero.
    is_cut = any(shape.dates for shape in having(numbers, SIX_DIGITS))
    is_serial = are_most(serials, numbers) and inside > 0.8 * len(days) and not is_cut
    return serials if is_serial else []


def six_digit_dates(shapes: list[Shape]) -> list[Shape]:
    """The shapes such as 250320, if they are most of the column, and most have a month."""
    found = having(shapes, SIX_DIGITS)
    pairs = [(int(d[:2]), int(d[2:4])) for shape in found for d in shape.dates]
    possible = sum(1 <= min(pair) <= 12 and max(pair) <= 31 for pair in pairs)
    with_days = [shape for shape in found if shape.dates]
    return found if are_most(with_days, shapes) and possible > 0.8 * len(pairs) else []


def _month_word(text: str) -> str:
    for pattern, parts in _MONTH_PATTERNS:
        if found := pattern.match(text):
            return found[parts.index("M") + 1]
    return ""


def _weekdays(date: str, shapes: list[Shape]) -> str:
    """A pattern for the weekdays' names in these shapes, empty if they have none."""
    plain = re.compile(whole(date, ""))
    texts = [shape.text for shape in shapes if not plain.match(shape.text)]
    words = {word for text in texts for word in re.findall(_ANY_WEEKDAY, text)}
    return "|".join(sorted(filter(calendar_names.is_weekday, words)))


_MONTH_PATTERNS = [
    (re.compile(whole(date)), parts) for date, parts in (_NAMED | {SHORT_NAMED: "yMd"}).items()
]
