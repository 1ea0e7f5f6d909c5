"""Gives each field the type of its kind, and notes the rows whose values cannot be read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.sources import Source
from ddbp_spark.pipeline.runtime.columns import with_columns
from ddbp_spark.pipeline.sources.opened import PROBLEM
from ddbp_spark.pipeline.sources.spelling import conventions, times, values
from ddbp_spark.pipeline.sources.spelling.conventions import Shape

_TIME_TYPES = ("date", "timestamp", "timestamp_ntz")
_WHOLE_TYPES = ("tinyint", "smallint", "int", "bigint")
_TIME_RANGE = (-20 * 365 * times.DAY, 230 * 365 * times.DAY)  # 1950 to 2200
_NUMBER_RANGE = (-1e300, 1e300)  # leaves out NaN and infinity
_INFINITE = ("INF", "+INF", "INFINITY", "+INFINITY", "∞", "CLOSED")
_YES_OR_NO = ("TRUE", "FALSE", "YES", "NO", "Y", "N")


@dataclass(frozen=True)
class Field:
    """`name` keeps NA as text, and `id` takes it for missing. An id that is stored as a whole
    number stays one. A `time` is clock seconds since 1970, with its zone's offset in
    `<field>_offset`. A `clock` is hours since midnight. A `limit` is a number that may be
    infinite, or the word closed."""

    kind: Literal["name", "id", "number", "limit", "time", "clock"]
    entry: str  # a column or an expression
    key: str  # where the config sets it
    required: bool = False

    @property
    def is_label(self) -> bool:
        """Whether it stays text, as names and ids do."""
        return self.kind in ("name", "id")

    @property
    def is_number(self) -> bool:
        return self.kind in ("number", "limit")


@dataclass(frozen=True)
class _Spelling:
    """How the source writes one field's numbers or times as text."""

    shapes: list[Shape]
    decimal_mark: str
    date_order: str | None


def parse_fields(
    frame: DataFrame, fields: Mapping[str, Field], kept: Column, source: Source, key: str
) -> DataFrame:
    """Replace each field's column by its typed value. One that cannot be read sets PROBLEM.

    Only the `kept` rows have a say in how the source writes its numbers and dates.
    """
    limits = [name for name, field in fields.items() if field.kind == "limit"]
    frame = with_columns(frame, {_closed(name): _is_infinite(name) for name in limits})
    frame = with_columns(frame, {n: F.when(~F.col(_closed(n)), F.col(n)) for n in limits})

    dtypes = dict(frame.dtypes)
    spelled = {name: field for name, field in fields.items() if is_spelled(field, dtypes[name])}
    spellings = _spellings(frame.where(kept), spelled, source, key)
    frame = with_columns(frame, {name: values.unless_missing(_as_text(name)) for name in spelled})

    parsed: dict[str, Column] = {}
    for name, field in fields.items():
        parsed |= _parse(name, field, dtypes[name], spellings.get(name), source)

    # Once parsed, a missing value and an unreadable one are both NULL, so flags tell them apart.
    checked = {name: field for name, field in fields.items() if not field.is_label}
    flags = {_flag(name): _is_given(name, field, dtypes[name]) for name, field in checked.items()}
    problems = [_problem(name, field) for name, field in checked.items()]
    frame = frame.withColumns(parsed | flags)
    frame = frame.withColumn(PROBLEM, F.coalesce(F.col(PROBLEM), *problems)).drop(*flags)
    infinite = {n: F.when(F.col(_closed(n)), math.inf).otherwise(F.col(n)) for n in limits}
    return with_columns(frame, infinite).drop(*map(_closed, limits))


def _is_infinite(name: str) -> Column:
    return F.upper(values.trimmed(_as_text(name))).isin(*_INFINITE)


def _closed(name: str) -> str:
    return f"__closed_{name}"


def is_spelled(field: Field, dtype: str) -> bool:
    """Whether a number or a time must be read from text. So must a date stored as 20261231."""
    if field.kind == "time":
        return dtype not in _TIME_TYPES
    return field.is_number and dtype.startswith(("string", "varchar"))


def _is_clock_text(field: Field, dtype: str) -> bool:
    """Whether it is a time of day such as 9:30 PM, which needs no convention settled."""
    return field.kind == "clock" and dtype not in _TIME_TYPES


