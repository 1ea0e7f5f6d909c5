"""Splits large text files into records inside Spark, so that many tasks share one file."""

import re

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.pipeline.sources import values
from ddbp_spark.pipeline.sources.layout import Layout
from ddbp_spark.pipeline.sources.opened import FILE, LINE, literal_path
from ddbp_spark.pipeline.sources.records import BLANKS

_END_OF_LINE = "\ue000"  # a private-use character, which no export holds
_SPARE_COLUMNS = 16  # for the empty fields that a spreadsheet leaves past the header
_ALL_THE_REST = 1 << 20  # as the length of a slice
# The characters in which cp1252 differs from Latin-1, by their Latin-1 reading.
_CP1252 = {chr(b): c for b in range(0x80, 0xA0) if (c := bytes([b]).decode("cp1252", "ignore"))}


def split_in_spark(spark: SparkSession, paths: list[str], layout: Layout) -> DataFrame | None:
    """Each line's `fields`, whether it is `whole`, and its FILE. Its LINE is unknown, and NULL.

    None where Spark cannot do it: for a workbook, for an encoding other than UTF-8 or cp1252,
    and where a line is not always a record.
    """
    if layout.sheet is not None or layout.encoding is not None:
        return None
    lines = spark.read.text(list(map(literal_path, paths)))
    line = F.col("value")
    if not lines.where(_has_open_quote(line)).isEmpty():
        return None
    # Lines have no numbers here, so the header and the titles above it are known by their text.
    is_heading = line.cast("binary").isin(_headings(spark, paths, layout))
    body = lines.where(~is_heading).select(_decoded(line).alias("value"), "_metadata.file_path")
    split = body.select(values.computed_once(_split(line, layout)).alias("fields"), "file_path")

    fields = F.col("fields")
    is_blank = F.btrim(F.array_join(fields, ""), F.lit(BLANKS)) == ""
    repeats_header = fields == F.lit(list(layout.header))
    return split.where(~is_blank & ~repeats_header).select(
        fields,
        _is_whole(fields, layout).alias("whole"),
        F.col("file_path").alias(FILE),
        F.lit(None).cast("long").alias(LINE),
    )


def first_raw_lines(
    spark: SparkSession, name: str, count: int, line_end: str | None = None
) -> list[bytes]:
    """A file's first `count` lines, not decoded. By default any line break ends a line."""
    lines = spark.read.text(literal_path(name), lineSep=line_end)
    raw = lines.select(F.col("value").cast("binary"))
    return [bytes(row[0]) for row in raw.limit(count).collect()]


def _headings(spark: SparkSession, paths: list[str], layout: Layout) -> list[bytes]:
    """The lines up to and including the header. The files share a header, but not their titles."""
    has_titles = layout.skip > 1
    names = paths if has_titles else paths[:1]
    return [line for name in names for line in first_raw_lines(spark, name, layout.skip)]


def _has_open_quote(line: Column) -> Column:
    quotes = F.length(line) - F.length(F.replace(line, F.lit('"'), F.lit("")))
    return line.contains('"') & (quotes % 2 == 1)


def _decoded(line: Column) -> Column:
    """The line as UTF-8, or else as cp1252, for which Spark has no decoder."""
    as_latin_1 = F.decode(line.cast("binary"), "ISO-8859-1")
    as_cp1252 = F.translate(as_latin_1, "".join(_CP1252.keys()), "".join(_CP1252.values()))
    return F.when(F.is_valid_utf8(line), line).otherwise(as_cp1252)


def _split(line: Column, layout: Layout) -> Column:
    """The line's fields. Only a line with quotes needs the CSV parser, which is slower."""
    at_delimiters = F.split(line, re.escape(layout.delimiter))
    return F.when(line.contains('"'), _split_quoted(line, layout)).otherwise(at_delimiters)


def _split_quoted(line: Column, layout: Layout) -> Column:
    """The fields of a line with quotes.

    `from_csv` gives a fixed number of columns, and NULL both for an empty field and for one that
    the line lacks. So a last field of our own marks where the line ends.
    """
    columns = [f"c{index}" for index in range(len(layout.header) + _SPARE_COLUMNS)]
    schema = ", ".join(f"{name} string" for name in columns)
    options = {"sep": layout.delimiter, "escape": '"', "ignoreLeadingWhiteSpace": "true"}
    ended = F.concat(line, F.lit(layout.delimiter + _END_OF_LINE))
    parsed = F.from_csv(ended, F.lit(schema), options)

    def as_array(row: Column) -> Column:
        fields = F.array(*(F.coalesce(row[name], F.lit("")) for name in columns))
        end = F.array_position(fields, _END_OF_LINE).cast("int")
        # A line too long to show the mark is kept as one field, and so counts as broken.
        return F.when(end > 0, F.slice(fields, 1, end - 1)).otherwise(F.array(line))

    # `as_array(parsed)` would parse the line once for each column. A lambda's argument is
    # computed once, so the row goes through `transform` as an array of one.
    return F.transform(F.array(parsed), as_array)[0]


def _is_whole(fields: Column, layout: Layout) -> Column:
    """Whether there is a field for each named column, and only blank ones past the header."""
    surplus = F.slice(fields, len(layout.header) + 1, _ALL_THE_REST)
    return (F.size(fields) >= layout.named_width) & (F.trim(F.array_join(surplus, "")) == "")
