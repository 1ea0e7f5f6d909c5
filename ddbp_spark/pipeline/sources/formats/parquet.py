"""Opens Parquet files, also those with types that Spark refuses, such as pandas' nanoseconds.

Spark reads such a column as whole numbers if it is given a schema that says so. That needs no
setting of the session, and works over Spark Connect.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple, TypeGuard
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from ddbp_spark.config.locations import literal_path, local_path
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.sql import quoted
from ddbp_spark.pipeline.sources.formats.listing import Listing
from ddbp_spark.pipeline.sources.opened import FILE, LINE, FileStat

_PER_SECOND = {"milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_UNSIGNED = {8: T.ShortType(), 16: T.IntegerType(), 32: T.LongType(), 64: T.DecimalType(20, 0)}
_FOOTER_BYTES = 16 << 20
_REMOTE_FILES_COMPARED = 20  # each costs a Spark job


class _Stored(NamedTuple):
    """A column as one file stores it."""

    name: str
    read_as: T.DataType | None  # None if Spark cannot read it
    becomes: str = ""  # timestamp, timestamp_ntz or clock, if it is read as a count of ticks
    per_second: int = 0  # ticks


class Parquet(NamedTuple):
    frame: DataFrame  # with FILE and LINE. The folders' names give no columns yet
    faults: dict[str, str]  # columns, and what is wrong with each
    columns: dict[str, list[str]]  # files, and their own columns. It may not have every file


def read_parquet(spark: SparkSession, listing: Listing) -> Parquet:
    """The rows of all the files. A column is NULL in the rows of a file that lacks it."""
    paths, a_file = list(map(literal_path, listing.roots)), next(iter(listing.files))
    # A look at one file spares most sessions a failed job, with its trace in their log.
    seen = _stored_columns(spark, [a_file])[a_file] if local_path(a_file) else ()
    local = _local_columns(listing.files)
    if not any(column.becomes for column in seen):
        with suppress(PySparkException, Py4JError):
            frame = spark.read.parquet(*paths, mergeSchema=True, recursiveFileLookup=True)
            frame = frame.select(*map(quoted, frame.columns), *_place())
            return Parquet(frame, {}, local or _sampled_columns(spark, listing.files))

    # With any schema, Spark opens no file.
    unopened = spark.read.schema(f"{LINE} long").parquet(*paths, recursiveFileLookup=True)
    stored = _stored_columns(spark, sorted(map(unquote, unopened.inputFiles())))
    files_by_columns = defaultdict(list)
    for name, columns in stored.items():
        files_by_columns[columns].append(name)
    frames = []
    for columns, names in files_by_columns.items():
        fields = [T.StructField(name, kind) for name, kind, *_ in columns if _has_values(kind)]
        frame = spark.read.schema(T.StructType(fields)).parquet(*map(literal_path, names))
        frames.append(frame.select(*(_value(each).alias(each.name) for each in columns), *_place()))
    unreadable = [each.name for columns in files_by_columns for each in columns if not each.read_as]
    faults = dict.fromkeys(unreadable, "has a type that Spark cannot read. Save it as text")
    by_file = {name: [each.name for each in columns] for name, columns in stored.items()}
    return Parquet(*_union(frames, faults), local or by_file)


def _local_columns(files: Mapping[str, FileStat]) -> dict[str, list[str]]:
    """The columns of each local file that has rows."""
    columns = {}
    for name in files:
        if path := local_path(name):
            with suppress(pa.ArrowException, OSError, ValueError):  # the reader reports such a file
                footer = pq.read_metadata(path)
                if footer.num_rows:
                    columns[name] = footer.schema.to_arrow_schema().names
    return columns


def _sampled_columns(spark: SparkSession, files: Mapping[str, FileStat]) -> dict[str, list[str]]:
    """The columns of files from the oldest to the newest, since exports change over time."""
    if len(files) == 1:
        return {}
    by_age = sorted(files, key=lambda name: (files[name].modified, name))
    steps = _REMOTE_FILES_COMPARED - 1
    sample = {by_age[step * (len(files) - 1) // steps] for step in range(steps + 1)}
    sample |= {min(files), max(files)}  # a copy has new times, but the names may hold dates
    return {name: spark.read.parquet(literal_path(name)).columns for name in sorted(sample)}


def _place() -> list[Column]:
    return [
        F.col("_metadata.file_path").alias(FILE),
        (F.col("_metadata.row_index") + 1).alias(LINE),
    ]


def _union(frames: list[DataFrame], faults: dict[str, str]) -> tuple[DataFrame, dict[str, str]]:
    """Only numbers are widened. Spark would join other types by a cast, in the session's zone."""
    types = defaultdict(set)
    for field in (field for frame in frames for field in frame.schema):
        if not isinstance(field.dataType, T.NullType):
            is_number = isinstance(field.dataType, T.NumericType)
            types[field.name.lower()].add("number" if is_number else field.dataType.simpleString())
    mixed = {
        name: f"is {' in some files, and '.join(sorted(found))} in others. Save them alike"
        for name, found in types.items()
        if len(found) > 1
    }
    alike = (
        frame.withColumns({name: F.lit(None) for name in frame.columns if name.lower() in mixed})
        if mixed
        else frame
        for frame in frames
    )
    union = reduce(lambda left, right: left.unionByName(right, allowMissingColumns=True), alike)
    return union, faults | mixed


