"""Splits large text files into records inside Spark, so that many tasks share one file."""

from collections import defaultdict
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.locations import literal_path, local_path
from ddbp_spark.pipeline.sources.formats import line_parts, plain_text
from ddbp_spark.pipeline.sources.formats.cells import BLANKS
from ddbp_spark.pipeline.sources.formats.layout import Layout
from ddbp_spark.pipeline.sources.formats.records import sample_of, text_records
from ddbp_spark.pipeline.sources.formats.totals import SAMPLE_ROWS, Totals
from ddbp_spark.pipeline.sources.opened import FILE, LINE
from ddbp_spark.pipeline.sources.spelling import values

# The driver looks at so many lines with no date, the shortest first. Any others are rejected.
_MOST_UNDATED_LINES, _LONGEST_UNDATED_LINE = 10_000, 4000


def split_in_spark(spark: SparkSession, paths: list[str], layout: Layout) -> DataFrame | None:
    """Each line's `fields`, whether it is `whole`, and its FILE. Its LINE is unknown, and NULL.

    None where Spark cannot do it: for a workbook, for an encoding other than UTF-8 or cp1252,
    and where a line is not always a record. The first of the `paths` shows where the dates are.
    """
    if layout.sheet is not None or layout.encoding is not None:
        return None
    lines = spark.read.text(list(map(literal_path, paths)))
    line = F.col("value")
    not_rows = _totals_and_notes(spark, lines, paths[0], layout)
    if not_rows is None:
        return None
    # Lines have no numbers here, so those that are not rows are known by their text.
    is_row = ~line.cast("binary").isin([*_headings(spark, paths, layout), *not_rows])
    text = line_parts.as_plain_line(line, layout.dialect)
    body = lines.where(is_row).select(text.alias("value"), "_metadata.file_path")
    split = body.select(
        values.computed_once(line_parts.split(line, layout)).alias("fields"), "file_path"
    )

    fields = F.col("fields")
    first, joined = (
        F.btrim(each, F.lit(BLANKS)) for each in (F.get(fields, 0), F.array_join(fields, ""))
    )
    is_blank = (first == "") & (joined == "")  # the first field spares most lines the join
    repeats_header = fields == F.lit(list(layout.header))
    return split.where(~is_blank & ~repeats_header).select(
        fields,
        line_parts.is_whole(fields, layout).alias("whole"),
        F.col("file_path").alias(FILE),
        F.lit(None).cast("long").alias(LINE),
    )


def first_raw_lines(
    spark: SparkSession, name: str, count: int, line_end: str | None = None
) -> list[bytes]:
    """A file's first `count` lines, not decoded. By default any line break ends a line."""
    if path := local_path(name):
        with path.open("rb") as file:  # which spares a Spark job for each file
            return plain_text.first_raw_lines(name, file, count)
    lines = spark.read.text(literal_path(name), lineSep=line_end)
    raw = lines.select(F.col("value").cast("binary"))
    return [bytes(row[0]) for row in raw.limit(count).collect()]


def _headings(spark: SparkSession, paths: list[str], layout: Layout) -> list[bytes]:
    """The lines up to and including the header. The files share a header, but not their titles."""
    has_titles = layout.skip > 1
    names = paths if has_titles else paths[:1]
    return [line for name in names for line in first_raw_lines(spark, name, layout.skip)]


def _totals_and_notes(
    spark: SparkSession, lines: DataFrame, a_file: str, layout: Layout
) -> set[bytes] | None:
    """The lines that `Totals` takes for no rows, or None if any line leaves a quote open.

    One pass finds both. Only a line with no date can be a total, so few reach the driver.
    """
    line, dialect = F.col("value"), layout.dialect
    is_open, is_undated = line_parts.has_open_quote(line, dialect), F.lit(False)
    if dates := _totals_of(spark, a_file, layout).date_columns:
        is_blank = F.btrim(line, F.lit(f'{BLANKS}"{layout.delimiter}')) == ""
        is_undated = ~line_parts.has_date(line, dates[0], dialect) & ~is_blank
    found = lines.where(is_open | is_undated).select(
        is_open.alias("is_open"),
        F.substring(line.cast("binary"), 1, _LONGEST_UNDATED_LINE).alias("raw"),
        "_metadata.file_path",
    )
    first = found.orderBy(F.desc("is_open"), F.length("raw"), "raw").limit(_MOST_UNDATED_LINES)
    undated = defaultdict(set)
    for has_open_quote, raw, file in first.collect():
        if has_open_quote:
            return None
        undated[unquote(file)].add(bytes(raw))

    rows: set[bytes] = set()
    others: set[bytes] = set()
    for file, own in undated.items():
        totals = _totals_of(spark, file, layout)
        for raw in own:
            for _, _, fields in dialect.records([plain_text.decoded(raw)]):
                (rows if totals.is_row(fields) else others).add(raw)
    return others - rows


def _totals_of(spark: SparkSession, name: str, layout: Layout) -> Totals:
    """From the same sample as in Python's own splitter."""
    count = layout.skip + 4 * SAMPLE_ROWS  # some lines may be blank
    lines = map(plain_text.decoded, first_raw_lines(spark, name, count))
    return Totals([fields for _, fields in sample_of(text_records(lines, layout))])
