"""The caller's SparkSession or our own, and what differs between kinds of session."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy as shallow_copy

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from ddbp_spark.config.main_job import Spark
from ddbp_spark.pipeline.runtime.failures import translate
from ddbp_spark.pipeline.runtime.launch import start


def cores(spark: SparkSession) -> int:
    try:
        return spark.sparkContext.defaultParallelism
    except (PySparkException, AttributeError):  # Spark Connect does not say
        return 8


def with_settings(spark: SparkSession, settings: Mapping[str, int]) -> SparkSession:
    """A copy of the session with those settings, or the session itself if it cannot be copied."""
    try:
        copy = shallow_copy(spark)
        copy._jsparkSession = spark._jsparkSession.cloneSession()  # with the caller's own settings
    except (PySparkException, AttributeError, Py4JError):  # Spark Connect hides the JVM
        return spark
    for key, value in settings.items():
        copy._jsparkSession.conf().set(key, str(value))
    return copy


class Cache:
    """The DataFrames that a job persists, to be released when it ends."""

    def __init__(self) -> None:
        self._frames: list[DataFrame] = []

    def __enter__(self) -> "Cache":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def keep(self, frame: DataFrame) -> DataFrame:
        with suppress(PySparkException):  # serverless compute has no cache, and recomputes
            self._frames.append(frame.persist())
        return frame

    def keep_flat(self, frame: DataFrame) -> DataFrame:
        """`keep` a small frame, and hide its plan from the queries that are built on it.

        Spark analyses a cached frame's whole plan again at each later step, which for a few
        joins takes longer than the work. Unlike a checkpoint, this survives a lost executor.
        """
        frame = self.keep(frame)
        try:
            plan, session = frame._jdf, frame.sparkSession._jsparkSession
            rows = plan.queryExecution().toRdd()
            return DataFrame(
                session.internalCreateDataFrame(rows, plan.schema(), False), frame.sparkSession
            )
        except (PySparkException, AttributeError, Py4JError):
            # Spark Connect hides the JVM. A fault of the frame's own shows again when it is used.
            return frame

    def release(self) -> None:
        while self._frames:
            with suppress(PySparkException, Py4JError):
                self._frames.pop().unpersist()


@contextmanager
def spark_session(
    settings: Spark, spark: SparkSession | None, brief: bool = False
) -> Iterator[SparkSession]:
    """The caller's session, untouched; or else one of our own, stopped afterwards."""
    spark = spark or SparkSession.getActiveSession()
    if spark is None and {"DATABRICKS_RUNTIME_VERSION", "SPARK_REMOTE"} & os.environ.keys():
        spark = SparkSession.builder.getOrCreate()
    own = spark is None
    session = spark or start(settings, brief)
    try:
        yield session
    except (PySparkException, Py4JError) as error:
        raise translate(error) from (error if settings.log_level != "OFF" else None)
    finally:
        if own:
            with suppress(Py4JError, OSError):
                session.stop()
