"""Spark expressions that read numbers and times from text. What they cannot read is NULL."""

import re
from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.sources import conventions
from ddbp_spark.pipeline.sources.conventions import Shape

DAY = 86_400
_MISSING = ("", "NULL", "NA", "N/A", "#N/A", "\\N", "NONE", "NAT", "-")
BLANK = ("", "NULL")  # what is missing even as a name, where NA may be a country
_SPACES = " \t\r\n\xa0\u202f\u200b\ufeff"
_MOST_SHAPES = 20_000
_SHAPE_LENGTH = 60
_PLAIN_NUMBER = r"-?9+(\.9+)?"  # as a shape
_PADDED_CURRENCY = rf"[\s\u00a0]*(?:{conventions.CURRENCY})[\s\u00a0]*"
_TYPESET_MINUS = "\u2212"
# A clock stands first, after a separator, or after the year and a colon, as in 31DEC25:10:30.
_CLOCK_IN_TEXT = rf"(?:^|[T ,]|(?<=[A-Z]\d\d|[A-Z]\d{{4}}):){conventions.CLOCK}"
_ZONE_AFTER_CLOCK = rf":\d\d(?:[.,]\d+)?\s*(?:[AP]M)?{conventions.ZONE}$"
_ZONE_LETTERS = "[XxZzOV]"  # of a date_format


def trimmed(text: Column) -> Column:
    return F.btrim(text, F.lit(_SPACES))


def unless_missing(text: Column, missing: tuple[str, ...] = _MISSING) -> Column:
    return F.when(~F.upper(trimmed(text)).isin(*missing), trimmed(text))


def computed_once(column: Column) -> Column:
    """The same value, for a `select`. Spark would otherwise copy the expression into each of its
    later uses, and it does not look through an `explode`."""
    return F.explode(F.array(column))


def unreadable(name: str, is_time: bool) -> str:
    """The reason for rejecting a row whose value of `name` could not be read."""
    return f"{name} is not a {'valid date' if is_time else 'number'}"


def shapes_of(frame: DataFrame, columns: Mapping[str, Column]) -> dict[str, list[Shape]]:
    """The shapes of the values in some text columns, commonest first, from one pass."""
    if not columns:
        return {}
    value = F.col("value")
    cells = frame.select(F.posexplode(F.array(*columns.values())).alias("index", "value"))
    # Counted first, so that the patterns run once for each distinct value.
    distinct = cells.groupBy("index", "value").count()
    cleaned = distinct.withColumn("value", computed_once(F.upper(trimmed(value))))
    present = cleaned.where(~value.isin(*_MISSING))
    shortened = F.substring(value, 1, _SHAPE_LENGTH)
    by_shape = present.groupBy(
        "index",
        F.translate(shortened, "012345678", "999999999").alias("text"),
        value.rlike(r"^[+-]?0\d").alias("leading_zero"),
        value.rlike(r"^\D*0[.,]").alias("below_one"),
        value.rlike(r"[.,]\d*[1-9]").alias("fraction"),
        _date_order(value).alias("order"),
    )
    found = by_shape.agg(F.sum("count").alias("count"), F.min(shortened).alias("example"))

    names = list(columns)
    shapes: dict[str, list[Shape]] = {name: [] for name in names}
    for row in found.orderBy(F.desc("count"), "text").limit(_MOST_SHAPES).collect():
        described = row.asDict()
        name = names[described.pop("index")]
        shapes[name].append(Shape(**described))
    return shapes


def _date_order(text: Column) -> Column:
    """`Shape.order`: what a date such as 31/12/2026 shows about where its day stands."""
    first, second = map(_whole, _groups(text, conventions.NUMERIC_DATE, 2))
    return (
        F.when(first.between(13, 31) & (second <= 12), "dmy")
        .when(second.between(13, 31) & (first <= 12), "mdy")
        .when(first.between(1, 12) & second.between(1, 12) & (first != second), "either")
    )


def number(text: Column, shapes: list[Shape], mark: str) -> Column:
    """The number under this decimal `mark`. `text` is trimmed, and NULL where missing."""
    if mark == "." and all(re.fullmatch(_PLAIN_NUMBER, shape.text) for shape in shapes):
        return text.try_cast("double")
    without_currency = F.regexp_replace(F.upper(text), _PADDED_CURRENCY, "")
    without_spaces = F.regexp_replace(without_currency, conventions.SPACED_THOUSANDS, "")
    bare = F.translate(without_spaces, _TYPESET_MINUS, "-")
    valid = F.regexp_extract(bare, conventions.NUMBER[mark], 0)
    thousands_mark = "," if mark == "." else "."
    # The decimal mark becomes a point. The other has no replacement, so `translate` drops it.
    return F.translate(valid, mark + thousands_mark, ".").try_cast("double")


