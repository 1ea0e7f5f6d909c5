"""Draws a sample of a source, and types its columns with the parsers that a run uses."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import pandas as pd
from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.sources import Source
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.sql import quoted
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.sources.opened import PROBLEM, Opened
from ddbp_spark.pipeline.sources.parsing import Field, parse_fields
from ddbp_spark.pipeline.sources.spelling import conventions, times, values
from ddbp_spark.pipeline.sources.spelling.conventions import Shape
from ddbp_spark.pipeline.survey.sample import Column, Kind, Sample

ROWS = 10_000
_LONGEST_TEXT = 200
_STORED_TIMES = ("date", "timestamp", "timestamp_ntz")
_STORED_NUMBERS = ("tinyint", "smallint", "int", "bigint", "float", "double", "decimal")
_DIGITS_OF_A_DATE = (5, 8)  # a spreadsheet's serial number, and 20261231
_DAYS = (3_652, 47_482)  # 1980 to 2100, for a number to be taken for a date


@dataclass(frozen=True)
class _Reading:
    """How to read one column: its kind, and Spark's expressions for its numbers and its seconds."""

    kind: Kind
    number: SparkColumn | None = None
    seconds: SparkColumn | None = None
    doubt: str | None = None


def take_sample(opened: Opened, source: Source, cache: Cache, by: Sequence[str] = ()) -> Sample:
    """Up to ROWS readable rows from all over the source, in one pass over it.

    Rows that share a value in one of the columns `by` are drawn together.
    """
    usable = {key: name for key, name in opened.names.items() if key not in opened.unusable}
    names = {f"c{index}": name.strip() for index, name in enumerate(usable.values())}
    if not names:
        raise DataError(f"{source.source} has no column with a name of its own. Check its header.")
    own = [F.col(quoted(key)).alias(alias) for key, alias in zip(usable, names, strict=True)]
    drawn = opened.frame.where(F.col(PROBLEM).isNull()).select(*own, _lot(by).alias("lot"))
    drawn = cache.keep(drawn.orderBy("lot").limit(ROWS))
    dtypes = dict(drawn.dtypes)
    texts = {alias: _text(alias, dtypes[alias]) for alias in names}
    shapes = values.shapes_of(drawn, texts)
    spelled = {names[alias]: shapes[alias] for alias in names if dtypes[alias] == "string"}

    stored_times = {a: Field("time", a, a) for a in names if dtypes[a] in _STORED_TIMES}
    frame = drawn.select(
        *(texts[alias].alias(f"{alias}_text") for alias in names),
        *stored_times,
        F.lit(None).cast("string").alias(PROBLEM),
    )
    if stored_times:
        frame = parse_fields(frame, stored_times, F.lit(True), source, "bookings")
    readings = {
        alias: _reading(alias, dtypes[alias], name, shapes[alias], spelled, source)
        for alias, name in names.items()
    }
    table = _collect(frame, readings)
    columns = [_column(table, a, names[a], readings[a], shapes[a]) for a in names]
    return Sample(columns, len(table) < ROWS, [opened.names[key] for key in opened.unusable])


def _lot(by: Sequence[str]) -> SparkColumn:
    """A number for each row. Those with the lowest are drawn."""
    if not by:
        return F.rand(seed=0)
    ids = [values.unless_missing(F.col(quoted(column_key(name))).cast("string")) for name in by]
    hashes = [F.when(each.isNotNull(), F.xxhash64(each)) for each in ids]
    return F.least(*hashes, F.xxhash64(F.rand(seed=0)) if len(by) > 1 else F.lit(2**63 - 1))


def _text(alias: str, dtype: str) -> SparkColumn:
    text = F.substring(F.col(alias).cast("string"), 1, _LONGEST_TEXT)
    if dtype in ("float", "double"):  # pandas makes floats of whole numbers that have gaps
        return F.nullif(F.regexp_replace(text, r"\.0$", ""), F.lit("NaN"))
    return text


