"""Makes sure that an output can be written, and by this run alone.

Delta's commits are not safe between two drivers on a local disk or on S3. Elsewhere each commit
is, but two runs would still mix their tables.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from ddbp_spark.config.locations import is_on_databricks, is_volume
from ddbp_spark.errors import SetupError, redact
from ddbp_spark.pipeline.runtime.failures import first_line
from ddbp_spark.pipeline.runtime.lease import Lease
from ddbp_spark.pipeline.runtime.places import HadoopPath, hadoop_path, locate
from ddbp_spark.pipeline.runtime.tables import Tables

_CLAIMS = "_writer"


@contextmanager
def exclusive(tables: Tables) -> Iterator[None]:
    """Nothing is locked where Databricks orders the commits, or the files are out of reach."""
    spark, home = tables.spark, tables.output
    if tables.in_catalog:
        tables.create_schema()
        home = "" if is_on_databricks() else spark.catalog.getDatabase(home).locationUri
    place = locate(spark, home) if home else None
    if place and place.path:
        with _file_lock(place.path, tables):
            yield
    elif place and not is_on_databricks() and (folder := hadoop_path(spark, place.name)):
        with _lease(folder, tables):
            yield
    else:
        yield


@contextmanager
def _file_lock(folder: Path, tables: Tables) -> Iterator[None]:
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        if not is_volume(folder):  # which has no locks
            lock.acquire()
    except Timeout:
        raise _taken(tables) from None
    except OSError as error:
        raise _unwritable(tables, str(error.strerror)) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _lease(folder: HadoopPath, tables: Tables) -> Iterator[None]:
    lease = Lease(folder.child(_CLAIMS))
    try:
        if not lease.acquire():
            raise _taken(tables)
    except (PySparkException, Py4JError) as error:
        raise _unwritable(tables, first_line(error)) from None
    tables.lease = lease
    try:
        yield
    finally:
        lease.release()


def _taken(tables: Tables) -> SetupError:
    return SetupError(f"Another run is writing to {redact(tables.output)}. Run again after it.")


def _unwritable(tables: Tables, cause: str) -> SetupError:
    return SetupError(
        f"Cannot write to {redact(tables.output)}: {cause.rstrip('.')}. Change `output`, or the "
        "rights to it."
    )