def _has_values(kind: T.DataType | None) -> TypeGuard[T.DataType]:
    return kind is not None and not isinstance(kind, T.NullType)


def _value(column: _Stored) -> Column:
    if not _has_values(column.read_as):
        return F.lit(None)
    name = quoted(column.name)
    if not column.becomes:
        return F.col(name)
    micros = F.expr(f"floor(CAST({name} AS DECIMAL(19)) * {10**6 / column.per_second}BD)")
    if column.becomes == "timestamp":
        return F.timestamp_micros(micros.cast("long"))
    since_1970 = F.expr("INTERVAL '0.000001' SECOND") * micros.cast("long")
    wall = F.expr("TIMESTAMP_NTZ '1970-01-01 00:00:00'") + since_1970
    return F.substring(wall.cast("string"), 12, 8) if column.becomes == "clock" else wall


def _stored_columns(spark: SparkSession, names: list[str]) -> dict[str, tuple[_Stored, ...]]:
    """Each file's columns, from its footer. Only Spark can reach a file that is not local."""
    if all(map(local_path, names)):
        return {name: _columns_in(name, local_path(name)) for name in names}
    files = spark.read.format("binaryFile").load(list(map(literal_path, names)))
    tail = F.expr(f"substring(content, -least(length(content), {_FOOTER_BYTES}))")
    footers = files.select("path", tail.alias("tail")).mapInArrow(_footers, "path string, f binary")
    return {path: _columns_in(path, pa.BufferReader(f)) for path, f in footers.toLocalIterator()}


def _footers(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        tails = batch["tail"].to_pylist()
        # A file ends with its footer, that footer's length, and four letters.
        cut = [tail[-int.from_bytes(tail[-8:-4], "little") - 12 :] for tail in tails]
        yield pa.RecordBatch.from_pydict({"path": batch["path"], "f": pa.array(cut, pa.binary())})


def _columns_in(name: str, file: Any) -> tuple[_Stored, ...]:
    try:
        schema = pq.read_metadata(file).schema
        leaves = {leaf.path: leaf for leaf in map(schema.column, range(len(schema)))}
        return tuple(_stored(each, leaves.get(each.name)) for each in schema.to_arrow_schema())
    except (pa.ArrowException, OSError, ValueError):
        raise DataError(f"{name} is truncated, or is not Parquet. Export it again.") from None


def _stored(field: pa.Field, leaf: Any) -> _Stored:
    """`leaf` is Parquet's own description of a column, or None for a nested one."""
    name, kind = field.name, field.type
    if leaf is None:
        return _Stored(name, None if "time" in str(kind) else _spark_type(kind))
    if leaf.physical_type == "INT96":
        return _Stored(name, T.TimestampType())
    logical = json.loads(leaf.logical_type.to_json())
    if logical["Type"] not in ("Time", "Timestamp"):
        return _Stored(name, _spark_type(kind))
    per_second, is_instant = _PER_SECOND[logical["timeUnit"]], logical["isAdjustedToUTC"]
    ticks = T.LongType() if leaf.physical_type == "INT64" else T.IntegerType()
    if logical["Type"] == "Time":
        return _Stored(name, ticks, "clock", per_second)
    if logical["timeUnit"] == "nanoseconds":
        return _Stored(name, ticks, "timestamp" if is_instant else "timestamp_ntz", per_second)
    return _Stored(name, T.TimestampType() if is_instant else T.TimestampNTZType())


def _spark_type(kind: pa.DataType) -> T.DataType | None:
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    if pa.types.is_unsigned_integer(kind):
        return _UNSIGNED[kind.bit_width]
    if pa.types.is_duration(kind):  # Parquet has none, so Spark sees whole numbers in any file
        return T.LongType()
    try:
        return from_arrow_type(kind)
    except PySparkException:
        return None
