"""Work for Python to do while it would only wait for the JVM."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from pyspark.sql import SparkSession

from ddbp_spark import progress
from ddbp_spark.pipeline.runtime.failures import first_line
from ddbp_spark.pipeline.runtime.session import runs_in_one_process

T = TypeVar("T")
_has_rehearsed = threading.Event()  # the JVM outlives its sessions


@contextmanager
def side_thread() -> Iterator[Executor]:
    """Each call to the JVM must win Python's lock back, which by default takes 5 ms."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    thread = ThreadPoolExecutor(1)
    try:
        yield thread
    finally:
        thread.shutdown(cancel_futures=True)
        sys.setswitchinterval(usual)


def start_worker(spark: SparkSession, module: str) -> None:
    """Have a Python worker import a UDF's module. Spark keeps the worker for the next UDF."""

    def load(batches: Iterator[Any]) -> Iterator[Any]:
        import_module(module)
        return batches

    spark.range(1, numPartitions=1).mapInArrow(load, "id long").collect()


def rehearse_commit(spark: SparkSession) -> None:
    """Write and discard a table of one row. A JVM's first takes seconds, to load Delta's code."""
    if runs_in_one_process(spark) and not _has_rehearsed.is_set():
        _has_rehearsed.set()
        with TemporaryDirectory() as folder:
            spark.range(1).write.format("delta").save(f"file:{folder}")


@contextmanager
def meanwhile(work: Callable[[], T]) -> Iterator[Future[T]]:
    """Do the work in a thread beside the block. However the block ends, the work is waited for.

    If both fail, the block's error is the one that is raised, and the other is logged.
    """
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(work)
        try:
            yield done
        except Exception:
            if also := done.exception():
                progress.log.error("This failed too: %s", first_line(also))
            raise
    done.result()
