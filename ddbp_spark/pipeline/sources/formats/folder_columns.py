"""The columns that folders' names give, as `hotel=Elm/2026.parquet` gives `hotel`.

Spark finds these only below a single folder whose files all lie equally deep, and drops the
files that do not. So it is told to look for none, and they are taken from each row's path.
Their values are text, like a CSV file's, so that the flight 0012 keeps its zeros.
"""

import re
from collections.abc import Collection
from urllib.parse import unquote

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import NullType

from ddbp_spark.config.locations import path_parts
from ddbp_spark.pipeline.runtime.sql import quoted
from ddbp_spark.pipeline.sources.opened import FILE

_NULL = "__HIVE_DEFAULT_PARTITION__"
_NAMED_FOLDERS_AT_THE_END = re.compile(r"(/[^/=]+=[^/]*)+$")


def with_folder_columns(frame: DataFrame, files: Collection[str], source: str) -> DataFrame:
    """Add them to rows that have FILE, as a URI. A file's own value comes before its folder's."""
    for key in folder_keys(files, source):
        # Anew for each key, since `Hotel=Elm` and `hotel=Ash` give one column.
        own = {field.name.lower(): field for field in frame.schema}
        name, value = unquote(key), _value(key)
        if (field := own.get(name.lower())) and not isinstance(field.dataType, NullType):
            name = field.name
            value = F.coalesce(F.col(quoted(name)), value.try_cast(field.dataType))
        frame = frame.withColumn(name, value)
    return frame


def table_folders(files: Collection[str]) -> list[str]:
    """The folders that would be tables, if the files were parts of any."""
    return sorted(set(map(_table_folder, files)))


def folder_keys(files: Collection[str], source: str) -> list[str]:
    """The columns' names as the folders spell them. Folders above the source give none."""
    depth = _depth(source)
    below = (folder for file in files for folder in path_parts(file)[depth:-1])
    return list(dict.fromkeys(each.partition("=")[0] for each in below if "=" in each[1:]))


def path_below(file: str, source: str) -> str:
    """A file's path from the source's own folder."""
    parts = path_parts(file)
    return "/".join(parts[_depth(source) :] or parts[-1:])


def _depth(source: str) -> int:
    """Of the source's own folder. That of sales/year=2026/*.parquet is sales."""
    return len(path_parts(_table_folder(source.partition("*")[0]) if "*" in source else source))


def _table_folder(file: str) -> str:
    return _NAMED_FOLDERS_AT_THE_END.sub("", file.rpartition("/")[0])


def _value(key: str) -> Column:
    path, mark = _decoded(F.col(FILE)), f"/{key}="
    folder = F.left(path, F.length(path) - F.length(F.substring_index(path, "/", -1)))
    value = F.substring_index(F.substring_index(folder, mark, -1), "/", 1)
    return F.when(folder.contains(mark) & (value != _NULL), _decoded(value))


def _decoded(text: Column) -> Column:
    # A plus is no blank here.
    decoded = F.try_url_decode(F.replace(text, F.lit("+"), F.lit("%2B")))
    return F.coalesce(F.when(text.contains("%"), decoded), text)
