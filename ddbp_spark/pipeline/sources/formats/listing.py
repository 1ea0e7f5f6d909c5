"""Finds the files of a source: one file, all below a folder, or those that match a pattern."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.locations import format_of, literal_path, path_parts
from ddbp_spark.config.sources import Source
from ddbp_spark.errors import DataError, redact
from ddbp_spark.pipeline.runtime.places import Place, exists
from ddbp_spark.pipeline.sources.opened import FileStat

_HIDDEN = (".", "_", "~$")  # how such names start. The last is of Excel's lock files


@dataclass(frozen=True)
class Listing:
    files: dict[str, FileStat]  # those that hold data, by their names for Spark
    roots: list[str]  # what Spark is to read: a folder, which it lists faster, or else the files


def list_files(spark: SparkSession, source: Source, place: Place) -> Listing:
    """The files of the source, which is at that `place`. `DataError` if it has none."""
    location = source.source
    is_there = place.path.exists() if place.path else exists(spark, place.name)
    if place.path is None:
        listed = _listed_by_spark(spark, literal_path(place.name) if is_there else place.name)
        files = {name: stat for name, stat in listed.items() if _is_visible(name, place.name)}
    else:
        found = _below(place.path) if is_there else _matches(place.path, source.format)
        stats = {place.name_of(each): each.stat() for each in sorted(found)}
        files = {name: FileStat(stat.st_size, stat.st_mtime) for name, stat in stats.items()}
    if files := {name: stat for name, stat in files.items() if stat.size}:
        return Listing(files, [place.name] if is_there else list(files))
    if is_there or "*" in location:
        raise DataError(f"{redact(place.name)} holds no files with data. {_hint(location, place)}")
    raise DataError(f"{redact(place.name)} does not exist. {_hint(location, place)}")


def _hint(location: str, place: Place) -> str:
    if place.path is None and location != place.name:
        return (
            "A path with no scheme is on the cluster's default file system. For a disk that the "
            f"driver and all executors share, write file:{location}"
        )
    is_relative = place.path and not place.path.exists() and "*" not in location
    return "Relative paths start at the config file." if is_relative else "Check the `source` key."


def _listed_by_spark(spark: SparkSession, pattern: str) -> dict[str, FileStat]:
    try:
        listing = spark.read.format("binaryFile").load(pattern, recursiveFileLookup=True)
    except AnalysisException as error:
        if error.getCondition() != "PATH_NOT_FOUND":
            raise
        return {}
    rows = sorted(listing.select("path", "length", F.unix_seconds("modificationTime")).collect())
    return {name: FileStat(size, time) for name, size, time in rows}


def _below(path: Path) -> set[Path]:
    """A file itself, or a folder's files at any depth, but for the hidden ones."""
    if path.is_file():
        return {path}
    found = (each for each in path.glob("**/*") if each.is_file())
    return {each for each in found if not any(map(_is_hidden, each.relative_to(path).parts))}


def _matches(pattern: Path, declared_format: str | None) -> set[Path]:
    """The files that match, and those of the folders that do."""
    if "*" not in str(pattern):
        return set()
    # `glob` takes no absolute pattern, so it is matched from the root.
    matches = set(Path(pattern.anchor).glob(str(pattern.relative_to(pattern.anchor))))
    files = {file for each in matches for file in _below(each)}
    files = {each for each in files if _is_visible(str(each), str(pattern))}
    formats = {declared_format or format_of(each.name) for each in files & matches}
    # A pattern such as `exports/*` is how one leaves out a folder of old exports.
    return files & matches if formats & {"csv", "xlsx"} else files


def _is_visible(file: str, source: str) -> bool:
    """Whether the file is not hidden, nor in a hidden folder that the source does not ask for."""
    *folders, name = path_parts(file)
    written = [*path_parts(source), *re.split("[/{,}]", source)]  # Hadoop also takes {a,b}
    asked = list(filter(_is_hidden, written))
    return not _is_hidden(name) and all(
        any(folder == part or fnmatchcase(folder, part) for part in asked)
        for folder in filter(_is_hidden, folders)
    )


def _is_hidden(name: str) -> bool:
    """As for Spark, `_day=1` is not hidden: it names a column."""
    return name.startswith(_HIDDEN) and not (name.startswith("_") and "=" in name)
