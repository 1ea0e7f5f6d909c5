"""Where a location leads. This is the one place that decides it, by asking Spark.

A path with no scheme belongs to the cluster's default file system, such as HDFS. That is the
driver's disk only where nothing else is configured.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from ddbp_spark.config.locations import (
    is_on_databricks,
    is_uri,
    is_volume,
    literal_path,
    local_path,
)

_ABSENT = ("PATH_NOT_FOUND", "is not a directory")  # HDFS says the second of a path below a file


@dataclass(frozen=True)
class Place:
    """A file or folder, which need not exist."""

    name: str  # as Spark takes it, with no percent-encoding
    path: Path | None  # the same place on the driver's own file system, if it is there

    def name_of(self, file: Path) -> str:
        """How Spark takes a file that was found through `path`."""
        return f"file:{file}" if is_uri(self.name) else str(file)


def locate(spark: SparkSession, location: str) -> Place:
    """The place of a path or a URI."""
    if is_uri(location):
        path = local_path(location)
        return Place(f"file:{path}" if path and "%" in location else location, path)
    path = Path(location).absolute()
    default = _default_file_system(spark)
    if default.startswith("file:") or is_volume(path):
        return Place(str(path), path)
    return Place(f"{default.rstrip('/')}{path}", None)


def exists(spark: SparkSession, name: str) -> bool:
    """Whether there is a file or folder of exactly this name."""
    try:
        if hadoop := hadoop_path(spark, name):
            return bool(hadoop.file_system.exists(hadoop.path))
        return bool(spark.read.format("binaryFile").load(literal_path(name)).columns)
    except (PySparkException, Py4JError) as error:
        if any(sign in str(error) for sign in _ABSENT):
            return False
        raise


@dataclass(frozen=True)
class HadoopPath:
    """Hadoop's own `FileSystem` and `Path`, in the driver's JVM."""

    file_system: Any
    path: Any

    def child(self, name: str) -> "HadoopPath":
        return HadoopPath(self.file_system, self.path.suffix(f"/{name}"))


def hadoop_path(spark: SparkSession, name: str) -> HadoopPath | None:
    """None where the JVM is hidden, as over Spark Connect and on shared Databricks compute."""
    try:
        settings = spark._jsparkSession.sessionState().newHadoopConf()
        jvm: Any = spark._jvm
        path = jvm.org.apache.hadoop.fs.Path(name)
    except (PySparkException, AttributeError, Py4JError):
        return None
    return HadoopPath(path.getFileSystem(settings), path)


def _default_file_system(spark: SparkSession) -> str:
    try:
        # Unlike `spark.conf`, SET also looks in Hadoop's settings. It works over Spark Connect.
        found = str(spark.sql("SET fs.defaultFS").collect()[0].value)
    except PySparkException:  # serverless compute hides most settings
        found = ""
    if is_uri(found):
        return found
    return "dbfs:/" if is_on_databricks() else "file:/"
