"""Tells paths, URIs and catalog names apart, by their spelling alone.

Where Spark runs, `pipeline.runtime.places` decides which file system a path is on.
"""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from ddbp_spark.errors import ConfigError

FILE_FORMATS = {
    **dict.fromkeys(("csv", "tsv", "txt", "tab", "psv"), "csv"),
    **dict.fromkeys(("json", "jsonl", "ndjson"), "json"),
    **dict.fromkeys(("parquet", "pq"), "parquet"),
    **dict.fromkeys(("xlsx", "xlsm"), "xlsx"),
}
_NAME = r"(?:[A-Za-z_]\w*|`[^`]+`)"
_HYPHENATED = r"(?:[A-Za-z_][\w-]*|`[^`]+`)"  # SQL takes such a name only in backticks


def is_uri(location: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+:/", location) is not None


def table_name(location: str) -> str | None:
    """As SQL takes it, if it could name a table: up to three dotted names, and no file ending."""
    ending = location.rpartition(".")[2].lower()
    is_file = "." in location and ending in (*FILE_FORMATS, "gz", "xls", "zip", "delta")
    names = _dotted_names(location)
    is_folder = len(names) == 1 and names[0] != location  # such as my-bookings
    return ".".join(names) if 1 <= len(names) <= 3 and not (is_file or is_folder) else None


def schema_name(output: str, base: Path) -> str | None:
    """As SQL takes it, if the output names a `catalog.schema` and no folder.

    A name such as my-cat.rm is a folder only if there is one of that name below `base`.
    """
    if is_catalog_schema(output):
        return output
    names = _dotted_names(output)
    if len(names) < 2 or (base / output).exists():
        return None
    if len(names) > 2:
        raise ConfigError(
            f"output {output} has {len(names)} dotted names, and a schema has two. Write "
            f"catalog.schema, under which the job names its own tables, or ./{output} for a folder."
        )
    return ".".join(names)


def is_catalog_schema(location: str) -> bool:
    """Whether it has the form `catalog.schema`."""
    return re.fullmatch(rf"{_NAME}\.{_NAME}", location) is not None


def local_path(location: str) -> Path | None:
    """The location on this machine's file system, if a path with no scheme is taken to be there.

    Spark takes a `%` in a URI as it stands, and other programs decode it. The one that exists wins.
    """
    if not location.startswith("file:"):
        return None if is_uri(location) or is_catalog_schema(location) else Path(location)
    written = re.sub(r"^file:(//[^/]*)?", "", location)
    fixed = written.partition("*")[0].rpartition("/")[0] if "*" in written else written
    return Path(written if os.path.exists(fixed) else unquote(written))


def is_on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ


def is_volume(path: Path) -> bool:
    """Whether it is a Databricks volume, which the driver and Spark both find under its path."""
    return path.parts[1:2] == ("Volumes",)


def literal_path(name: str) -> str:
    """A path that Spark will not take for a pattern."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", name)


def path_parts(name: str) -> list[str]:
    """The parts of a path, with neither scheme nor host, which Spark spells in its own way."""
    return [part for part in re.sub(r"^[\w+.-]+:(//[^/]*)?", "", name).split("/") if part]


def format_of(name: str) -> str:
    """A file's format by its ending. Any unknown ending is delimited text."""
    return FILE_FORMATS.get(name.lower().removesuffix(".gz").rpartition(".")[2], "csv")


def _dotted_names(location: str) -> list[str]:
    """Its names, in backticks where they need them. Empty if it is not made of names."""
    if not re.fullmatch(rf"{_HYPHENATED}(\.{_HYPHENATED})*", location):
        return []
    names = re.findall(_HYPHENATED, location)
    return [name if re.fullmatch(_NAME, name) else f"`{name}`" for name in names]
