"""Maps a source's columns and expressions to typed fields, noting what is wrong with each row."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Source
from ddbp_spark.errors import DataError, a_few, all_problems
from ddbp_spark.pipeline.runtime.columns import quoted, with_columns
from ddbp_spark.pipeline.runtime.failures import first_line
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources import conventions, values
from ddbp_spark.pipeline.sources.conventions import Shape
from ddbp_spark.pipeline.sources.files import open_source
from ddbp_spark.pipeline.sources.layout import column_key
from ddbp_spark.pipeline.sources.opened import FILE, LINE, PROBLEM, ROW, Opened

KEPT = "__kept"
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`((?:[^`]|``)+)`|([^\W\d]\w*)""")
_BEFORE_TEXT = re.compile(
    r"(?:to_date|to_timestamp\w*|to_number|substr\w*|left|right|split\w*|replace|translate"
    r"|regexp_\w+|[lrb]?trim|[lr]pad|length|upper|lower)\s*\(\s*$",
    re.I,
)
_AFTER_TEXT = re.compile(r"""\s*(?:not\s+)?(?:r?like|ilike|(?:=|<>|!=|in\s*\()\s*['"]\D)""", re.I)
_FIRST_SECOND, _LAST_SECOND = -20 * 365 * values.DAY, 230 * 365 * values.DAY  # 1950 to 2200


@dataclass(frozen=True)
class Field:
    """`name` keeps NA as text, and `id` takes it for missing. A `time` is clock seconds since
    1970, with its zone's offset in `<field>_offset`. A `clock` is hours since midnight."""

    kind: Literal["name", "id", "number", "time", "clock"]
    entry: str  # a column or an expression
    key: str  # where the config sets it
    required: bool = False


@dataclass(frozen=True)
class Fields:
    frame: DataFrame  # the fields found, KEPT by `where`, and ROW, FILE, LINE and PROBLEM
    found: frozenset[str]
    version: str


def read_fields(
    spark: SparkSession, source: Source, key: str, wanted: Mapping[str, Field], cache: Cache
) -> Fields:
    """`key` is the config section of the source: bookings or schedule."""
    entries = [field.entry for field in wanted.values()] + [source.where or ""]
    expected = {column_key(entry) for entry in entries} | {k for e in entries for k in _names(e)}
    opened = open_source(spark, source, expected, cache)
    fields = {
        name: field
        for name, field in wanted.items()
        if field.required or column_key(field.entry) in opened.names
    }
    _check_names(opened, source, key, fields)

    # Names and ids are built from the text as written; other expressions see numbers and dates.
    texts = {name: field for name, field in fields.items() if field.kind in ("name", "id")}
    frame = opened.frame.withColumns(
        {f"__{name}": _column(opened, field.entry) for name, field in texts.items()}
    )
    direct = {n: f for n, f in fields.items() if column_key(f.entry) in opened.names}
    frame = with_columns(
        frame, {f"__{n}": _column(opened, f.entry) for n, f in direct.items() if n not in texts}
    )
    computed = {n: f.entry for n, f in fields.items() if n not in texts and n not in direct}
    ids = {column_key(field.entry) for field in texts.values()}
    frame = _with_types(frame, opened, source, key, [*computed.values(), source.where or ""], ids)
    frame = with_columns(frame, {f"__{n}": _column(opened, e) for n, e in computed.items()})
    kept = _column(opened, source.where).try_cast("boolean") if source.where else F.lit(True)
    frame = frame.select(
        *(F.col(f"__{name}").alias(name) for name in fields),
        # A row that cannot be read is rejected, since `where` cannot tell whether it is wanted.
        (F.coalesce(kept, F.lit(False)) | F.col(PROBLEM).isNotNull()).alias(KEPT),
        *(ROW, FILE, LINE, PROBLEM),
    )
    return Fields(_parse(frame, source, key, fields), frozenset(fields), opened.version)


def _names(expression: str) -> list[str]:
    return [
        column_key(match[1] or match[2]) for match in _TOKEN.finditer(expression) if match.lastindex
    ]


def _column(opened: Opened, entry: str) -> Column:
    if column_key(entry) in opened.names:
        return F.col(quoted(column_key(entry)))

    def rename(match: re.Match[str]) -> str:
        name = column_key((match[1] or "").replace("``", "`"))
        return quoted(name) if name in opened.names else match[0]

    return F.expr(_TOKEN.sub(rename, entry))