def clock_seconds(text: Column) -> Column:
    """The time of day in the text, in seconds."""
    *digits, am_or_pm = _groups(F.upper(text), _CLOCK_IN_TEXT, 4)
    written_hour, minute, second = map(_whole, digits)
    second = F.coalesce(second, F.lit(0))
    from_12_hours = written_hour % 12 + (am_or_pm == "PM").cast("int") * 12
    hour = F.when(am_or_pm == "", written_hour).when(written_hour <= 12, from_12_hours)
    is_valid = (hour < 24) & (minute < 60) & (second <= 60)  # 60 is a leap second
    return F.when(is_valid, hour * 3600 + minute * 60 + second)


def has_clock(shapes: list[Shape]) -> bool:
    """Whether any of a column's dates comes with a time of day."""
    return any(":" in shape.text for shape in shapes)


def wall_time(
    text: Column, shapes: list[Shape], order: str | None, date_format: str | None
) -> tuple[Column, Column]:
    """The clock time as written, in seconds since 1970, and its zone's offset if it has one.

    Only whole numbers are used, so neither the session's zone nor its locale has a say.
    """
    upper = F.upper(text)
    wall = F.unix_date(_date(upper, shapes, order)).cast("long") * DAY
    offset = F.lit(None).cast("long")
    if has_clock(shapes):
        wall += F.when(text.contains(":"), clock_seconds(text)).otherwise(0)
        offset = _zone_offset(upper)
    if date_format and not re.search(_ZONE_LETTERS, date_format):
        # Parsed as if in UTC, which keeps the session's zone out of it.
        as_utc = F.try_to_timestamp(F.concat(text, F.lit(" Z")), F.lit(f"{date_format} X"))
        wall = F.coalesce(F.unix_seconds(as_utc), wall)
    return wall, offset


def in_zone(utc_seconds: Column, zone: str) -> tuple[Column, Column]:
    """An instant as a zone's clock time, and that zone's offset."""
    wall = F.unix_seconds(F.from_utc_timestamp(F.timestamp_seconds(utc_seconds), zone))
    return wall, wall - utc_seconds


def day_of(wall: Column) -> Column:
    """The day of a clock time, counted from 1970."""
    return F.floor(wall / DAY).cast("int")


def _whole(digits: Column) -> Column:
    """A try_cast that fails costs a JVM exception, so no match must be NULL before it."""
    return F.nullif(digits, F.lit("")).cast("int")


def _groups(text: Column, pattern: str, count: int) -> list[Column]:
    """What the pattern's first `count` groups match. Each is empty where it does not."""
    return [F.regexp_extract(text, pattern, group) for group in range(1, count + 1)]


def _zone_offset(upper: Column) -> Column:
    """The seconds by which the zone at the text's end is ahead of UTC. NULL if there is none."""
    zone = F.regexp_extract(upper, _ZONE_AFTER_CLOCK, 1)
    digits = _groups(zone, r"(\d\d):?(\d\d)?", 2)
    hours, minutes = (F.coalesce(_whole(each), F.lit(0)) for each in digits)
    sign = F.when(zone.contains("-"), -1).otherwise(1)
    return F.when(zone != "", sign * (hours * 3600 + minutes * 60))


def _date(upper: Column, shapes: list[Shape], order: str | None) -> Column:
    """The date in the text. Only the patterns that some shape has are tried on the rows."""
    patterns = conventions.DATES | ({conventions.NUMERIC_DATE: order} if order else {})
    attempts = [
        F.when(upper.rlike(pattern), _as_iso(upper, pattern, parts)).try_cast("date")
        for pattern, parts in patterns.items()
        if any(re.match(pattern, shape.text) for shape in shapes)
    ]
    return F.coalesce(*attempts, F.lit(None).cast("date"))


def _as_iso(text: Column, pattern: str, parts: str) -> Column:
    """A matching text as year-month-day. `parts` says what the groups hold, as in `DATES`."""
    if parts == "ymd":
        return F.regexp_replace(text, pattern, "$1-$2-$3")
    part = dict(zip(parts, _groups(text, pattern, 3), strict=True))
    year = F.when(F.length(part["y"]) == 2, F.concat(F.lit("20"), part["y"])).otherwise(part["y"])
    month_names = F.lit(",".join(conventions.MONTHS))
    month = F.find_in_set(part["M"], month_names) if "M" in part else part["m"]
    return F.concat_ws("-", year, month.cast("string"), part["d"])
