"""The caller's SparkSession or our own, and what differs between kinds of session."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy as shallow_copy

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from ddbp_spark.config.locations import is_on_databricks, local_path
from ddbp_spark.config.main_job import Spark
from ddbp_spark.config.sources import Source
from ddbp_spark.pipeline.runtime.failures import translate
from ddbp_spark.pipeline.runtime.launch import is_one_process, start

_BRIEF_BYTES = 3_000_000


def cores(spark: SparkSession) -> int:
    try:
        return spark.sparkContext.defaultParallelism
    except (PySparkException, AttributeError):  # Spark Connect does not say
        return 8


def runs_in_one_process(spark: SparkSession) -> bool:
    try:
        return is_one_process(str(spark.sparkContext.master))
    except (PySparkException, AttributeError):  # Spark Connect does not say
        return False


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
        self._releases: list[Callable[[], object]] = []

    def __enter__(self) -> "Cache":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def keep(self, frame: DataFrame) -> DataFrame:
        with suppress(PySparkException):  # serverless compute has no cache, and recomputes
            self._releases.append(frame.persist().unpersist)
        return frame

    def keep_flat(self, frame: DataFrame) -> DataFrame:
        """`keep` a small frame, and hide its plan from the queries that are built on it.

        Spark analyses a cached frame's whole plan again at each later step. For a few joins that
        takes longer than the work, and each use of the frame repeats the plan in the next one.
        Do not use the result after `release`: it may have no plan left to be worked out from.
        """
        if runs_in_one_process(frame.sparkSession):
            # No executor can be lost, and a checkpoint is read many times faster than a cache.
            flat = frame.localCheckpoint(eager=False)
            self._releases.append(lambda: flat._jdf.logicalPlan().rdd().unpersist(False))
            return flat
        try:
            session = frame.sparkSession._jsparkSession
        except (PySparkException, AttributeError):  # Spark Connect hides the JVM
            with suppress(PySparkException):  # and serverless compute has no checkpoints
                return _checkpointed(frame)
            return self.keep(frame)
        plan = self.keep(frame)._jdf
        with suppress(Py4JError):  # another build of Spark may lack these methods
            rows = plan.queryExecution().toRdd()
            flat = session.internalCreateDataFrame(rows, plan.schema(), False)
            return DataFrame(flat, frame.sparkSession)
        return frame

    def release(self) -> None:
        while self._releases:
            with suppress(PySparkException, Py4JError):
                self._releases.pop()()


def _checkpointed(frame: DataFrame) -> DataFrame:
    """The rows, held by the executors. If one of those is lost, the run fails."""
    # By way of a view, since Spark Connect's client refuses to checkpoint a deeply nested plan.
    spark, name = frame.sparkSession, f"ddbp_{uuid.uuid4().hex}"
    frame.createTempView(name)
    try:
        return spark.table(name).localCheckpoint()
    finally:
        spark.catalog.dropTempView(name)


def is_brief(source: Source) -> bool:
    """Whether it is one small file. A wrong guess, made before Spark starts, only costs time."""
    path = local_path(source.source)
    return path is not None and path.is_file() and path.stat().st_size < _BRIEF_BYTES


@contextmanager
def spark_session(
    settings: Spark, spark: SparkSession | None, brief: bool = False
) -> Iterator[SparkSession]:
    """The caller's session, untouched; or else one of our own, stopped afterwards."""
    spark = spark or SparkSession.getActiveSession()
    if spark is None and (is_on_databricks() or "SPARK_REMOTE" in os.environ):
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
