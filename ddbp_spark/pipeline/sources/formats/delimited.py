"""Opens CSV and Excel files as columns of text, matched by name across files."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial, reduce
from itertools import islice

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.locations import format_of, literal_path, local_path
from ddbp_spark.config.sources import Source
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.formats.large_files import first_raw_lines, split_in_spark
from ddbp_spark.pipeline.sources.formats.layout import HEAD_BYTES, Layout, column_key, sniff
from ddbp_spark.pipeline.sources.formats.records import records
from ddbp_spark.pipeline.sources.opened import (
    FILE,
    LINE,
    PROBLEM,
    ROW,
    FileStat,
    Opened,
    keys_of,
)

# Above this, Spark splits text files itself. Below it, records keep their line numbers.
SPLIT_ABOVE_BYTES = 32 << 20
_RECORDS = f"fields array<string>, whole boolean, {FILE} string, {LINE} long"
_FIELDS_PER_BATCH = 400_000
_REMOTE_HEAD_LINES = 200
_WRONG_WIDTH = "the line has more or fewer fields than the header; it may be truncated"


def open_text(
    spark: SparkSession,
    source: Source,
    files: dict[str, FileStat],
    expected: Collection[str],
    cache: Cache,
) -> Opened:
    """The records of all `files` as one table. The `expected` column keys tell their headers."""
    paths_by_layout: dict[Layout, list[str]] = defaultdict(list)
    for name in files:
        for layout in _layouts(name, _head(spark, name), source, expected):
            paths_by_layout[layout].append(name)
    if not paths_by_layout:
        raise DataError(f"{source.source} is empty. Check the export.")
    frames = []
    for layout, paths in paths_by_layout.items():
        is_large = sum(files[name].size for name in paths) > SPLIT_ABOVE_BYTES
        by_size = sorted(paths, key=lambda name: -files[name].size)
        split = split_in_spark(spark, by_size, layout) if is_large else None
        if split is None:
            split = cache.keep(_split_in_python(spark, paths, layout))
        frames.append(_name_fields(split, layout))
    union = reduce(lambda left, right: left.unionByName(right, allowMissingColumns=True), frames)
    return Opened(union, *_columns_of(paths_by_layout))


def _layouts(name: str, head: bytes, source: Source, expected: Collection[str]) -> list[Layout]:
    """A file's layout, or one for each sheet that the config lists. An empty one has none."""
    sheets: list[str] | list[str | None]
    sheets = source.sheet if isinstance(source.sheet, list) else [source.sheet]
    found = (
        sniff(name, head, expected, source.encoding, source.delimiter, sheet, source.escape)
        for sheet in sheets
    )
    # Each once: a sheet may be listed twice, and a text file is the same under every name.
    return [layout for layout in dict.fromkeys(found) if layout]


def _columns_of(paths_by_layout: dict[Layout, list[str]]) -> tuple[dict[str, str], dict[str, str]]:
    """The `names` and `unusable` of `Opened`. A column that some files lack is unusable."""
    names: dict[str, str] = {}
    unusable: dict[str, str] = {}
    for layout in paths_by_layout:
        own_names, doubled = keys_of(layout.header)
        names = own_names | names  # the first file's spelling stays
        unusable |= doubled
    for layout, paths in paths_by_layout.items():
        own_names, _ = keys_of(layout.header)
        place = a_few(paths) if layout.sheet is None else f"{a_few(paths)}, sheet {layout.sheet}"
        for key in names.keys() - own_names.keys():
            unusable[key] = f"is missing from {place}. Add it, or leave that out of the source"
    return names, unusable


def _head(spark: SparkSession, name: str) -> bytes:
    """A file's first bytes, or all of a workbook's."""
    if path := local_path(name):
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
            return head + file.read() if head.startswith(b"PK") else head
    if format_of(name) == "xlsx":
        return bytes(spark.read.format("binaryFile").load(literal_path(name)).collect()[0].content)
    return b"\n".join(first_raw_lines(spark, name, _REMOTE_HEAD_LINES, "\n"))


def _split_in_python(spark: SparkSession, paths: list[str], layout: Layout) -> DataFrame:
    """The files' `_RECORDS`. One task reads all of a file."""
    files = spark.read.format("binaryFile").load(list(map(literal_path, paths)))
    return files.select("path", "content").mapInArrow(partial(_read_whole_files, layout), _RECORDS)


def _read_whole_files(layout: Layout, files: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in files:
        for name, content in zip(batch["path"].to_pylist(), batch["content"], strict=True):
            rows = records(name, content.as_py(), layout)
            while part := list(islice(rows, _FIELDS_PER_BATCH // len(layout.header))):
                numbers, fields, whole = zip(*part, strict=True)
                columns = {"fields": fields, "whole": whole, FILE: [name] * len(part)}
                yield pa.RecordBatch.from_pydict(columns | {LINE: numbers})


def _name_fields(split: DataFrame, layout: Layout) -> DataFrame:
    """From `_RECORDS` to the columns of `Opened`. A record that is not whole has no values."""
    whole = F.col("whole")
    position = {column_key(name): at for at, name in enumerate(layout.header) if column_key(name)}
    as_read = F.struct(*(F.get("fields", at).alias(layout.header[at]) for at in position.values()))
    row = F.when(whole, F.to_json(as_read)).otherwise(F.array_join("fields", layout.delimiter))
    return split.select(
        *(F.when(whole, F.get("fields", at)).alias(key) for key, at in position.items()),
        row.alias(ROW),
        FILE,
        LINE,
        F.when(~whole, _WRONG_WIDTH).alias(PROBLEM),
    )
