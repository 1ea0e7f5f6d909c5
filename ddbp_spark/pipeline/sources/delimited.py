"""Opens CSV and Excel files as columns of text, matched by name across files."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial, reduce
from itertools import islice

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.locations import format_of, local_path
from ddbp_spark.config.main_job import Source
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.layout import (
    HEAD_BYTES,
    WRONG_WIDTH,
    XLSX,
    Layout,
    column_key,
    records,
    sniff,
)
from ddbp_spark.pipeline.sources.opened import (
    FILE,
    LINE,
    PROBLEM,
    ROW,
    Opened,
    keys_of,
    literal_path,
)

# Above this, Spark splits text files itself. Below it, records keep their line numbers.
SPLIT_ABOVE_BYTES = 32 << 20
_RECORDS = f"fields array<string>, whole boolean, {FILE} string, {LINE} long"
_CP1252 = {chr(b): c for b in range(0x80, 0xA0) if (c := bytes([b]).decode("cp1252", "ignore"))}


def open_text(
    spark: SparkSession,
    source: Source,
    files: dict[str, tuple[int, float]],
    expected: Collection[str],
    cache: Cache,
) -> Opened:
    groups: dict[Layout, list[str]] = defaultdict(list)
    for name in files:
        head = _head(spark, name)
        if layout := sniff(name, head, expected, source.encoding, source.delimiter, source.sheet):
            groups[layout].append(name)
    if not groups:
        raise DataError(f"{source.source} is empty. Check the export.")
    names: dict[str, str] = {}
    unusable: dict[str, str] = {}
    for layout in groups:
        own, twice = keys_of(layout.header)
        names, unusable = own | names, unusable | twice
    frames = []
    for layout, paths in groups.items():
        for key in names.keys() - keys_of(layout.header)[0].keys():
            unusable[key] = f"is missing from {a_few(paths)}. Add it, or move those files away"
        frame = None
        if sum(files[name][0] for name in paths) > SPLIT_ABOVE_BYTES:
            frame = _split_by_spark(spark, paths, layout)
        if frame is None:
            whole = spark.read.format("binaryFile").load(list(map(literal_path, paths)))
            read = partial(_read_whole_files, layout)
            frame = cache.keep(whole.select("path", "content").mapInArrow(read, _RECORDS))
        frames.append(_name_fields(frame, layout))
    union = reduce(lambda left, right: left.unionByName(right, allowMissingColumns=True), frames)
    return Opened(union, names, unusable)


def _head(spark: SparkSession, name: str) -> bytes:
    """A file's first bytes, or all of a workbook's."""
    if path := local_path(name):
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
            return head + file.read() if head.startswith(b"PK") else head
    if format_of(name) == XLSX:
        return bytes(spark.read.format("binaryFile").load(literal_path(name)).collect()[0].content)
    return b"\n".join(row[0] for row in _raw_lines(spark, name, "\n").limit(100).collect())


def _raw_lines(spark: SparkSession, name: str, end: str | None = None) -> DataFrame:
    return spark.read.text(literal_path(name), lineSep=end).select(F.col("value").cast("binary"))


def _read_whole_files(layout: Layout, files: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in files:
        for name, content in zip(batch["path"].to_pylist(), batch["content"], strict=True):
            rows = records(name, content.as_py(), layout)
            while part := list(islice(rows, 20_000)):
                numbers, fields, whole = zip(*part, strict=True)
                columns = {"fields": fields, "whole": whole, FILE: [name] * len(part)}
                yield pa.RecordBatch.from_pydict(columns | {LINE: numbers})


def _split_by_spark(spark: SparkSession, paths: list[str], layout: Layout) -> DataFrame | None:
    """Records from lines, in parallel. None where a line is not always a record."""
    if layout.encoding is not None:
        return None
    lines = spark.read.text(list(map(literal_path, paths)))
    value = F.col("value")
    quotes = F.length(value) - F.length(F.replace(value, F.lit('"'), F.lit("")))
    if not lines.where(value.contains('"') & (quotes % 2 == 1)).isEmpty():
        return None
    # Lines have no numbers here, so the header and the titles above it are known by their text.
    above = [
        bytes(row[0])
        for name in (paths if layout.skip > 1 else paths[:1])
        for row in _raw_lines(spark, name).limit(layout.skip).collect()
    ]
    latin = F.decode(value.cast("binary"), "ISO-8859-1")
    legacy = F.translate(latin, "".join(_CP1252), "".join(_CP1252.values()))
    text = F.when(F.is_valid_utf8(value), value).otherwise(legacy)
    is_title = value.cast("binary").isin(above)
    decoded = lines.where(~is_title).select(text.alias("value"), "_metadata.file_path")

    # One field more than the header has, so that a line with too many shows.
    width = len(layout.header)
    schema = ", ".join(f"c{index} string" for index in range(width + 2))
    options = {"sep": layout.delimiter, "escape": '"', "nullValue": "\x01"}
    ended = F.concat(value, F.lit(layout.delimiter + "\x02"))
    parsed = F.from_csv(ended, F.lit(schema), options | {"ignoreLeadingWhiteSpace": "true"})
    unquoted = F.transform(
        F.array(parsed),
        lambda row: F.array_remove(
            F.array_compact(F.array(*(row[f"c{index}"] for index in range(width + 2)))), "\x02"
        ),
    )[0]
    fields = F.when(value.contains('"'), unquoted).otherwise(
        F.split(value, re.escape(layout.delimiter))
    )
    # explode keeps Spark from splitting the line again for each use of its fields.
    split = decoded.select(F.explode(F.array(fields)).alias("fields"), "file_path")
    extra = F.trim(F.array_join(F.slice("fields", width + 1, 1 << 20), ""))
    is_blank = F.btrim(F.array_join("fields", ""), F.lit(" \t\xa0\x1a")) == ""
    return split.where(~is_blank & (F.col("fields") != F.lit(list(layout.header)))).select(
        "fields",
        ((F.size("fields") >= layout.named_width) & (extra == "")).alias("whole"),
        F.col("file_path").alias(FILE),
        F.lit(None).cast("long").alias(LINE),
    )


def _name_fields(frame: DataFrame, layout: Layout) -> DataFrame:
    whole = F.col("whole")
    index = {column_key(name): at for at, name in enumerate(layout.header) if column_key(name)}
    as_read = F.struct(*(F.get("fields", at).alias(layout.header[at]) for at in index.values()))
    row = F.when(whole, F.to_json(as_read)).otherwise(F.array_join("fields", layout.delimiter))
    return frame.select(
        *(F.when(whole, F.get("fields", at)).alias(key) for key, at in index.items()),
        row.alias(ROW),
        FILE,
        LINE,
        F.when(~whole, WRONG_WIDTH).alias(PROBLEM),
    )
