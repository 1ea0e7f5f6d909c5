"""Starts Spark with Delta, or borrows the caller's session, and keeps its failures readable."""

import logging
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession

from ddbp_spark.config import Spark
from ddbp_spark.errors import DataError, SetupError
from ddbp_spark.locations import is_uri
from ddbp_spark.progress import log

_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
# A batch job wants throughput, and no collections just to grow the heap or the class space.
_JVM_OPTIONS = "-XX:+UseParallelGC -XX:MetaspaceSize=512m -XX:InitialRAMPercentage=8" + (
    " -XX:+UseTransparentHugePages" if sys.platform == "linux" else ""
)
_CLOSED_NETWORK = "On a closed network, list Delta's JARs under spark.jars in the config."


def quoted(name: str) -> str:
    """A column name or a path as a SQL identifier."""
    return "`" + name.replace("`", "``") + "`"


def with_columns(frame: DataFrame, columns: dict[str, Column]) -> DataFrame:
    """`withColumns`, which Spark Connect refuses when there are none."""
    return frame.withColumns(columns) if columns else frame


def cores(spark: SparkSession) -> int:
    try:
        return spark.sparkContext.defaultParallelism
    except (PySparkException, AttributeError):  # Spark Connect does not say
        return 8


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

    def release(self) -> None:
        while self._frames:
            with suppress(PySparkException, Py4JError):
                self._frames.pop().unpersist()


def delta_package() -> str:
    """The Maven coordinates that match the installed pyspark and delta-spark."""
    import pyspark

    try:
        delta = metadata.version("delta-spark")
    except metadata.PackageNotFoundError:
        raise SetupError(
            'delta-spark is not installed. From the checkout, run: pip install ".[spark]"'
        ) from None
    spark = "_" + ".".join(pyspark.__version__.split(".")[:2])
    return f"io.delta:delta-spark{'' if delta.startswith('4.0.') else spark}_2.13:{delta}"


@contextmanager
def spark_session(settings: Spark, spark: SparkSession | None) -> Iterator[SparkSession]:
    """The caller's session, untouched; or else one of our own, stopped afterwards."""
    spark = spark or SparkSession.getActiveSession()
    if spark is None and {"DATABRICKS_RUNTIME_VERSION", "SPARK_REMOTE"} & os.environ.keys():
        spark = SparkSession.builder.getOrCreate()
    own = spark is None
    session = spark or start(settings)
    try:
        yield session
    except (PySparkException, Py4JError) as error:
        raise _translate(error) from (error if settings.log_level != "OFF" else None)
    finally:
        if own:
            with suppress(Py4JError, OSError):
                session.stop()


def start(settings: Spark) -> SparkSession:
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    for jar in settings.jars:
        if not is_uri(jar) and not Path(jar).is_file():
            raise SetupError(f"The JAR {jar} does not exist. Correct spark.jars in the config.")
    conf = {
        "spark.app.name": "ddbp",
        "spark.sql.extensions": _EXTENSION,
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.session.timeZone": "UTC",
        # A user's expression that fails on one row then rejects that row, and not the run.
        "spark.sql.ansi.enabled": "false",
        "spark.sql.icu.caseMappings.enabled": "false",  # ICU takes seconds to load
        "spark.databricks.delta.snapshotPartitions": "1",
        # Finding that prices are too varied for a dictionary takes as long as writing them.
        "spark.hadoop.parquet.enable.dictionary#prices.list.element": "false",
        "spark.hadoop.parquet.enable.dictionary#bid_prices.list.element": "false",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": settings.log_level,
    }
    if settings.jars:
        conf["spark.jars"] = ",".join(settings.jars)
    if submitted:
        given = _add_delta_to_running_jvm(settings)
        conf = {key: value for key, value in conf.items() if key not in given} | given
    else:
        conf |= _launch_settings(settings)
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
            raise _start_failure(noise.read().decode(errors="replace"), error) from None
    if not _has_delta(spark._jvm):
        spark.stop()
        raise SetupError(f"spark.jars does not hold Delta. List the JARs of {delta_package()}.")
    if str(spark.sparkContext.master).startswith("local"):
        # Shuffles of bookings are sized from the data, and the rest are small. On one machine,
        # adaptive execution then only costs: it plans nested caches again at every stage.
        local = {"spark.sql.shuffle.partitions": cores(spark), "spark.sql.adaptive.enabled": False}
        for key in local.keys() - conf.keys():
            spark.conf.set(key, local[key])
    return spark


