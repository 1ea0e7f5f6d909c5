"""Settles how a file writes its numbers and dates, from the shapes of all its values.

A shape is a value with each digit as 9. Nothing here guesses: it takes a value that can only
be read one way, or the config's word.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from ddbp_spark.config.main_job import Source
from ddbp_spark.errors import DataError, all_problems

# These patterns are read by both Python and Java, and applied to upper-case text.
CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[£-¥₠-₿]|(?<![A-Z])(?:EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD"
    r"|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|AED|SAR|SGD|HKD|KRW|TRY|THB)(?![A-Z])"
)
SPACED_THOUSANDS = r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))"
# G stands for the mark between groups of digits, and D for the decimal mark.
_DIGITS = r"^[+-]?(?=[.,]?\d)(?:\d*|[1-9]\d{0,2}(?:G\d{2,3})*G\d{3})(?:D\d*)?(?:E[+-]?\d+)?$"
NUMBER = {  # by decimal mark
    ".": _DIGITS.replace("G", ",").replace("D", r"\."),
    ",": _DIGITS.replace("G", r"\.").replace("D", ","),
}
CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AP]M)?"
ZONE = r"\s*(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?"
_TIME = rf"(?:[T ,:]+{CLOCK}{ZONE})?$"
_WEEKDAY = r"^(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? +)?"
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH = rf"({'|'.join(MONTHS)})[A-Z]*\.?"
_DAY = r"(\d{1,2})(?:ST|ND|RD|TH)?"
NUMERIC_DATE = rf"{_WEEKDAY}(\d{{1,2}})[-/.] ?(\d{{1,2}})[-/.] ?(\d{{4}}|\d\d){_TIME}"
COMPACT_DATE = rf"^(\d{{4}})(\d\d)(\d\d)(?:\.0)?{_TIME}"
# Each pattern, with what its first three groups hold. M is a month's name.
DATES = {
    rf"^(\d{{4}})[-/.](\d{{1,2}})[-/.](\d{{1,2}}){_TIME}": "ymd",
    COMPACT_DATE: "ymd",
    rf"{_WEEKDAY}{_DAY}[-/. ]*{_MONTH}[-/, ]*(\d{{4}}|\d\d){_TIME}": "dMy",
    rf"{_WEEKDAY}{_MONTH}[-/ ]*{_DAY}[-/, ]+(\d{{4}}|\d\d){_TIME}": "Mdy",
    rf"^(\d{{4}})[-/ ]?{_MONTH}[-/ ]?(\d{{1,2}}){_TIME}": "yMd",
}
_SAME_CURRENCY = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "₹": "INR", "¥": "JPY"}


@dataclass(frozen=True)
class Shape:
    """The values of a column that look alike: 12.50 and 89.90 have the `text` 99.99."""

    text: str
    count: int
    example: str
    leading_zero: bool = False  # as in 007
    below_one: bool = False  # as in 0.125, whose mark cannot be for thousands
    fraction: bool = False  # a mark is followed by a digit other than 0
    order: str | None = None  # of a date such as 31/12/2026: dmy, mdy, either (03/04) or None

    @property
    def bare(self) -> str:
        """Without its currency and the spaces between its thousands."""
        text = re.sub(r"\s*(?:" + CURRENCY + r")\s*", "", self.text)
        return re.sub(SPACED_THOUSANDS, "", text)

    @property
    def possible_marks(self) -> set[str]:
        """The decimal marks under which this is a number: one for 1,5, both for 1,500 or 15."""
        possible = {mark for mark, pattern in NUMBER.items() if re.match(pattern, self.bare)}
        written = {mark for mark in possible if mark in self.bare}
        # 0.125 has the shape of 1.125, but no group of thousands follows a zero.
        return written if self.below_one and written else possible

    @property
    def is_number(self) -> bool:
        return bool(self.possible_marks)

    @property
    def is_ambiguous(self) -> bool:
        """Whether it is a different number under each decimal mark, as 1,500 is."""
        has_mark = any(mark in self.bare for mark in NUMBER)
        return has_mark and len(self.possible_marks) > 1


Shapes = Mapping[str, list[Shape]]  # by the column's name, as the user knows it


def settle(
    numbers: Shapes, times: Shapes, source: Source, key: str
) -> tuple[dict[str, str], dict[str, str]]:
    """The `decimal_marks` of `numbers` and the `date_orders` of `times`.

    One error tells of all that is ambiguous, and of mixed currencies.
    """
    with all_problems() as attempt:
        with attempt():
            marks = decimal_marks(numbers, source.decimal, source.source, key)
        with attempt():
            orders = date_orders(times, source.date_format, source.source, key)
        with attempt():
            for name, shapes in numbers.items():
                if len(found := currencies(shapes)) > 1:
                    raise DataError(
                        f'{source.source}: column "{name}" mixes {" and ".join(found)}. '
                        "Convert the prices to one currency."
                    )
    return marks, orders


def decimal_marks(columns: Shapes, given: str | None, name: str, key: str) -> dict[str, str]:
    """Each column's decimal mark. A column that cannot tell takes the other columns' word."""
    if given:
        return dict.fromkeys(columns, given)
    votes = {column: _votes_for_marks(shapes) for column, shapes in columns.items()}
    marks_in_file = {mark for own_votes in votes.values() for mark in own_votes}
    result = {}
    for column, shapes in columns.items():
        candidates = set(votes[column]) or marks_in_file
        ambiguous = [shape.example for shape in shapes if shape.is_ambiguous]
        if ambiguous and len(candidates) != 1:
            reason = "other values disagree" if candidates else "no row settles it"
            raise DataError(
                f'{name}: in {ambiguous[0]} in column "{column}", the mark could be for '
                f'decimals or for thousands, and {reason}.\nSet {key}.decimal to "." or ",".'
            )
        # With both marks and nothing ambiguous, the rarer mark's rows are rejected, not misread.
        result[column] = max(sorted(candidates), key=votes[column].__getitem__, default=".")
    return result


def _votes_for_marks(shapes: list[Shape]) -> Counter[str]:
    """For each decimal mark, how many values are numbers under that mark alone."""
    votes: Counter[str] = Counter()
    for shape in shapes:
        if len(marks := shape.possible_marks) == 1:
            votes[marks.pop()] += shape.count
    return votes


def date_orders(columns: Shapes, date_format: str | None, name: str, key: str) -> dict[str, str]:
    """For each column with dates such as 03/04/2026, whether they are `dmy` or `mdy`."""
    if date_format and not date_format.startswith("yyy"):
        if date_format.startswith("y"):
            return {}
        return dict.fromkeys(columns, "mdy" if date_format.startswith("M") else "dmy")
    remedy = f"Set {key}.date_format to dd/MM/yyyy or MM/dd/yyyy."
    seen = {
        column: {s.order: s.example for s in shapes if re.match(NUMERIC_DATE, s.text)}
        for column, shapes in columns.items()
    }
    in_file = {order for order in ("dmy", "mdy") if any(order in each for each in seen.values())}
    result = {}
    for column, own in seen.items():
        for shape in columns[column]:
            if re.match(r"99-99-99(?!9)", shape.text):
                raise DataError(
                    f'{name}: {shape.example} in column "{column}" could begin or end with its '
                    f"year.\nSet {key}.date_format to dd-MM-yy, MM-dd-yy or yy-MM-dd."
                )
        if "dmy" in own and "mdy" in own:
            raise DataError(
                f'{name}: column "{column}" has both {own["dmy"]} and {own["mdy"]}.\n'
                f"{remedy} Rows in the other order must be corrected in the file."
            )
        settled = {order for order in in_file if order in own} or in_file
        if "either" in own and len(settled) != 1:
            raise DataError(
                f'{name}: {own["either"]} in column "{column}" could have the day or the month '
                f"first, and no row settles it.\n{remedy}"
            )
        if own:
            result[column] = min(settled, default="dmy")
    return result


def currencies(shapes: list[Shape]) -> list[str]:
    """The currencies that the values are written in."""
    numbers = [shape.text for shape in shapes if shape.is_number]
    signs = {sign for text in numbers for sign in re.findall(CURRENCY, text)}
    return sorted({_SAME_CURRENCY.get(unicodedata.normalize("NFKC", s), s) for s in signs})


def likely_kind(shapes: list[Shape]) -> str:
    """What most of a column holds: time, number, count or text."""

    def most(chosen: list[Shape]) -> bool:
        return sum(s.count for s in chosen) > sum(s.count for s in shapes) / 2

    patterns = [NUMERIC_DATE, *(each for each in DATES if each != COMPACT_DATE)]
    if most([s for s in shapes if any(re.match(each, s.text) for each in patterns)]):
        return "time"
    numbers = [shape for shape in shapes if shape.is_number]
    if not most(numbers) or any(s.leading_zero or len(s.bare) > 24 for s in numbers):
        return "text"
    whole = all(not s.fraction and "E" not in s.bare for s in numbers)
    if whole and any(s.bare.count("9") > 15 for s in numbers):
        return "text"  # a long id, which a double would round
    return "count" if whole else "number"
