"""Starts a Spark session of our own, with Delta."""

import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from ddbp_spark.config.locations import is_uri
from ddbp_spark.config.main_job import Spark
from ddbp_spark.errors import SetupError
from ddbp_spark.pipeline.runtime.delta_jars import EXTENSION, announce_download, load_delta
from ddbp_spark.pipeline.runtime.failures import start_failure
from ddbp_spark.pipeline.runtime.tuning import IN_ONE_PROCESS, SPEED, jvm_options

_JARS, _EXTENSIONS = "spark.jars", "spark.sql.extensions"
_LISTS = (_JARS, "spark.jars.packages", _EXTENSIONS)  # these add up
_METASTORE_KEYS = ("hive.metastore.uris", "javax.jdo.option.ConnectionURL")


def start(settings: Spark, brief: bool = False) -> SparkSession:
    """A `brief` job has so little data that optimising its code costs more than it saves."""
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    for jar in settings.jars:
        if not is_uri(jar) and not Path(jar).is_file():
            raise SetupError(f"The JAR {jar} does not exist. Correct spark.jars in the config.")
    conf = SPEED | {
        "spark.app.name": "ddbp",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.session.timeZone": "UTC",
        # A user's expression that fails on one row then rejects that row, and not the run.
        "spark.sql.ansi.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": settings.log_level,
    }
    if not submitted:
        conf |= _launch_settings(settings, brief)
    chosen = {key: _as_text(value) for key, value in settings.conf.items()}
    for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger"):
        logging.getLogger(name).setLevel(logging.CRITICAL)

    if not (submitted or settings.jars):
        announce_download()
    with tempfile.TemporaryFile() as noise:
        try:
            with _jvm_output_to(noise, settings.log_level == "OFF" and not submitted):
                given = _start_jvm(_merged(conf, {_JARS: ",".join(settings.jars)}, chosen))
                # The command line of spark-submit overrides our defaults, and the config both.
                conf = _merged(*((conf, given) if submitted else (given, conf)), chosen)
                jars = load_delta(settings)
                if is_one_process(conf.get("spark.master", "")):  # which has just loaded them
                    jars = settings.jars
                spark = _new_session(_merged({_EXTENSIONS: EXTENSION, _JARS: ",".join(jars)}, conf))
        except (PySparkException, Py4JError) as error:
            noise.seek(0)
            raise start_failure(noise.read().decode(errors="replace"), error) from None
    if _is_one_machine(str(spark.sparkContext.master)):
        # Shuffles of bookings are sized from the data, and the rest are small. On one machine,
        # adaptive execution then only costs: it plans nested caches again at every stage.
        local = {
            "spark.sql.shuffle.partitions": spark.sparkContext.defaultParallelism,
            "spark.sql.adaptive.enabled": False,
        }
        for key in local.keys() - conf.keys():
            spark.conf.set(key, local[key])
    return spark


def is_one_process(master: str) -> bool:
    """Whether the driver's JVM is the only executor."""
    return master == "local" or master.startswith("local[")


def _is_one_machine(master: str) -> bool:
    """One process, or `local-cluster`, whose executors are processes beside the driver."""
    return master.startswith("local")


def _launch_settings(settings: Spark, brief: bool) -> dict[str, str]:
    home = os.environ.get("JAVA_HOME")
    if not shutil.which(f"{home}/bin/java" if home else "java"):
        where = f"under JAVA_HOME ({home})" if home else "on the PATH"
        raise SetupError(f"There is no Java {where}. Install Java 17 or 21, and set JAVA_HOME.")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    conf = {"spark.master": settings.master or "local[*]", "spark.driver.memory": "4g"}
    if _is_one_machine(conf["spark.master"]):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        conf |= {
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.driver.extraJavaOptions": jvm_options(brief),
        }
    if is_one_process(conf["spark.master"]):
        conf |= IN_ONE_PROCESS
    return conf


def _as_text(value: str | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else value


def _merged(*layers: Mapping[str, str]) -> dict[str, str]:
    """A later layer's value replaces an earlier one's, or joins it if it is a list."""
    conf = {key: value for layer in layers for key, value in layer.items() if key not in _LISTS}
    for key in _LISTS:
        items = (item.strip() for layer in layers for item in layer.get(key, "").split(","))
        if joined := ",".join(dict.fromkeys(filter(None, items))):
            conf[key] = joined
    return conf


def _start_jvm(conf: Mapping[str, str]) -> dict[str, str]:
    """Start it, unless it is up. Returns its settings, with those of spark-defaults.conf."""
    launch = SparkConf(loadDefaults=False).setAll(list(conf.items()))
    SparkContext._ensure_initialized(conf=launch)
    return dict(SparkConf().getAll())


def _new_session(conf: dict[str, Any]) -> SparkSession:
    hive = {"spark.sql.catalogImplementation": "hive"} if _has_metastore(conf) else {}
    return SparkSession.builder.config(map=hive | conf).getOrCreate()


def _has_metastore(conf: Mapping[str, str]) -> bool:
    """Whether the cluster names one. Spark's shells look there, but a job's session must ask."""
    jvm: Any = SparkContext._jvm
    loader = jvm.Thread.currentThread().getContextClassLoader()
    is_named = loader.getResource("hive-site.xml") or any(k.endswith(_METASTORE_KEYS) for k in conf)
    return bool(is_named and loader.getResource("org/apache/hadoop/hive/conf/HiveConf.class"))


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
