"""Turns a source's `date_format` into a pattern that Spark reads as its writer meant it.

Spreadsheets, SQL and strftime spell patterns in their own ways, which Spark would misread: to it
`mm` is minutes, `DD` the day of the year, and `hh` a clock that ends at noon.
"""

import re

ZONE_LETTERS = "XxZzOV"
_LONGEST = 100
_EXAMPLE = "Write it like dd/MM/yyyy HH:mm:ss, where MM is the month and mm the minutes"
# The letters that can be read, and how many of each may stand together.
_WIDTHS = {
    **dict.fromkeys("dHhKkms", (1, 2)),
    **dict.fromkeys("MLEGz", (1, 2, 3, 4)),
    **dict.fromkeys("yXxZ", (1, 2, 3, 4, 5)),
    "D": (1, 2, 3),
    "S": tuple(range(1, 10)),
    "a": (1,),
    "O": (1, 4),
    "V": (2,),
}
_STRFTIME = {
    "Y": "yyyy",
    "y": "yy",
    "m": "MM",
    "-m": "M",
    "b": "MMM",
    "B": "MMMM",
    "j": "DDD",
    "d": "dd",
    "-d": "d",
    "e": "d",
    "a": "EEE",
    "A": "EEEE",
    "F": "yyyy-MM-dd",
    "H": "HH",
    "-H": "H",
    "I": "hh",
    "-I": "h",
    "M": "mm",
    "S": "ss",
    "f": "SSSSSS",
    "p": "a",
    "T": "HH:mm:ss",
    "R": "HH:mm",
    "z": "[XXX][XX]",
    "Z": "z",
}
# Words of SQL and of spreadsheets, in any letter case. The longer of two alike comes first.
_WORDS = {
    "HH24": "HH",
    "HH12": "hh",
    "MI": "mm",
    "MONTH": "MMMM",
    "MON": "MMM",
    "TZH:TZM": "XXX",
    "AM/PM": "a",
    "AM": "a",
    "PM": "a",
    "TT": "a",
    "DDDD": "EEEE",
    "MMMM": "MMMM",
    "MMM": "MMM",
}
_RUNS = {"Y": "yyyy", "YY": "yy", "YYYY": "yyyy", "A": "a", "aa": "a", "i": "mm", "T": "'T'"}
_RUNS |= {"ddd": "EEE", "sss": "SSS", "fff": "SSS", "ffffff": "SSSSSS"}
_TOKEN = r"'(?:[^']|'')*'|([A-Za-z])\1*|."


def spark_pattern(written: str) -> str:
    """The pattern in Spark's letters. Raises ValueError if its meaning is not certain."""
    if len(written) > _LONGEST:
        raise ValueError(f"it is too long for a date's pattern. {_EXAMPLE}")
    if "%" in written:
        parts = tokens(re.sub(r"%(-?.?)|[A-Za-z]+", _from_strftime, written))
    else:
        found = re.finditer(f"(?i:{'|'.join(_WORDS)})|{_TOKEN}", written, re.S | re.A)
        parts = [_WORDS.get(each[0].upper()) or _RUNS.get(each[0], each[0]) for each in found]
        _tell_months_from_minutes(parts)
        if re.search(r"(?i)HH(?!24).*[AP]M", written):  # SQL's HH counts to 12
            parts = ["hh" if part == "HH" else part for part in parts]
    pattern = "".join(_as_meant(part, parts) for part in parts)
    _check(tokens(pattern))
    return pattern


def tokens(pattern: str) -> list[str]:
    """A pattern's runs of one letter, its quoted texts, and each of its other characters."""
    return [found[0] for found in re.finditer(_TOKEN, pattern, re.S)]


def field_order(pattern: str) -> str:
    """Where a Spark pattern has its day, month and year, such as dmy. M is a month's name."""
    order = ""
    for token in tokens(pattern):
        if token[0] in "ML":
            order += "M" if len(token) > 2 else "m"
        elif token[0] in "dy":
            order += token[0]
    return order[:3]


def _from_strftime(found: re.Match[str]) -> str:
    if found[1] is None:
        return f"'{found[0]}'"
    if found[1] not in _STRFTIME:
        raise ValueError(f"{found[0]} cannot be read. {_EXAMPLE}")
    return _STRFTIME[found[1]]


def _tell_months_from_minutes(parts: list[str]) -> None:
    """As in a spreadsheet, m or M is minutes after an hour, and elsewhere the month."""
    has_month = any(part[0] in "ML" for part in parts if len(part) > 2)
    after_hour: list[int] = []
    elsewhere: list[int] = []
    previous = " "
    for index, part in enumerate(parts):
        if part in ("m", "mm", "M", "MM"):
            (after_hour if previous in "HhKk" else elsewhere).append(index)
        if part.isalpha():
            previous = part[0]
    if not has_month and not any(parts[index].isupper() for index in elsewhere):
        for index in elsewhere:
            parts[index] = parts[index].upper()
    for index in after_hour:
        if has_month or elsewhere or parts[index - 1] == ":":
            parts[index] = parts[index].lower()


def _as_meant(part: str, parts: list[str]) -> str:
    """A field that makes no sense beside the others stands for its twin of the other case."""
    letters = {each[0] for each in parts}
    if part[0] == "D" and letters & set("ML"):
        return "EEE" if len(part) > 2 else part.lower()
    if part[0] in "hK" and "a" not in letters:
        return "H" * len(part)
    if part in ("S", "SS") and "s" not in letters:
        return part.lower()
    return part


def _check(parts: list[str]) -> None:
    fields = [part for part in parts if part.isascii() and part.isalpha()]
    for field in fields:
        if len(field) not in _WIDTHS.get(field[0], ()):
            raise ValueError(
                f"{field} cannot be read. {_EXAMPLE}, and put other letters in single quotes"
            )
    depth = 0
    for part in parts:
        depth += (part == "[") - (part == "]")
        if part in ("'", "#", "{", "}") or depth < 0:
            raise ValueError(f"the {part} in it is out of place. {_EXAMPLE}")
    if depth:
        raise ValueError(f"a [ in it is not closed. {_EXAMPLE}")
    letters = [field[0].replace("L", "M") for field in fields]
    if "y" not in letters or not {"M", "D"} & set(letters):
        raise ValueError(f"it needs a year and a month. {_EXAMPLE}")
    # Optional sections may spell one field in several ways.
    if "[" not in parts and any(letters.count(letter) > 1 for letter in "yMdm"):
        raise ValueError(f"it has a field twice. {_EXAMPLE}")
