"""The config's entries as Spark columns. An entry is a column's name or a SQL expression."""

import difflib
import json
import re
from collections.abc import Collection, Mapping

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.sources import Source
from ddbp_spark.errors import DataError, a_few, redact
from ddbp_spark.pipeline.runtime.failures import first_line
from ddbp_spark.pipeline.runtime.sql import literal, quoted
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.sources.opened import PROBLEM, Opened
from ddbp_spark.pipeline.sources.spelling import conventions, times, values
from ddbp_spark.pipeline.sources.spelling.conventions import Shape

# String literals are matched too, so that the words in them are not taken for columns.
_TOKEN = re.compile(
    r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|"""
    r"`(?P<backticked>(?:[^`]|``)+)`|(?P<word>[^\W\d]\w*)"
)
# What stands before or after a column that is used as text: `upper(code)`, `code = 'A1'`.
_BEFORE_TEXT = re.compile(
    r"(?:to_date|to_timestamp\w*|to_number|substr\w*|left|right|split\w*|replace|translate"
    r"|regexp_\w+|[lrb]?trim|[lr]pad|length|upper|lower)\s*\(\s*$",
    re.I,
)
_AFTER_TEXT = re.compile(r"""\s*(?:not\s+)?(?:r?like|ilike|(?:=|<>|!=|in\s*\()\s*['"]\D)""", re.I)
# What it means for a row that a setting has no value, by how the setting's key ends.
_WITH_NO_VALUE = {
    ".columns.booking_id": "each leg of an itinerary is a booking, and may get the whole fare",
    ".columns.cancelled_at": "every booking stands",
    ".where": "they may all be filtered",
}


def is_column(opened: Opened, entry: str) -> bool:
    """Whether an entry names one of the source's columns, and so is no expression."""
    return column_key(entry) in opened.names


def keys_in(expression: str) -> list[str]:
    """The column key of each word in an expression. Functions and keywords are among them."""
    return [key for key, _ in _words(expression)]


def as_column(opened: Opened, entry: str) -> Column:
    """The entry's value on `opened.frame`, whose columns are named by their keys."""
    if is_column(opened, entry):
        return F.col(quoted(column_key(entry)))

    def rename(token: re.Match[str]) -> str:
        key = column_key((token["backticked"] or "").replace("``", "`"))
        return quoted(key) if key in opened.names else token[0]

    return F.expr(_TOKEN.sub(rename, entry))


def check_entries(opened: Opened, source: Source, entries: Mapping[str, str]) -> None:
    """Raise one error for all the entries that cannot be computed. They are by config key."""
    problems = []
    for setting, entry in entries.items():
        problems += _unusable_columns(opened, _keys_used(opened, entry))
        if not is_column(opened, entry):
            problems += _faults_of_expression(opened, setting, entry)
    if problems:
        columns = a_few([name.strip() for name in opened.names.values()], 40)
        lines = [f"{source.source}:", *problems, f"Its columns: {columns}."]
        used = {key for entry in entries.values() for key in (column_key(entry), *keys_in(entry))}
        if not used & opened.names.keys():
            lines.append("The config names none of them. Run `ddbp init` on the file to map them.")
        raise DataError("\n  ".join(lines))


def notes_on_absent(opened: Opened, source: Source, entries: Mapping[str, str]) -> list[str]:
    """A note for each entry's column that some files lack. The entries are by config key.

    It is no error, since an export may gain a column on the day that it first has a value.
    """
    notes = []
    for setting, entry in entries.items():
        effect = "".join(
            f", so {so}" for end, so in _WITH_NO_VALUE.items() if setting.endswith(end)
        )
        notes += [
            f'{redact(source.source)}: column "{opened.names[key]}" is missing from '
            f"{a_few(opened.absent[key])}. {setting} takes it to be empty in those rows"
            f"{effect}. Add it there, with no values if that is right, or leave that out of the "
            "source."
            for key in sorted(_keys_used(opened, entry) & opened.absent.keys())
        ]
    return notes


def _keys_used(opened: Opened, entry: str) -> set[str]:
    return {column_key(entry)} if is_column(opened, entry) else set(keys_in(entry))


def _unusable_columns(opened: Opened, keys: set[str]) -> list[str]:
    unusable = [key for key in keys if key in opened.unusable]
    return [f'Column "{opened.names[key]}" {opened.unusable[key]}.' for key in unusable]


def _faults_of_expression(opened: Opened, setting: str, entry: str) -> list[str]:
    try:
        _ = opened.frame.select(as_column(opened, entry)).schema
    except AnalysisException as error:
        may_be_constant = setting.endswith(".columns.resource") and "(" not in entry
        constant = _as_constant(entry) if may_be_constant else ""
        looks_like_a_name = re.fullmatch(r"[\w .]+", entry)
        if looks_like_a_name:
            near = difflib.get_close_matches(column_key(entry), opened.names, n=1)
            hint = f' Did you mean "{opened.names[near[0]].strip()}"?' if near else ""
            return [f'There is no column "{entry}".{hint} Set {setting}.{constant}']
        if "DATATYPE_MISMATCH" not in str(error):  # text is given its types later
            return [f"{setting} is not a valid expression: {first_line(error)}{constant}"]
    return []


def _as_constant(entry: str) -> str:
    """How to name the resource of a file that has only one, and so no column for it."""
    name = "Main" if entry == "resource" else entry
    in_yaml = json.dumps(literal(name), ensure_ascii=False)
    return f" If all rows are for one resource, give its name in quotes: resource: {in_yaml}"


def with_typed_operands(
    frame: DataFrame, expressions: list[str], ids: Collection[str], source: Source, key: str
) -> DataFrame:
    """Make numbers and dates of the text columns that `expressions` compute with.

    A column stays text if it is among the `ids`, or if an expression uses it as text. A value
    that does not read as the rest of its column does becomes the row's PROBLEM.
    """
    used = {name for expression in expressions for name in keys_in(expression)}
    stay_text = set(ids).union(*map(_keys_used_as_text, expressions))
    operands = {
        name: F.col(quoted(name))
        for name, dtype in frame.dtypes
        if name in used and dtype == "string"
    }
    to_type = {name: column for name, column in operands.items() if name not in stay_text}
    shapes = values.shapes_of(frame, to_type)
    kinds = {name: conventions.likely_kind(found) for name, found in shapes.items()}
    numbers = {name: shapes[name] for name in kinds if kinds[name] in ("number", "count")}
    dates = {name: shapes[name] for name in kinds if kinds[name] == "time"}
    marks, orders = conventions.settle(numbers, dates, source, key)

    written = {name: values.unless_missing(column) for name, column in operands.items()}
    typed = {}
    for name, column in operands.items():
        if name in numbers:
            number = values.number(written[name], shapes[name], marks[name])
            typed[name] = number.try_cast("long") if kinds[name] == "count" else number
        elif name in dates:
            typed[name] = _date_or_time(written[name], shapes[name], orders.get(name), source)
        elif name in shapes and not shapes[name]:  # every value is missing, so NA is no name
            typed[name] = written[name]
        else:
            typed[name] = values.unless_missing(column, values.BLANK)
    problems = []
    for name in (*numbers, *dates):
        is_unreadable = written[name].isNotNull() & typed[name].isNull()
        problems.append(F.when(is_unreadable, values.unreadable(name, is_time=name in dates)))
    return frame.withColumns(typed | {PROBLEM: F.coalesce(F.col(PROBLEM), *problems)})


def _date_or_time(text: Column, shapes: list[Shape], order: str | None, source: Source) -> Column:
    """A date, or where the column has times of day, a timestamp with no zone."""
    wall, _ = times.wall_time(text, shapes, order, source.date_format)
    if times.has_clock(shapes):
        return F.expr("TIMESTAMP_NTZ '1970-01-01 00:00:00'") + F.make_dt_interval(secs=wall)
    return F.date_from_unix_date(times.day_of(wall))


def _keys_used_as_text(expression: str) -> set[str]:
    return {
        key
        for key, token in _words(expression)
        if _BEFORE_TEXT.search(expression[: token.start()])
        or _AFTER_TEXT.match(expression[token.end() :])
    }


def _words(expression: str) -> list[tuple[str, re.Match[str]]]:
    """Each token that could name a column, with the key of that column."""
    return [
        (column_key(name), token)
        for token in _TOKEN.finditer(expression)
        if (name := token["backticked"] or token["word"])
    ]