def _spellings(
    frame: DataFrame, fields: Mapping[str, Field], source: Source, key: str
) -> dict[str, _Spelling]:
    shapes = values.shapes_of(frame, {name: _as_text(name) for name in fields})
    # By entry, since an error must name the user's column and not our field.
    numbers, dates = {}, {}
    for name, field in fields.items():
        if field.kind == "time":
            dates[field.entry] = shapes[name]
        else:
            numbers[field.entry] = shapes[name]
    marks, orders = conventions.settle(numbers, dates, source, key)
    return {
        name: _Spelling(shapes[name], marks.get(field.entry, "."), orders.get(field.entry))
        for name, field in fields.items()
    }


def _parse(
    name: str, field: Field, dtype: str, spelling: _Spelling | None, source: Source
) -> dict[str, Column]:
    """The columns that one field becomes. `spelling` is None unless `is_spelled`."""
    column = F.col(name)
    if field.is_label:
        return {name: _label(column, dtype, field.kind)}
    if field.is_number:
        number = _spelled_number(column, spelling) if spelling else _stored_number(column, dtype)
        return {name: number}
    if _is_clock_text(field, dtype):
        return {name: times.clock_seconds(values.trimmed(_as_text(name))) / 3600}
    wall, offset = _local_time(column, dtype, spelling, source)
    value = F.pmod(wall, times.DAY) / 3600 if field.kind == "clock" else wall
    return {name: value, f"{name}_offset": offset}


def _label(column: Column, dtype: str, kind: str) -> Column:
    if dtype in ("double", "float"):  # pandas makes floats of whole ids that have gaps
        return F.when(~F.isnan(column), F.regexp_replace(column.cast("string"), r"\.0$", ""))
    if kind == "id" and dtype in _WHOLE_TYPES:  # as text it would cost far more to hash and check
        return column.cast("long")
    if not dtype.startswith(("string", "varchar", "char")):
        return column.cast("string")
    if kind == "id":
        return values.unless_missing(column)
    return values.unless_missing(column, values.BLANK)


def _spelled_number(text: Column, spelling: _Spelling) -> Column:
    shapes = spelling.shapes
    if shapes and all(shape.text in _YES_OR_NO for shape in shapes):
        return text.try_cast("boolean").cast("double")
    return values.number(text, shapes, spelling.decimal_mark)


def _stored_number(column: Column, dtype: str) -> Column:
    if dtype == "float":  # through text, a 32-bit 89.9 stays 89.9
        column = column.cast("string")
    return column.try_cast("double")


def _local_time(
    column: Column, dtype: str, spelling: _Spelling | None, source: Source
) -> tuple[Column, Column]:
    """The clock time and its offset: in the source's `timezone`, if the config gives one."""
    if spelling:
        wall, offset = times.wall_time(
            column, spelling.shapes, spelling.date_order, source.date_format
        )
    else:
        wall, offset = _stored_time(column, dtype)
    if not source.timezone:
        return wall, offset
    moved, zone_offset = times.in_zone(wall - offset, source.timezone)
    # A time with no offset cannot be moved, and is taken to be local already.
    return F.coalesce(moved, wall), zone_offset


def _stored_time(column: Column, dtype: str) -> tuple[Column, Column]:
    if dtype == "timestamp":
        return F.unix_seconds(column), F.lit(0).cast("long")
    wall = F.unix_date(column.cast("date")).cast("long") * times.DAY
    if dtype == "timestamp_ntz":
        wall += F.hour(column) * 3600 + F.minute(column) * 60 + F.second(column)
    return wall, F.lit(None).cast("long")


def _is_given(name: str, field: Field, dtype: str) -> Column:
    """Whether the row has a value for the field, before it is parsed."""
    if _is_clock_text(field, dtype):
        return values.unless_missing(_as_text(name)).isNotNull()
    return F.col(name).isNotNull()


def _problem(name: str, field: Field) -> Column:
    """Why the row is rejected, if it gave a value that is NULL or out of range once parsed."""
    is_time = field.kind == "time"
    low, high = _TIME_RANGE if is_time else _NUMBER_RANGE
    was_read = F.coalesce(F.col(name).between(low, high), F.lit(False))
    setting = field.key.rpartition(".")[2]
    return F.when(F.col(_flag(name)) & ~was_read, values.unreadable(setting, is_time))


def _flag(name: str) -> str:
    return f"__has_{name}"


def _as_text(name: str) -> Column:
    return F.col(name).cast("string")
