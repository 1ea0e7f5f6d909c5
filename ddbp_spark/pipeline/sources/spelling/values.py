"""Spark expressions that find the shapes of values, and read numbers. What they cannot is NULL."""

import re
from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.sources.opened import FILE
from ddbp_spark.pipeline.sources.spelling import amounts, characters, date_patterns, extracts
from ddbp_spark.pipeline.sources.spelling.shapes import Shape

_MISSING = ("", "NULL", "NA", "N/A", "#N/A", "\\N", "NONE", "NAT", "-")
BLANK = ("", "NULL")  # what is missing even as a name, where NA may be a country
_SPACES = " \t\r\n\xa0\u202f\u200b\ufeff"
_MOST_SHAPES = 20_000
_MOST_DATES = 5_000  # of one shape
_SHAPE_LENGTH = 80
_PLAIN_NUMBER = r"-?9+(\.9+)?"  # as a shape
_MEASURE = r"[\d ](?:[kK]m|[kK]gs|ft)\.?$"  # KM, KGS and Ft are currencies
_DAY_AND_MONTH = r"^(\d\d?(?=[-/.])|\d\d(?=\d{4}$))[-/.]? ?(\d\d?)"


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
    value, written, day = F.col("value"), F.col("written"), F.col("day")
    file = F.hash(FILE) if FILE in frame.columns else F.lit(0)
    cells = frame.select(file.alias("file"), F.array(*columns.values()).alias("cells")).select(
        "file", F.posexplode("cells").alias("index", "written")
    )
    # Counted first, so that the patterns run on distinct values, not on every cell. That takes two
    # steps, since Spark would sort all the cells to collect their files in one.
    by_file = cells.groupBy("index", "written", "file").count()
    distinct = by_file.groupBy("index", "written").agg(
        F.sum("count").alias("count"), F.collect_set("file").alias("files")
    )
    cleaned = distinct.withColumn("written", computed_once(trimmed(written))).withColumn(
        "value", computed_once(F.upper(characters.plain(written)))
    )
    shortened = F.substring(value, 1, _SHAPE_LENGTH)
    as_written = F.regexp_extract(shortened, date_patterns.DAY_AS_WRITTEN, 1)
    present = cleaned.where(~value.isin(*_MISSING)).withColumn("day", computed_once(as_written))
    # A date gets a row for each of its files, and is counted in the first. Other values keep
    # their one row, which has no place.
    its_files = F.posexplode_outer(F.when(day != "", F.col("files"))).alias("place", "file")
    is_first = F.coalesce("place", F.lit(0)) == 0
    by_shape = present.select("*", its_files).groupBy(
        "index",
        F.translate(shortened, "012345678", "999999999").alias("text"),
        value.rlike(r"^[+-]?0\d").alias("leading_zero"),
        value.rlike(r"^\D*0[.,]").alias("below_one"),
        value.rlike(r"[.,]\d*[1-9]").alias("fraction"),
        F.when(day != "", _date_order(day)).alias("order"),
        (characters.plain(written) != written).alias("typeset"),
        written.rlike(_MEASURE).alias("measure"),
    )
    days = F.sort_array(F.collect_set(F.when(day != "", day)))
    found = by_shape.agg(
        F.sum(F.when(is_first, F.col("count"))).alias("count"),
        F.min(shortened).alias("example"),
        F.slice(days, 1, _MOST_DATES).alias("dates"),
        F.sort_array(F.collect_set("file")).alias("files"),
    )

    names = list(columns)
    shapes: dict[str, list[Shape]] = {name: [] for name in names}
    for row in found.orderBy(F.desc("count"), "text").limit(_MOST_SHAPES).collect():
        described = row.asDict()
        described |= {"dates": tuple(row.dates), "files": tuple(row.files)}
        name = names[described.pop("index")]
        shapes[name].append(Shape(**described))
    return shapes


def _date_order(day: Column) -> Column:
    """`Shape.order`: what a date such as 31/12/2026 shows about where its day stands."""
    first, second = map(extracts.whole, extracts.groups(day, _DAY_AND_MONTH, 2))
    return (
        F.when(first.between(13, 31) & (second <= 12), "dmy")
        .when(second.between(13, 31) & (first <= 12), "mdy")
        .when(first.between(1, 12) & second.between(1, 12) & (first != second), "either")
    )


def number(text: Column, shapes: list[Shape], mark: str) -> Column:
    """The number under this decimal `mark`. `text` is trimmed, and NULL where missing."""
    text = characters.plain_if_needed(text, shapes)
    if mark == "." and all(re.fullmatch(_PLAIN_NUMBER, shape.text) for shape in shapes):
        return text.try_cast("double")
    bare = F.upper(text)
    for pattern, replacement in amounts.rewrites(shapes):
        bare = F.regexp_replace(bare, pattern, replacement)
    valid = F.regexp_extract(bare, amounts.NUMBER[mark], 0)
    thousands_mark = "," if mark == "." else "."
    # The decimal mark becomes a point. The other has no replacement, so `translate` drops it.
    return F.translate(valid, mark + thousands_mark, ".").try_cast("double")
