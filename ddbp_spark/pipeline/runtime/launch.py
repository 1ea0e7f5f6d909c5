"""Starts a Spark session of our own, with Delta."""

import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from ddbp_spark.config.locations import is_uri
from ddbp_spark.config.main_job import Spark
from ddbp_spark.errors import SetupError
from ddbp_spark.pipeline.runtime.delta_jars import (
    EXTENSION,
    add_delta_to_running_jvm,
    announced_package,
    delta_package,
    has_delta,
)
from ddbp_spark.pipeline.runtime.failures import start_failure

# A batch job wants throughput, and no collections just to grow the heap or the class space.
_JVM_OPTIONS = "-XX:+UseParallelGC -XX:MetaspaceSize=512m -XX:InitialRAMPercentage=8" + (
    " -XX:+UseTransparentHugePages" if sys.platform == "linux" else ""
)
_QUICK_COMPILER = " -XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m"


def start(settings: Spark, brief: bool = False) -> SparkSession:
    """A `brief` job has so little data that optimising its code costs more than it saves."""
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    for jar in settings.jars:
        if not is_uri(jar) and not Path(jar).is_file():
            raise SetupError(f"The JAR {jar} does not exist. Correct spark.jars in the config.")
    conf = {
        "spark.app.name": "ddbp",
        "spark.sql.extensions": EXTENSION,
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.session.timeZone": "UTC",
        # A user's expression that fails on one row then rejects that row, and not the run.
        "spark.sql.ansi.enabled": "false",
        "spark.sql.icu.caseMappings.enabled": "false",  # ICU takes seconds to load
        "spark.databricks.delta.snapshotPartitions": "1",
        # It would compare each published row with every resource's name in turn.
        "spark.databricks.delta.replaceWhere.constraintCheck.enabled": "false",
        # Finding that prices are too varied for a dictionary takes as long as writing them.
        "spark.hadoop.parquet.enable.dictionary#prices.list.element": "false",
        "spark.hadoop.parquet.enable.dictionary#bid_prices.list.element": "false",
        # Choosing an encoding for each cached column takes a fifth of proration's time.
        "spark.sql.inMemoryColumnarStorage.compressed": "false",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": settings.log_level,
    }
    if settings.jars:
        conf["spark.jars"] = ",".join(settings.jars)
    if submitted:
        given = add_delta_to_running_jvm(settings)
        conf = {key: value for key, value in conf.items() if key not in given} | given
    else:
        conf |= _launch_settings(settings, brief)
    conf |= {key: str(value) for key, value in settings.conf.items()}
    builder = SparkSession.builder
    for key, value in conf.items():
        builder = builder.config(key, value)
    for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger"):
        logging.getLogger(name).setLevel(logging.CRITICAL)

    with tempfile.TemporaryFile() as noise:
        try:
            with _jvm_output_to(noise, settings.log_level == "OFF" and not submitted):
                spark = builder.getOrCreate()
        except (PySparkException, Py4JError) as error:
            noise.seek(0)
            raise start_failure(noise.read().decode(errors="replace"), error) from None
    if not has_delta(spark._jvm):
        spark.stop()
        raise SetupError(f"spark.jars does not hold Delta. List the JARs of {delta_package()}.")
    if str(spark.sparkContext.master).startswith("local"):
        # Shuffles of bookings are sized from the data, and the rest are small. On one machine,
        # adaptive execution then only costs: it plans nested caches again at every stage.
        local = {
            "spark.sql.shuffle.partitions": spark.sparkContext.defaultParallelism,
            "spark.sql.adaptive.enabled": False,
        }
        for key in local.keys() - conf.keys():
            spark.conf.set(key, local[key])
    return spark


def _launch_settings(settings: Spark, brief: bool) -> dict[str, str]:
    home = os.environ.get("JAVA_HOME")
    if not shutil.which(f"{home}/bin/java" if home else "java"):
        where = f"under JAVA_HOME ({home})" if home else "on the PATH"
        raise SetupError(f"There is no Java {where}. Install Java 17 or 21, and set JAVA_HOME.")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    conf = {"spark.master": settings.master or "local[*]", "spark.driver.memory": "4g"}
    if conf["spark.master"].startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        conf |= {
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.driver.extraJavaOptions": _JVM_OPTIONS + (_QUICK_COMPILER if brief else ""),
        }
    if not settings.jars:
        conf["spark.jars.packages"] = announced_package()
    return conf


@contextmanager
def _jvm_output_to(file: IO[bytes], redirect: bool) -> Iterator[None]:
    """The JVM keeps the output streams that it is started with, and Python gets its own back."""
    saved = {stream: os.dup(stream) for stream in ((1, 2) if redirect else ())}
    sys.stdout.flush()
    try:
        for stream in saved:
            os.dup2(file.fileno(), stream)
        yield
    finally:
        for stream, original in saved.items():
            os.dup2(original, stream)
            os.close(original)
