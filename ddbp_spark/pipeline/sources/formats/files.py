"""Tells a source's format, and opens it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.locations import format_of, literal_path
from ddbp_spark.config.sources import Source
from ddbp_spark.errors import DataError, redact
from ddbp_spark.pipeline.runtime.places import Place, exists, locate
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.sql import quoted
from ddbp_spark.pipeline.sources.formats.delimited import open_text
from ddbp_spark.pipeline.sources.formats.folder_columns import (
    folder_keys,
    path_below,
    table_folders,
    with_folder_columns,
)
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.sources.formats.listing import Listing, list_files
from ddbp_spark.pipeline.sources.formats.parquet import read_parquet
from ddbp_spark.pipeline.sources.formats.versioned import read_pinned
from ddbp_spark.pipeline.sources.opened import FILE, LINE, PROBLEM, ROW, Opened, keys_of

_MOST_FOLDERS_CHECKED = 50  # for being Delta tables. Each costs an object store a request or two


def open_source(
    spark: SparkSession, source: Source, expected: Collection[str], cache: Cache
) -> Opened:
    """The source's rows, whatever its format. The `expected` column keys tell a file's header."""
    if source.format == "table":
        return _from_table(spark, source.source, True, cache)
    place = locate(spark, source.source)
    is_declared = source.format == "delta" and (place.path is None or place.path.exists())
    if is_declared or (source.format is None and _is_delta(spark, place.name)):
        return _from_table(spark, place.name, False, cache)

    listing = list_files(spark, source, place)
    files = listing.files
    formats = {source.format or format_of(name) for name in files}
    if formats <= {"csv", "xlsx"}:
        opened = open_text(spark, source, files, expected, cache)
    elif len(formats) > 1:
        kinds = " and ".join(sorted(formats))
        raise DataError(
            f"{redact(place.name)} mixes {kinds} files. Pick one kind, as in folder/*.csv."
        )
    elif formats == {"parquet"}:
        opened = _from_parquet(spark, listing, place)
    else:
        opened = _from_json(spark, listing, place)
    opened.files = list(files)
    newest = max(file.modified for file in files.values())
    size = sum(file.size for file in files.values())
    opened.version = f"{len(files)} files, {size} bytes, newest at Unix time {newest:.0f}"
    return opened


def _is_delta(spark: SparkSession, folder: str) -> bool:
    return exists(spark, f"{folder.rstrip('/')}/_delta_log")


def _from_table(spark: SparkSession, name: str, in_catalog: bool, cache: Cache) -> Opened:
    pinned = read_pinned(spark, name, in_catalog, cache)
    opened = _from_typed(pinned.frame)
    opened.version, opened.place = pinned.version, pinned.place
    return opened


def _from_parquet(spark: SparkSession, listing: Listing, place: Place) -> Opened:
    for folder in table_folders(listing.files)[:_MOST_FOLDERS_CHECKED]:
        if _is_delta(spark, folder):
            raise DataError(
                f"{redact(folder)} is a Delta table, whose files also hold the rows that were "
                "deleted or changed. Name that folder alone as the `source`, with no pattern and "
                "no `format`, or leave it out."
            )
    frame, faults, columns = read_parquet(spark, listing)
    opened = _from_typed(with_folder_columns(frame, listing.files, place.name))
    opened.unusable |= {column_key(name): fault for name, fault in faults.items()}
    opened.absent = _absent(opened.names.keys(), columns, place.name)
    return opened


def _absent(
    keys: Collection[str], columns: Mapping[str, list[str]], source: str
) -> dict[str, list[str]]:
    """The `absent` of `Opened`, from files' own `columns` and those that their folders give."""
    absent = defaultdict(list)
    for file, own in columns.items():
        given = map(column_key, [*own, *map(unquote, folder_keys([file], source))])
        for key in set(keys).difference(given):
            absent[key].append(path_below(file, source))
    return dict(absent)


def _from_json(spark: SparkSession, listing: Listing, place: Place) -> Opened:
    paths = list(map(literal_path, listing.roots))
    frame = spark.read.json(paths, columnNameOfCorruptRecord=PROBLEM, recursiveFileLookup=True)
    if frame.columns in ([], [PROBLEM]):
        raise DataError(
            f"{redact(listing.roots[0])} is not JSON Lines. Save it as UTF-8, one object on "
            "each line."
        )
    frame = frame.withColumns({FILE: F.col("_metadata.file_path"), LINE: F.lit(None)})
    return _from_typed(with_folder_columns(frame, listing.files, place.name))


def _from_typed(frame: DataFrame) -> Opened:
    """From the source's own columns, FILE, LINE and perhaps PROBLEM."""
    own = [name for name in frame.columns if name not in (PROBLEM, FILE, LINE)]
    names, unusable = keys_of(own)
    corrupt = F.col(PROBLEM) if PROBLEM in frame.columns else F.lit(None).cast("string")
    selected = frame.select(
        *(F.col(quoted(name)).alias(key) for key, name in names.items()),
        F.coalesce(corrupt, F.to_json(F.struct(*map(quoted, own)))).alias(ROW),
        FILE,
        F.col(LINE).cast("long").alias(LINE),
        F.when(corrupt.isNotNull(), "the line is not JSON; it may be truncated").alias(PROBLEM),
    )
    return Opened(selected, names, unusable)
