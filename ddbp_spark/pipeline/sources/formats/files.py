"""Finds a source's files and format, and opens it."""

from collections.abc import Collection
from pathlib import Path
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.locations import format_of, local_path
from ddbp_spark.config.sources import Source
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.sql import quoted
from ddbp_spark.pipeline.sources.formats.delimited import open_text
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.sources.formats.parquet import read_parquet
from ddbp_spark.pipeline.sources.opened import (
    FILE,
    LINE,
    PROBLEM,
    ROW,
    FileStat,
    Opened,
    keys_of,
    literal_path,
)

_HIDDEN = (".", "_", "~$")  # how such names start. The last is of Excel's lock files


def open_source(
    spark: SparkSession, source: Source, expected: Collection[str], cache: Cache
) -> Opened:
    """The source's rows, whatever its format. The `expected` column keys tell a file's header."""
    location = source.source
    if source.format == "table":
        if not spark.catalog.tableExists(location):
            raise DataError(f"{location} is neither a file nor a table. Check the `source` key.")
        return _from_delta(spark, location, spark.read.table(location), location)
    path = local_path(location)
    if path is not None and not path.exists() and "*" not in location:
        raise DataError(f"{location} does not exist. Relative paths start at the config file.")
    if source.format == "delta" or (source.format is None and _is_delta(spark, location, path)):
        frame = spark.read.format("delta").load(location)
        return _from_delta(spark, f"delta.{quoted(location)}", frame, location)

    files = _list_files(spark, location, path)
    formats = {source.format or format_of(name) for name in files}
    if not files:
        raise DataError(f"{location} holds no files with data. Check the `source` key.")
    if formats <= {"csv", "xlsx"}:
        opened = open_text(spark, source, files, expected, cache)
    elif len(formats) > 1:
        kinds = " and ".join(sorted(formats))
        raise DataError(f"{location} mixes {kinds} files. Pick one kind, as in folder/*.csv.")
    else:
        is_folder = path is not None and path.is_dir()
        roots = [location] if is_folder else list(files)
        if formats == {"parquet"}:
            opened = _from_parquet(spark, roots, next(iter(files)))
        else:
            opened = _from_json(spark, list(map(literal_path, roots)))
    opened.files = list(files)
    newest = max(file.modified for file in files.values())
    size = sum(file.size for file in files.values())
    opened.version = f"{len(files)} files, {size} bytes, newest at Unix time {newest:.0f}"
    return opened


def _is_delta(spark: SparkSession, location: str, path: Path | None) -> bool:
    if path is not None:
        return (path / "_delta_log").is_dir()
    try:
        return "*" not in location and bool(spark.read.format("delta").load(location).columns)
    except AnalysisException:
        return False


def _list_files(spark: SparkSession, location: str, path: Path | None) -> dict[str, FileStat]:
    """The files that hold data, by name. `path` is None for a location that is not local."""
    if path is None:
        listing = spark.read.format("binaryFile").load(location, recursiveFileLookup=True)
        rows = listing.select("path", "length", F.unix_seconds("modificationTime")).collect()
        return {unquote(name): FileStat(size, time) for name, size, time in sorted(rows)}
    found = [path] if path.is_file() else _visible_files(location, path)
    stats = {str(each): each.stat() for each in found}
    return {
        name: FileStat(stat.st_size, stat.st_mtime) for name, stat in stats.items() if stat.st_size
    }


def _visible_files(location: str, path: Path) -> list[Path]:
    """The files under a folder, or those that match a pattern, but for the hidden ones."""

    def is_hidden(file: Path) -> bool:
        below_source = file.parts[len(path.parts) :]
        return any(part.startswith(_HIDDEN) for part in (*below_source, file.name))

    # `glob` takes no absolute pattern, so one is matched from the root, without its first slash.
    found = path.glob("**/*") if path.is_dir() else Path(path.anchor).glob(location[1:])
    return [each for each in sorted(found) if each.is_file() and not is_hidden(each)]


def _from_delta(spark: SparkSession, table: str, frame: DataFrame, location: str) -> Opened:
    opened = _from_typed(frame, F.lit(location), F.lit(None))
    try:
        opened.version = f"Delta version {spark.sql(f'DESCRIBE HISTORY {table} LIMIT 1').head()[0]}"  # type: ignore[index]
    except AnalysisException:
        opened.version = "a table or view that has no versions"
    return opened


def _from_parquet(spark: SparkSession, roots: list[str], a_file: str) -> Opened:
    frame, faults = read_parquet(spark, roots, a_file)
    opened = _from_typed(frame, F.col(FILE), F.col(LINE))
    opened.unusable |= {column_key(name): fault for name, fault in faults.items()}
    return opened


def _from_json(spark: SparkSession, paths: list[str]) -> Opened:
    frame = spark.read.json(paths, columnNameOfCorruptRecord=PROBLEM)
    if frame.columns in ([], [PROBLEM]):
        raise DataError(f"{paths[0]} is not JSON Lines. Save it as UTF-8, one object on each line.")
    return _from_typed(frame, F.col("_metadata.file_path"), F.lit(None))


def _from_typed(frame: DataFrame, file: Column, line: Column) -> Opened:
    own = [name for name in frame.columns if name not in (PROBLEM, FILE, LINE)]
    names, unusable = keys_of(own)
    corrupt = F.col(PROBLEM) if PROBLEM in frame.columns else F.lit(None).cast("string")
    selected = frame.select(
        *(F.col(quoted(name)).alias(key) for key, name in names.items()),
        F.coalesce(corrupt, F.to_json(F.struct(*map(quoted, own)))).alias(ROW),
        file.alias(FILE),
        line.cast("long").alias(LINE),
        F.when(corrupt.isNotNull(), "the line is not JSON; it may be truncated").alias(PROBLEM),
    )
    return Opened(selected, names, unusable)
