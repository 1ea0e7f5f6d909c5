"""Spark expressions on one line of a text file. They split it as `dialect` does in Python."""

import re

from pyspark.sql import Column
from pyspark.sql import functions as F

from ddbp_spark.pipeline.sources.formats.cells import MAYBE_DATE
from ddbp_spark.pipeline.sources.formats.dialect import ESCAPE, ESCAPED_QUOTE, Dialect
from ddbp_spark.pipeline.sources.formats.layout import Layout

_END_OF_LINE = "\ue000"  # a private-use character, which no export holds
_SPARE_COLUMNS = 16  # for the empty fields that a spreadsheet leaves past the header
_ALL_THE_REST = 1 << 20  # as the length of a slice
# The characters in which cp1252 differs from Latin-1, by their Latin-1 reading.
_CP1252 = {chr(b): c for b in range(0x80, 0xA0) if (c := bytes([b]).decode("cp1252", "ignore"))}


def has_date(line: Column, position: int, dialect: Dialect) -> Column:
    """Whether the field at `position` may hold a date."""
    mark = re.escape(dialect.delimiter)
    before = rf'^(?:{dialect.field_pattern}{mark}){{{position}}}+(?: *+")?+'
    cell = rf'{before}((?<=")[^"]*+|[^{mark}]*+)'
    in_full = F.regexp_extract(_with_doubled_quotes(line, dialect, line), cell, 1)
    # The commonest spellings are tried first, which is several times faster.
    is_common = line.rlike(rf'{before}\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}(?:[{mark}" T]|$)')
    return is_common | in_full.rlike(f"(?U){MAYBE_DATE}")


def as_plain_line(raw: Column, dialect: Dialect) -> Column:
    """The line decoded, and with doubled quotes."""
    return _with_doubled_quotes(_decoded(raw), dialect, raw)


def _with_doubled_quotes(line: Column, dialect: Dialect, raw: Column) -> Column:
    """The line without escapes, where `Dialect` reads it so. `raw` is the same, not decoded."""
    if dialect.escape == "quote":
        return line
    is_escaped = raw.contains('"')
    if dialect.escape is None:
        is_escaped = _is_in_doubt(raw, dialect) & _doubled(raw).rlike(dialect.line_pattern)
    return F.when(is_escaped, _doubled(line)).otherwise(line)


def _is_in_doubt(line: Column, dialect: Dialect) -> Column:
    return line.contains(ESCAPED_QUOTE) & ~line.rlike(dialect.line_pattern)


def _doubled(line: Column) -> Column:
    return F.regexp_replace(line, ESCAPE, "$1$2$2")


def has_open_quote(line: Column, dialect: Dialect) -> Column:
    def is_odd(text: Column) -> Column:
        return (F.octet_length(text) - F.octet_length(F.replace(text, F.lit('"')))) % 2 == 1

    escaped = (
        F.lit(dialect.escape == "backslash") if dialect.escape else _is_in_doubt(line, dialect)
    )
    return line.contains('"') & F.when(escaped, is_odd(_doubled(line))).otherwise(is_odd(line))


def _decoded(line: Column) -> Column:
    """The line as UTF-8, or else as cp1252, for which Spark has no decoder."""
    as_latin_1 = F.decode(line.cast("binary"), "ISO-8859-1")
    as_cp1252 = F.translate(as_latin_1, "".join(_CP1252.keys()), "".join(_CP1252.values()))
    return F.when(F.is_valid_utf8(line), line).otherwise(as_cp1252)


def split(line: Column, layout: Layout) -> Column:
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


def is_whole(fields: Column, layout: Layout) -> Column:
    """Whether there is a field for each named column, and only blank ones past the header."""
    surplus = F.slice(fields, len(layout.header) + 1, _ALL_THE_REST)
    no_surplus = (F.size(fields) <= len(layout.header)) | (F.trim(F.array_join(surplus, "")) == "")
    return (F.size(fields) >= layout.named_width) & no_surplus
