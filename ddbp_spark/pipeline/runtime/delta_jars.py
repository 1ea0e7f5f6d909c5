"""Finds the Delta that matches the installed Spark, and loads it where it is missing."""

from importlib import metadata
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError

from ddbp_spark.config.main_job import Spark
from ddbp_spark.errors import SetupError
from ddbp_spark.progress import log

EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"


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


def announced_package() -> str:
    package = delta_package()
    _, artifact, version = package.split(":")
    if not any(Path.home().glob(f".ivy2*/jars/*{artifact}-{version}.jar")):
        log.info("Downloading Delta's JARs (%s). This happens once.", package)
    return package


def has_delta(jvm: Any) -> bool:
    try:
        jvm.Thread.currentThread().getContextClassLoader().loadClass(EXTENSION)
    except Py4JError:
        return False
    return True


def add_delta_to_running_jvm(settings: Spark) -> dict[str, str]:
    """Under spark-submit, load Delta if the command line did not. Returns that line's settings."""
    from pyspark import SparkConf, SparkContext

    SparkContext._ensure_initialized()
    jvm: Any = SparkContext._jvm
    given = dict(SparkConf().getAll())
    if has_delta(jvm):
        return given
    try:
        jars = settings.jars
        if not jars:
            uri = jvm.java.net.URI(f"ivy://{announced_package()}")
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
