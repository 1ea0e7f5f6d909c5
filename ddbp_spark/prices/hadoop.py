"""Finds a path with no scheme where Spark wrote it, with no JVM to ask."""

import os
from pathlib import Path
from xml.etree import ElementTree

from ddbp_spark.config.locations import is_uri


def as_spark_finds(location: str) -> str:
    """On Hadoop's default file system, unless this machine has tables under that path."""
    path = Path(location)
    if is_uri(location) or any(
        (path / each / "_delta_log").is_dir() for each in ("", "bid_prices")
    ):
        return location
    default = _default_file_system()
    is_elsewhere = is_uri(default) and not default.startswith("file:")
    return f"{default.rstrip('/')}{path.absolute()}" if is_elsewhere else location


def _default_file_system() -> str:
    """`fs.defaultFS`, from the file that Spark reads it from. Empty if that does not say."""
    try:
        settings = ElementTree.parse(Path(os.environ["HADOOP_CONF_DIR"], "core-site.xml"))
    except (KeyError, OSError, ElementTree.ParseError):
        return ""
    return settings.findtext("property[name='fs.defaultFS']/value", "").strip()
