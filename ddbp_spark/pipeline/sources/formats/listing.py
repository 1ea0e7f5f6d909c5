"""Finds the files of a source: one file, all below a folder, or those that match a pattern."""

from dataclasses import dataclass
from pathlib import Path

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.locations import format_of, literal_path
from ddbp_spark.errors import DataError, redact
from ddbp_spark.pipeline.runtime.places import Place, exists
from ddbp_spark.pipeline.sources.opened import FileStat

_HIDDEN = (".", "_", "~$")  # how such names start. The last is of Excel's lock files


@dataclass(frozen=True)
class Listing:
    files: dict[str, FileStat]  # those that hold data, by their names for Spark
    roots: list[str]  # what Spark is to read: a folder, which it lists faster, or else the files


def list_files(spark: SparkSession, location: str, place: Place) -> Listing:
    """`location` is the config's spelling of the `place`."""
    is_there = place.path.exists() if place.path else exists(spark, place.name)
    if place.path is None:
        files = _listed_by_spark(spark, literal_path(place.name) if is_there else place.name)
    else:
        found = _below(place.path) if is_there else _matches(place.path)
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
    return {
        name: FileStat(size, time)
        for name, size, time in rows
        if not _is_hidden(name.rpartition("/")[2])
    }


def _below(path: Path) -> set[Path]:
    """A file itself, or a folder's files at any depth, but for the hidden ones."""
    if path.is_file():
        return {path}
    found = (each for each in path.glob("**/*") if each.is_file())
    return {each for each in found if not any(map(_is_hidden, each.relative_to(path).parts))}


def _matches(pattern: Path) -> set[Path]:
    """The files that match, and those of the folders that do."""
    if "*" not in str(pattern):
        return set()
    # `glob` takes no absolute pattern, so it is matched from the root.
    found = Path(pattern.anchor).glob(str(pattern.relative_to(pattern.anchor)))
    first_wild = next(at for at, part in enumerate(pattern.parts) if "*" in part)
    matches = [each for each in found if not any(map(_is_hidden, each.parts[first_wild:]))]
    files = {each for each in matches if each.is_file()}
    if pattern.name == "*" and any(format_of(each.name) in ("csv", "xlsx") for each in files):
        return files  # `exports/*` is how one leaves out a folder of old exports
    return {file for each in matches for file in _below(each)}


def _is_hidden(name: str) -> bool:
    """As for Spark, `_day=1` is not hidden: it names a column."""
    return name.startswith(_HIDDEN) and not (name.startswith("_") and "=" in name)