def _check_names(opened: Opened, source: Source, key: str, fields: Mapping[str, Field]) -> None:
    entries = {field.key: field.entry for field in fields.values()}
    entries |= {f"{key}.where": source.where} if source.where else {}
    problems = []
    for setting, entry in entries.items():
        direct = column_key(entry) in opened.names
        for name in {column_key(entry)} if direct else set(_names(entry)):
            if name in opened.unusable:
                problems.append(f'Column "{opened.names[name]}" {opened.unusable[name]}.')
        try:
            if not direct:
                _ = opened.frame.select(_column(opened, entry)).schema
        except AnalysisException as error:
            if re.fullmatch(r"[\w .]+", entry):
                near = difflib.get_close_matches(column_key(entry), opened.names, n=1)
                hint = f' Did you mean "{opened.names[near[0]].strip()}"?' if near else ""
                problems.append(f'There is no column "{entry}".{hint} Set {setting}.')
            elif "DATATYPE_MISMATCH" not in str(error):  # text is given its types later
                problems.append(f"{setting} is not a valid expression: {first_line(error)}")
    if problems:
        columns = a_few([name.strip() for name in opened.names.values()], 40)
        raise DataError("\n  ".join([f"{source.source}:", *problems, f"Its columns: {columns}."]))


def _with_types(
    frame: DataFrame,
    opened: Opened,
    source: Source,
    key: str,
    expressions: list[str],
    ids: set[str],
) -> DataFrame:
    """Make numbers and dates of the text columns that expressions compute with."""
    used, as_text = set(), set(ids)
    for expression in expressions:
        for match in _TOKEN.finditer(expression):
            name = column_key(match[1] or match[2] or "")
            used.add(name)
            before, after = expression[: match.start()], expression[match.end() :]
            if _BEFORE_TEXT.search(before) or _AFTER_TEXT.match(after):
                as_text.add(name)
    types = dict(frame.dtypes)
    names = [name for name in opened.names if name in used and types[name] == "string"]
    typed = {name: values.unless_missing(F.col(quoted(name)), ("", "NULL")) for name in names}
    text = {name: values.unless_missing(F.col(quoted(name))) for name in names}
    shapes = values.shapes_of(frame, {n: F.col(quoted(n)) for n in names if n not in as_text})
    kinds = {name: conventions.likely_kind(found) for name, found in shapes.items()}
    numbers = {name: shapes[name] for name in kinds if kinds[name] in ("number", "count")}
    times = {name: shapes[name] for name in kinds if kinds[name] == "time"}
    marks, orders = _settle(numbers, times, source, key)
    for name in numbers:
        number = values.number(text[name], shapes[name], marks[name])
        typed[name] = number.try_cast("long") if kinds[name] == "count" else number
    for name in times:
        wall, _ = values.wall_time(text[name], shapes[name], orders.get(name), source.date_format)
        typed[name] = F.date_from_unix_date(values.day_of(wall))
        if any(":" in shape.text for shape in shapes[name]):
            epoch = F.expr("TIMESTAMP_NTZ '1970-01-01 00:00:00'")
            typed[name] = epoch + F.make_dt_interval(secs=wall)
    for name in shapes.keys() - numbers.keys() - times.keys():
        if not shapes[name]:
            typed[name] = text[name]
    unreadable = [
        F.when(text[name].isNotNull() & typed[name].isNull(), _unreadable(name, name in times))
        for name in (*numbers, *times)
    ]
    return frame.withColumns(typed | {PROBLEM: F.coalesce(F.col(PROBLEM), *unreadable)})


def _settle(
    numbers: conventions.Shapes, times: conventions.Shapes, source: Source, key: str
) -> tuple[dict[str, str], dict[str, str]]:
    with all_problems() as attempt:
        with attempt():
            marks = conventions.decimal_marks(numbers, source.decimal, source.source, key)
        with attempt():
            orders = conventions.date_orders(times, source.date_format, source.source, key)
        with attempt():
            for name, shapes in numbers.items():
                if len(found := conventions.currencies(shapes)) > 1:
                    raise DataError(
                        f'{source.source}: column "{name}" mixes {" and ".join(found)}. '
                        "Convert the prices to one currency."
                    )
    return marks, orders


