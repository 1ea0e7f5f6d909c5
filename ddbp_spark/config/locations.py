"""Tells paths, URIs and catalog names apart."""

import re
from pathlib import Path
from urllib.parse import unquote, urlparse

FILE_FORMATS = {
    **dict.fromkeys(("csv", "tsv", "txt", "tab", "psv"), "csv"),
    **dict.fromkeys(("json", "jsonl", "ndjson"), "json"),
    **dict.fromkeys(("parquet", "pq"), "parquet"),
    **dict.fromkeys(("xlsx", "xlsm"), "xlsx"),
}
_NAME = r"(?:[A-Za-z_]\w*|`[^`]+`)"


def is_uri(location: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+:/", location) is not None


def is_table_name(location: str) -> bool:
    """Whether it could name a catalog table: one to three dotted names, and no file ending."""
    ending = location.rpartition(".")[2].lower()
    is_file = "." in location and ending in (*FILE_FORMATS, "gz", "xls", "zip", "delta")
    return not is_file and re.fullmatch(rf"{_NAME}(\.{_NAME}){{0,2}}", location) is not None


def is_catalog_schema(location: str) -> bool:
    """Whether it has the form `catalog.schema`."""
    return re.fullmatch(rf"{_NAME}\.{_NAME}", location) is not None


def local_path(location: str) -> Path | None:
    """The location on this machine's file system, if it is there."""
    if location.startswith("file:"):
        return Path(unquote(urlparse(location).path))
    return None if is_uri(location) or is_catalog_schema(location) else Path(location)


def format_of(name: str) -> str:
    """A file's format by its ending. Any unknown ending is delimited text."""
    return FILE_FORMATS.get(name.lower().removesuffix(".gz").rpartition(".")[2], "csv")
