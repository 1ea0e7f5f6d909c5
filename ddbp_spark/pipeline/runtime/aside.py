"""Work for Python to do while it would only wait for the JVM."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from pyspark.sql import SparkSession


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


@contextmanager
def meanwhile(thread: Executor, work: Callable[[], None]) -> Iterator[None]:
    """Do the work beside the block. However the block ends, the work is waited for."""
    done = thread.submit(work)
    try:
        yield
    finally:
        done.result()