def _unreadable(name: str, is_time: bool) -> str:
    return f"{name} is not a {'valid date' if is_time else 'number'}"


def _parse(frame: DataFrame, source: Source, key: str, fields: Mapping[str, Field]) -> DataFrame:
    types = dict(frame.dtypes)
    as_is = ("date", "timestamp", "timestamp_ntz")
    text = {
        name: F.col(name).cast("string")
        for name, field in fields.items()
        if (field.kind == "time" and types[name] not in as_is)
        or (field.kind == "number" and types[name].startswith(("string", "varchar")))
    }
    shapes = values.shapes_of(frame.where(KEPT), text)
    by_entry: dict[bool, dict[str, list[Shape]]] = {False: {}, True: {}}
    for name in text:
        by_entry[fields[name].kind == "time"][fields[name].entry] = shapes[name]
    marks, orders = _settle(by_entry[False], by_entry[True], source, key)
    frame = with_columns(frame, {name: values.unless_missing(each) for name, each in text.items()})

    parsed: dict[str, Column] = {}
    given = {name: F.col(name).isNotNull() for name in fields}
    for name, field in fields.items():
        column = F.col(name)
        if field.kind in ("name", "id"):
            parsed[name] = _text(column, types[name], field.kind)
        elif field.kind == "clock" and types[name] not in as_is:
            given[name] = values.unless_missing(column.cast("string")).isNotNull()
            parsed[name] = values.clock_seconds(values.trimmed(column.cast("string"))) / 3600
        elif field.kind in ("time", "clock"):
            if name in text:
                order = orders.get(field.entry)
                wall, offset = values.wall_time(column, shapes[name], order, source.date_format)
            else:
                wall, offset = _stored_time(column, types[name])
            if source.timezone:
                local, offset = values.in_zone(wall - offset, source.timezone)
                wall = F.coalesce(local, wall)
            parsed[name] = wall if field.kind == "time" else F.pmod(wall, values.DAY) / 3600
            parsed[f"{name}_offset"] = offset
        elif name in text:
            parsed[name] = _number(column, shapes[name], marks[field.entry])
        else:
            # Through text, a 32-bit 89.9 stays 89.9.
            parsed[name] = (column.cast("string") if types[name] == "float" else column).try_cast(
                "double"
            )
    checked = [name for name, field in fields.items() if field.kind not in ("name", "id")]
    frame = frame.withColumns(parsed | {f"__has_{name}": given[name] for name in checked})
    problems = []
    for name in checked:
        is_time = fields[name].kind == "time"
        low, high = (_FIRST_SECOND, _LAST_SECOND) if is_time else (-1e300, 1e300)
        bad = F.col(f"__has_{name}") & ~F.coalesce(F.col(name).between(low, high), F.lit(False))
        label = fields[name].key.rpartition(".")[2]
        problems.append(F.when(bad, _unreadable(label, is_time)))
    checked_frame = frame.withColumn(PROBLEM, F.coalesce(F.col(PROBLEM), *problems))
    return checked_frame.drop(*(f"__has_{name}" for name in checked))


def _number(text: Column, shapes: list[Shape], mark: str) -> Column:
    number = values.number(text, shapes, mark)
    if shapes and all(shape.text in ("TRUE", "FALSE", "YES", "NO", "Y", "N") for shape in shapes):
        return text.try_cast("boolean").cast("double")
    return number


def _text(column: Column, dtype: str, kind: str) -> Column:
    if dtype in ("double", "float"):  # pandas makes floats of whole ids that have gaps
        return F.when(~F.isnan(column), F.regexp_replace(column.cast("string"), r"\.0$", ""))
    if not dtype.startswith(("string", "varchar", "char")):
        return column.cast("string")
    if kind == "id":
        return values.unless_missing(column)
    return values.unless_missing(column, ("", "NULL"))


def _stored_time(column: Column, dtype: str) -> tuple[Column, Column]:
    if dtype == "timestamp":
        return F.unix_seconds(column), F.lit(0).cast("long")
    wall = F.unix_date(column.cast("date")).cast("long") * values.DAY
    if dtype == "timestamp_ntz":
        wall += F.hour(column) * 3600 + F.minute(column) * 60 + F.second(column)
    return wall, F.lit(None).cast("long")
