"""Spark expressions that read dates and times from text. What they cannot read is NULL."""

import re
from collections.abc import Mapping

from pyspark.sql import Column
from pyspark.sql import functions as F

from ddbp_spark.pipeline.sources.spelling import characters, date_patterns
from ddbp_spark.pipeline.sources.spelling.date_patterns import CLOCK, SERIAL_RANGE, ZONE, ZONE_HOURS
from ddbp_spark.pipeline.sources.spelling.extracts import groups, looked_up, whole
from ddbp_spark.pipeline.sources.spelling.formatted_times import by_format
from ddbp_spark.pipeline.sources.spelling.shapes import Shape

DAY = 86_400
_SERIAL_OF_1970 = 25_569
# A clock stands first, after a separator, or after the year and a colon, as in 31DEC25:10:30.
_CLOCK_IN_TEXT = rf"(?:^|[T ,日)]|(?<=[A-Z]\d\d|[A-Z]\d{{4}}):){CLOCK}"
_HALF_OF_DAY = r"\s*[AP]\.? ?M\.?"
_ZONE_AFTER_CLOCK = rf":\d\d(?:[.,]\d+)?(?:{_HALF_OF_DAY}| UHR| H)?{ZONE}$"


def wall_time(
    text: Column, shapes: list[Shape], order: str | None, date_format: str | None
) -> tuple[Column, Column]:
    """The clock time as written, in seconds since 1970, and its zone's offset if it has one.

    Only whole numbers are used, so neither the session's zone nor its locale has a say.
    """
    text = characters.plain_if_needed(text, shapes)
    upper = F.upper(text)
    wall = F.unix_date(_date(upper, shapes, order)).cast("long") * DAY
    offset = F.lit(None).cast("long")
    if any(":" in shape.text for shape in shapes):
        has_halves = any(re.search(_HALF_OF_DAY, shape.text) for shape in shapes)
        wall += F.when(text.contains(":"), _clock_seconds(upper, has_halves)).otherwise(0)
    if any(re.search(_ZONE_AFTER_CLOCK, shape.text) for shape in shapes):
        offset = _zone_offset(upper, shapes)
    # Under a format of digits alone, such as ddMMyy, 40325 is a date that lost its leading zero.
    if date_patterns.serial_dates(shapes) and not (date_format or "").isalpha():
        wall = F.coalesce(wall, _serial_seconds(text))
    if date_format:
        stated, stated_offset = by_format(text, date_format)
        wall = F.coalesce(stated, wall)
        if stated_offset is not None:
            offset = F.coalesce(offset, stated_offset)
    return wall, offset


def clock_seconds(text: Column) -> Column:
    """The time of day in the text, in seconds."""
    return _clock_seconds(F.upper(characters.plain(text)), has_halves=True)


def has_clock(shapes: list[Shape]) -> bool:
    """Whether any of a column's dates comes with a time of day."""
    with_fraction = any(shape.fraction for shape in date_patterns.serial_dates(shapes))
    return with_fraction or any(":" in shape.text for shape in shapes)


def in_zone(utc_seconds: Column, zone: str) -> tuple[Column, Column]:
    """An instant as a zone's clock time, and that zone's offset."""
    wall = F.unix_seconds(F.from_utc_timestamp(F.timestamp_seconds(utc_seconds), zone))
    return wall, wall - utc_seconds


def day_of(wall: Column) -> Column:
    """The day of a clock time, counted from 1970."""
    return F.floor(wall / DAY).cast("int")


def _clock_seconds(upper: Column, has_halves: bool) -> Column:
    """`has_halves` says whether any value may have AM or PM."""
    *digits, half = groups(upper, _CLOCK_IN_TEXT, 4)
    hour, minute, second = map(whole, digits)
    second = F.coalesce(second, F.lit(0))
    if has_halves:
        from_12_hours = hour % 12 + (half == "P").cast("int") * 12
        hour = F.when(half == "", hour).when(hour <= 12, from_12_hours)
    is_valid = (hour < 24) & (minute < 60) & (second <= 60)  # 60 is a leap second
    return F.when(is_valid, hour * 3600 + minute * 60 + second)


def _zone_offset(upper: Column, shapes: list[Shape]) -> Column:
    """The seconds by which the zone at the text's end is ahead of UTC. NULL if there is none."""
    zone = F.regexp_extract(upper, _ZONE_AFTER_CLOCK, 1)
    digits = groups(zone, r"(\d\d):?(\d\d)?", 2)
    hours, minutes = (F.coalesce(whole(each), F.lit(0)) for each in digits)
    sign = F.when(zone.contains("-"), -1).otherwise(1)
    offset = F.when(zone != "", sign * (hours * 3600 + minutes * 60))
    named = {
        name: ahead * 3600
        for name, ahead in ZONE_HOURS.items()
        if any(shape.text.endswith(name) for shape in shapes)
    }
    return F.coalesce(looked_up(zone, named), offset) if named else offset


def _serial_seconds(text: Column) -> Column:
    written = F.nullif(F.regexp_extract(text, date_patterns.SERIAL, 0), F.lit(""))
    days = F.translate(written, ",", ".").cast("double")
    seconds = F.round((days - _SERIAL_OF_1970) * DAY).cast("long")
    return F.when(days.between(*SERIAL_RANGE), seconds)


def _date(upper: Column, shapes: list[Shape], order: str | None) -> Column:
    """The date in the text. Only the patterns that some shape has are tried on the rows."""
    names = date_patterns.month_names(shapes)
    months = {name: min(found) for name, found in names.items() if len(found) == 1}
    attempts = [
        F.when(upper.rlike(pattern), _as_iso(upper, pattern, parts, months)).try_cast("date")
        for pattern, parts in date_patterns.patterns_of(shapes, order).items()
        if months or "M" not in parts
    ]
    return F.coalesce(*attempts, F.lit(None).cast("date"))


def _as_iso(text: Column, pattern: str, parts: str, months: Mapping[str, int]) -> Column:
    """A matching text as year-month-day. `parts` says what the pattern's groups hold."""
    if parts == "ymd" and r"(\d{4})" in pattern:
        return F.regexp_replace(text, pattern, "$1-$2-$3")
    part = dict(zip(parts, groups(text, pattern, 3), strict=True))
    year = F.lpad(part["y"], 4, "20")
    month = looked_up(part["M"], months).cast("string") if "M" in part else part["m"]
    return F.concat(year, F.lit("-"), month, F.lit("-"), part["d"])
