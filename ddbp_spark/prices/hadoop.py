"""Finds a path with no scheme where Spark wrote it, with no JVM to ask."""

import os
from pathlib import Path
from xml.etree import ElementTree

from ddbp_spark.config.locations import is_uri


def places_to_look(location: str) -> list[str]:
    """Hadoop's default file system comes first: a copy on this machine may be stale."""
    default = _default_file_system()
    if is_uri(location) or not is_uri(default) or default.startswith("file:"):
        return [location]
    return [f"{default.rstrip('/')}{Path(location).absolute()}", location]


def _default_file_system() -> str:
    """`fs.defaultFS`, from the file that Spark reads it from. Empty if that does not say."""
    try:
        settings = ElementTree.parse(Path(os.environ["HADOOP_CONF_DIR"], "core-site.xml"))
    except (KeyError, OSError, ElementTree.ParseError):
        return ""
    return settings.findtext("property[name='fs.defaultFS']/value", "").strip()