def _reading(
    alias: str, dtype: str, name: str, shapes: list[Shape], file: conventions.Shapes, source: Source
) -> _Reading:
    text = values.unless_missing(F.col(f"{alias}_text"))
    if not shapes:
        return _Reading("empty")
    if dtype in _STORED_TIMES:
        return _Reading("time", seconds=F.col(alias))
    is_stored = dtype.startswith(_STORED_NUMBERS)
    kind = "number" if is_stored else conventions.likely_kind(shapes)
    if kind == "text":
        return _as_month(text, shapes)
    if kind == "time":
        order, doubt = _convention("time", name, shapes, file, source)
        wall, _ = times.wall_time(text, shapes, order, source.date_format)
        return _Reading("time", seconds=None if doubt else wall, doubt=doubt)
    mark, doubt = (".", None) if is_stored else _convention("number", name, shapes, file, source)
    number = text.try_cast("double") if is_stored else values.number(text, shapes, mark or ".")
    digits = {len(shape.text.replace(",", ".").partition(".")[0]) for shape in shapes}
    may_be_date = len(digits) == 1 and digits.pop() in _DIGITS_OF_A_DATE
    seconds = times.wall_time(text, shapes, None, None)[0] if may_be_date else None
    return _Reading("number", number, seconds, doubt)


def _convention(
    kind: str, name: str, shapes: list[Shape], file: conventions.Shapes, source: Source
) -> tuple[str | None, str | None]:
    """A column's date order or decimal mark, and None; or None, and why it is in doubt."""

    def settled(columns: conventions.Shapes) -> str | None:
        if kind == "time":
            return conventions.date_orders(columns, source.date_format, "", "bookings").get(name)
        return conventions.decimal_marks(columns, source.decimal, "", "bookings").get(name)

    try:
        return settled({name: shapes}), None
    except DataError as error:
        doubt = " ".join(str(error).removeprefix(": ").split())
    kinds = ("time",) if kind == "time" else ("number", "count")
    with suppress(DataError):  # as in a run, the other columns may settle it
        alike = {n: each for n, each in file.items() if conventions.likely_kind(each) in kinds}
        return settled(alike | {name: shapes}), None
    return None, doubt


def _as_month(text: SparkColumn, shapes: list[Shape]) -> _Reading:
    """Text holds months' names if the reader makes dates of it, between a year and a day.

    Numbers with a leading zero are text to the reader, and may be a date's part too.
    """
    dates = [
        replace(shape, text=f"9999-{shape.text}-9", example=f"1970-{shape.example}-1")
        for shape in shapes
    ]
    if any("9" in shape.text for shape in shapes) and all(len(s.text) <= 2 for s in shapes):
        return _Reading("month", text.try_cast("double"))
    if conventions.likely_kind(dates) != "time":
        return _Reading("text")
    wall, _ = times.wall_time(F.concat(F.lit("1970-"), text, F.lit("-1")), dates, None, None)
    return _Reading("month", F.month(F.date_from_unix_date(times.day_of(wall))))


def _collect(frame: DataFrame, readings: dict[str, _Reading]) -> pd.DataFrame:
    selected = {}
    for alias, reading in readings.items():
        selected[f"{alias}_text"] = values.unless_missing(F.col(f"{alias}_text"))
        for part, column in (("number", reading.number), ("seconds", reading.seconds)):
            if column is not None:
                selected[f"{alias}_{part}"] = column.cast("double")
    rows = frame.select(*(column.alias(name) for name, column in selected.items())).collect()
    return pd.DataFrame(rows, columns=list(selected), dtype=object)


def _column(
    table: pd.DataFrame, alias: str, name: str, reading: _Reading, shapes: list[Shape]
) -> Column:
    none = pd.Series(index=table.index, dtype=float)
    number = table.get(f"{alias}_number", none).astype(float)
    day = table.get(f"{alias}_seconds", none).astype(float) / times.DAY
    if reading.kind == "number":
        day = day.where(day.between(*_DAYS))
    signs = tuple(conventions.currencies(shapes)) if reading.kind == "number" else ()
    return Column(name, reading.kind, table[f"{alias}_text"], number, day, reading.doubt, signs)
