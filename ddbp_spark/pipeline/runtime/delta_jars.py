"""Finds the Delta that matches the installed Spark, and loads it where it is missing."""

from importlib import metadata
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError

from ddbp_spark.config.locations import is_uri
from ddbp_spark.config.main_job import Spark
from ddbp_spark.errors import SetupError
from ddbp_spark.progress import log

EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
_fetched: list[str] = []  # the JVM outlives a session, and the next one's executors need these too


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


def announce_download() -> None:
    package = delta_package()
    _, artifact, version = package.split(":")
    if not any(Path.home().glob(f".ivy2*/jars/*{artifact}-{version}.jar")):
        log.info("Downloading Delta's JARs (%s). This happens once.", package)


def load_delta(settings: Spark) -> list[str]:
    """Have the running JVM load the config's JARs, and Delta unless it has one.

    Returns the JARs that the executors need too. Delta is not asked for when the JVM starts,
    since that would replace the packages of the cluster's own spark-defaults.conf.
    """
    from pyspark import SparkContext

    jvm: Any = SparkContext._jvm
    _load(jvm, [jar for jar in settings.jars if not is_uri(jar)])
    if _has_delta(jvm):
        return [*settings.jars, *_fetched]
    if settings.jars:
        raise SetupError(f"spark.jars does not hold Delta. List the JARs of {delta_package()}.")
    uri = jvm.java.net.URI(f"ivy://{delta_package()}")
    found = jvm.org.apache.spark.util.DependencyUtils.resolveMavenDependencies(uri)
    _fetched.extend(found.mkString("\n").splitlines())
    _load(jvm, _fetched)
    return list(_fetched)


def _load(jvm: Any, jars: list[str]) -> None:
    loader = jvm.Thread.currentThread().getContextClassLoader()
    for jar in jars:
        loader.addURL(jvm.java.io.File(jar).toURI().toURL())


def _has_delta(jvm: Any) -> bool:
    try:
        jvm.Thread.currentThread().getContextClassLoader().loadClass(EXTENSION)
    except Py4JError:
        return False
    return True
