"""What every reader returns: a DataFrame whose columns are named by `column_key`."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from pyspark.sql import DataFrame

from ddbp_spark.pipeline.sources.formats.layout import column_key

# Beside the source's own columns: the row as read, where it is from, and why it is unreadable.
ROW, FILE, LINE, PROBLEM = "__row", "__file", "__line", "__problem"


class FileStat(NamedTuple):
    size: int  # in bytes
    modified: float  # in Unix time


@dataclass
class Opened:
    frame: DataFrame
    names: dict[str, str]  # each column's key, and its name as written
    unusable: dict[str, str] = field(default_factory=dict)  # keys, and what is wrong with each
    version: str = ""  # a Delta version, or the files' count, size and age
    files: list[str] = field(default_factory=list)  # none for a table
    # Hidden columns that say where a row is stored, if what is stored there never changes.
    place: tuple[str, ...] = ()
    # The keys of columns that are NULL in some files for not being there, and those files.
    absent: dict[str, list[str]] = field(default_factory=dict)


def keys_of(header: Collection[str]) -> tuple[dict[str, str], dict[str, str]]:
    """The `names` and `unusable` of `Opened`, for one header. A doubled column is unusable."""
    keys = [column_key(name) for name in header]
    names = {key: name for key, name in zip(keys, header, strict=True) if key}
    return names, {key: "is there twice. Rename one" for key in names if keys.count(key) > 1}
