"""Spark expressions that read numbers and times from text. What they cannot read is NULL."""

import re
from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.sources import conventions
from ddbp_spark.pipeline.sources.conventions import Shape

DAY = 86_400
_MISSING = ("", "NULL", "NA", "N/A", "#N/A", "\\N", "NONE", "NAT", "-")
_SPACES = " \t\r\n\xa0\u202f\u200b\ufeff"
_MOST_SHAPES = 20_000


def trimmed(text: Column) -> Column:
    return F.btrim(text, F.lit(_SPACES))


def unless_missing(text: Column, missing: tuple[str, ...] = _MISSING) -> Column:
    return F.when(~F.upper(trimmed(text)).isin(*missing), trimmed(text))


def shapes_of(frame: DataFrame, columns: Mapping[str, Column]) -> dict[str, list[Shape]]:
    """The shapes of the values in some text columns, from one pass over all rows."""
    if not columns:
        return {}
    values = F.array(*columns.values())
    distinct = frame.select(F.posexplode(values).alias("index", "value")).groupBy("index", "value")
    value = F.col("value")
    first, second = (
        _whole(F.regexp_extract(value, conventions.NUMERIC_DATE, group)) for group in (1, 2)
    )
    order = (
        F.when(first.between(13, 31) & (second <= 12), "dmy")
        .when(second.between(13, 31) & (first <= 12), "mdy")
        .when(first.between(1, 12) & second.between(1, 12) & (first != second), "either")
    )
    found = (
        distinct.count()
        .withColumn("value", F.explode(F.array(F.upper(trimmed(value)))))
        .where(~value.isin(*_MISSING))
        .groupBy(
            "index",
            F.translate(F.substring(value, 1, 60), "012345678", "999999999").alias("text"),
            value.rlike(r"^[+-]?0\d").alias("leading_zero"),
            value.rlike(r"^\D*0[.,]").alias("below_one"),
            value.rlike(r"[.,]\d*[1-9]").alias("fraction"),
            order.alias("order"),
        )
        .agg(F.sum("count").alias("count"), F.min(F.substring(value, 1, 60)).alias("example"))
        .orderBy(F.desc("count"), "text")
    )
    shapes: dict[str, list[Shape]] = {name: [] for name in columns}
    for row in found.limit(_MOST_SHAPES).collect():
        described = row.asDict()
        shapes[list(columns)[described.pop("index")]].append(Shape(**described))
    return shapes


def number(text: Column, shapes: list[Shape], mark: str) -> Column:
    """`text` is trimmed, and NULL where missing."""
    if mark == "." and all(re.fullmatch(r"-?9+(\.9+)?", shape.text) for shape in shapes):
        return text.try_cast("double")
    bare = F.regexp_replace(F.upper(text), rf"[\s\u00a0]*(?:{conventions.CURRENCY})[\s\u00a0]*", "")
    bare = F.translate(F.regexp_replace(bare, conventions.SPACED_THOUSANDS, ""), "\u2212", "-")
    valid = F.regexp_extract(bare, conventions.NUMBER[mark], 0)
    return F.translate(valid, mark + ("," if mark == "." else "."), ".").try_cast("double")


def clock_seconds(text: Column) -> Column:
    """The time of day in the text, in seconds."""
    pattern = rf"(?:^|[T ,]|(?<=[A-Z]\d\d|[A-Z]\d{{4}}):){conventions.CLOCK}"
    hour, minute, second, half = (F.regexp_extract(F.upper(text), pattern, n) for n in (1, 2, 3, 4))
    hour, minute = _whole(hour), _whole(minute)
    second = F.coalesce(_whole(second), F.lit(0))
    hour = F.when(half == "", hour).when(hour <= 12, hour % 12 + (half == "PM").cast("int") * 12)
    return F.when((hour < 24) & (minute < 60) & (second < 61), hour * 3600 + minute * 60 + second)


def wall_time(
    text: Column, shapes: list[Shape], order: str | None, date_format: str | None
) -> tuple[Column, Column]:
    """The clock time as written, in seconds since 1970, and its zone's offset if it has one.

    Only whole numbers are used, so neither the session's zone nor its locale has a say.
    """
    upper = F.upper(text)
    patterns = conventions.DATES | ({conventions.NUMERIC_DATE: order} if order else {})
    dates = [
        _date(upper, pattern, groups)
        for pattern, groups in patterns.items()
        if any(re.match(pattern, shape.text) for shape in shapes)
    ]
    wall = F.unix_date(F.coalesce(*dates, F.lit(None).cast("date"))).cast("long") * DAY
    offset = F.lit(None).cast("long")
    if any(":" in shape.text for shape in shapes):
        wall += F.when(text.contains(":"), clock_seconds(text)).otherwise(0)
        zone = F.regexp_extract(upper, rf":\d\d(?:[.,]\d+)?\s*(?:[AP]M)?{conventions.ZONE}$", 1)
        hours, minutes = (
            F.coalesce(_whole(F.regexp_extract(zone, r"(\d\d):?(\d\d)?", n)), F.lit(0))
            for n in (1, 2)
        )
        sign = F.when(zone.contains("-"), -1).otherwise(1)
        offset = F.when(zone != "", sign * (hours * 3600 + minutes * 60))
    if date_format and not re.search("[XxZzOV]", date_format):
        as_utc = F.try_to_timestamp(F.concat(text, F.lit(" Z")), F.lit(f"{date_format} X"))
        wall = F.coalesce(F.unix_seconds(as_utc), wall)
    return wall, offset


def in_zone(utc_seconds: Column, zone: str) -> tuple[Column, Column]:
    """An instant as a zone's clock time, and that zone's offset."""
    wall = F.unix_seconds(F.from_utc_timestamp(F.timestamp_seconds(utc_seconds), zone))
    return wall, wall - utc_seconds


def day_of(wall: Column) -> Column:
    return F.floor(wall / DAY).cast("int")


def _whole(digits: Column) -> Column:
    """A try_cast that fails costs a JVM exception, so no match must be NULL before it."""
    return F.nullif(digits, F.lit("")).cast("int")


def _date(text: Column, pattern: str, groups: str) -> Column:
    if groups == "ymd":
        return F.when(text.rlike(pattern), F.regexp_replace(text, pattern, "$1-$2-$3")).try_cast(
            "date"
        )
    part = {name: F.regexp_extract(text, pattern, n) for n, name in enumerate(groups, 1)}
    year = F.when(F.length(part["y"]) == 2, F.concat(F.lit("20"), part["y"])).otherwise(part["y"])
    month = (
        part["m"] if "m" in part else F.find_in_set(part["M"], F.lit(",".join(conventions.MONTHS)))
    )
    joined = F.concat_ws("-", year, month.cast("string"), part["d"])
    return F.when(text.rlike(pattern), joined).try_cast("date")