def _launch_settings(settings: Spark) -> dict[str, str]:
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
            "spark.driver.extraJavaOptions": _JVM_OPTIONS,
        }
    if not settings.jars:
        conf["spark.jars.packages"] = _announced_package()
    return conf


def _announced_package() -> str:
    package = delta_package()
    _, artifact, version = package.split(":")
    if not any(Path.home().glob(f".ivy2*/jars/*{artifact}-{version}.jar")):
        log.info("Downloading Delta's JARs (%s). This happens once.", package)
    return package


def _has_delta(jvm: Any) -> bool:
    try:
        jvm.Thread.currentThread().getContextClassLoader().loadClass(_EXTENSION)
    except Py4JError:
        return False
    return True


def _add_delta_to_running_jvm(settings: Spark) -> dict[str, str]:
    """Under spark-submit, load Delta if the command line did not. Returns that line's settings."""
    from pyspark import SparkConf, SparkContext

    SparkContext._ensure_initialized()
    jvm: Any = SparkContext._jvm
    given = dict(SparkConf().getAll())
    if _has_delta(jvm):
        return given
    try:
        jars = settings.jars
        if not jars:
            uri = jvm.java.net.URI(f"ivy://{_announced_package()}")
            found = jvm.org.apache.spark.util.DependencyUtils.resolveMavenDependencies(uri)
            jars = found.mkString("\n").splitlines()
        for jar in jars:
            url = jvm.java.io.File(jar).toURI().toURL()
            jvm.Thread.currentThread().getContextClassLoader().addURL(url)
    except Py4JError:
        raise SetupError(
            f"Spark has no Delta. Pass --packages {delta_package()} or --jars to spark-submit."
        ) from None
    return given | {"spark.jars": ",".join(filter(None, [given.get("spark.jars"), *jars]))}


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


def _start_failure(output: str, error: Exception) -> SetupError:
    if "unresolved dependency" in output or "download failed" in output:
        return SetupError(
            f"Delta's JARs ({delta_package()}) could not be fetched. {_CLOSED_NETWORK}"
        )
    if "UnsupportedClassVersionError" in output:
        return SetupError("This Java is too old for Spark. Install Java 17 or 21.")
    cause = re.search(r"^.*(?:Exception|Error).*$", output, re.M)
    return SetupError(
        f"Spark did not start: {cause[0] if cause else first_line(error)}\n"
        "Check the spark section of the config. spark.log_level: WARN shows more."
    )


def first_line(error: Exception) -> str:
    """An error's cause, without the plan and the JVM's trace."""
    text = str(error).strip()
    causes = re.findall(r"^(?:Caused by)?: (?:[\w.$]+: )?(.+)$", text, re.M)
    return re.sub(r"\s*SQLSTATE.*", "", causes[-1] if causes else text.partition("\n")[0])[:600]


def _translate(error: Exception) -> DataError | SetupError:
    text = str(error)
    if ours := re.search(r"ddbp_spark\.errors\.\w+: (.+)", text):
        return DataError(ours[1])
    if re.search(r"DELTA_CONCURRENT|Concurrent\w+Exception|ProtocolChanged", text):
        return SetupError("Another run wrote the same table meanwhile. Run again when it is done.")
    if re.search(r"CAST_INVALID_INPUT|CANNOT_PARSE|DATETIME_FIELD_OUT|DIVIDE_BY_ZERO", text):
        return DataError(
            f"An expression in the config failed on a row: {first_line(error)}\n"
            "Use its try_ form, such as try_cast or try_to_timestamp, to reject such rows."
        )
    if "DELTA_CONFIGURE_SPARK_SESSION" in text or "data source: delta" in text:
        return SetupError(
            f"This Spark session has no Delta. Start it with the package {delta_package()}, and "
            "with Delta's SQL extension and catalog; or pass no session."
        )
    in_python = re.findall(r"^\w[\w.]*(?:Error|Exception): .+$", text, re.M)
    cause = in_python[-1] if "Python worker" in text and in_python else first_line(error)
    return SetupError(f"Spark failed: {cause}\nSet spark.log_level to WARN for the details.")
