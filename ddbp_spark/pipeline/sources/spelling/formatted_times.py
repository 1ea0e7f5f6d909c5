"""Spark expressions that read a time by the source's `date_format`."""

import re

from pyspark.sql import Column
from pyspark.sql import functions as F

from ddbp_spark.config.date_format import ZONE_LETTERS, tokens
from ddbp_spark.pipeline.sources.spelling.date_patterns import ZONE_HOURS
from ddbp_spark.pipeline.sources.spelling.extracts import looked_up

_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, **ZONE_HOURS}
_WEEKDAY = "E"  # which Spark writes, but refuses to read
_YEAR_1000 = -970 * 365 * 86_400


def by_format(text: Column, date_format: str) -> tuple[Column, Column | None]:
    """The clock time as written, in seconds since 1970, and the offset if the format has a zone."""
    parts = tokens(date_format)
    local, local_format = _without(text, parts, _WEEKDAY + ZONE_LETTERS)
    # Parsed as if in UTC, which keeps the session's zone out of it.
    wall = _seconds(F.concat(local, F.lit(" Z")), f"{local_format} X")
    if "y" in parts:  # a lone y takes 25 for the year 25
        wall = F.when(wall > _YEAR_1000, wall)
    if not any(part[0] in ZONE_LETTERS for part in parts):
        return wall, None
    zoned, zoned_format = _without(text, parts, _WEEKDAY)
    first_zone = next(n for n, part in enumerate(parts) if part[0] in ZONE_LETTERS)
    zone = F.upper(_only(text, parts, [first_zone]))
    # Spark would guess at an abbreviation, and take BST for Bougainville's time. For an optional
    # zone that is absent, it would use the session's.
    offset = F.when(zone.rlike("^[A-Z]*$"), looked_up(zone, _ZONE_HOURS) * 3600)
    return wall, offset.otherwise(wall - _seconds(zoned, zoned_format))


def _seconds(text: Column, pattern: str) -> Column:
    return F.unix_seconds(F.try_to_timestamp(text, F.lit(pattern)))


def _without(text: Column, parts: list[str], letters: str) -> tuple[Column, str]:
    """The text and its format, both without the fields of these letters."""
    kept = [n for n, part in enumerate(parts) if part[0] not in letters]
    rest = text if len(kept) == len(parts) else _only(text, parts, kept)
    return rest, "".join(parts[n] for n in kept)


def _only(text: Column, parts: list[str], kept: list[int]) -> Column:
    """What the text has for some of its format's tokens. Text of another format stays whole."""
    pattern, groups = "", ""
    for index, part in enumerate(parts):
        if part in ("[", "]"):
            pattern += "(?:" if part == "[" else ")?"
        elif index in kept:
            pattern += f"({_pattern_of(part)})"
            groups += f"${groups.count('$') + 1}"
        else:
            pattern += _pattern_of(part)
    return F.regexp_replace(text, f"(?i)^{pattern}$", groups)


def _pattern_of(part: str) -> str:
    """A loose pattern for one token of a format. Spark checks the values."""
    letter = part[0]
    if letter == "'":
        return re.escape(part[1:-1].replace("''", "'") or "'")
    if not (part.isascii() and part.isalpha()):
        return re.escape(part)
    if letter in ZONE_LETTERS:
        return r"[-+A-Z][-+\w:/ ]{0,40}?"
    if letter == "a":
        return "[AP]M"
    if letter in "EG" or (letter in "ML" and len(part) > 2):
        return r"[\p{L}-]{1,15}\.?"
    return r"\d{1,9}" if letter == "S" or len(part) == 1 else rf"\d{{{len(part)}}}"
