"""Benchmarks of whole commands, each in a new process."""

import shutil
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from tests.perf.measure import END, airline, show
from tests.support import saved

_ONE_ROW = """
import sys
from delta import configure_spark_with_delta_pip
from pyspark.sql import SparkSession
builder = SparkSession.builder.config(map={
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
})
spark = configure_spark_with_delta_pip(builder).getOrCreate()
spark.range(1).write.format("delta").save(sys.argv[1])
"""
_plain_runs = {}


def watch(*command):
    """Seconds, and the peak gigabytes of the Python driver, of the JVM, and of all processes."""
    start, peaks = time.perf_counter(), [0, 0, 0]
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            children = {each: each.memory_info().rss for each in process.children(recursive=True)}
            own = process.memory_info().rss
            java = sum(size for each, size in children.items() if each.name() == "java")
            peaks = list(map(max, peaks, (own, java, own + sum(children.values()))))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.5)
    assert process.returncode == 0
    return time.perf_counter() - start, *(each / 1e9 for each in peaks)


def medians(function, runs):
    return [
        statistics.median(each) for each in zip(*(function() for _ in range(runs)), strict=True)
    ]


def fresh(folder, *command):
    shutil.rmtree(folder / "out", ignore_errors=True)
    return watch(*command)


def job(folder, config, runs, prefix=()):
    command = (*prefix, sys.executable, "-m", "ddbp_spark", "run", saved(config, folder))
    return medians(partial(fresh, folder, *command), runs)


def plain(folder, runs):
    """Five million legs, which several ratios compare with."""
    if folder not in _plain_runs:
        _plain_runs[folder] = job(folder, airline(folder, 5_000_000, 200), runs)
    return _plain_runs[folder]


def demo(folder, runs):
    ours, floor = (
        medians(partial(fresh, folder, sys.executable, *arguments, folder / "out"), runs)[0]
        for arguments in (("-m", "ddbp_spark", "demo"), ("-c", _ONE_ROW))
    )
    show("The demo / starting Spark and writing one row", ours, floor, "<= 3")


def variants(folder, runs):
    base = plain(folder, runs)[0]
    both = airline(folder, 5_000_000, 200) | {
        "sellout_correction": True,
        "proration": "displacement",
    }
    show("With correction and displacement / without", job(folder, both, runs)[0], base, "<= 3")
    skewed = airline(folder, 5_000_000, 200, largest_share=0.3)
    show("One resource with 30% of the rows / even", job(folder, skewed, runs)[0], base, "<= 1.3")


def one_core(folder, runs):
    pinned = job(folder, airline(folder, 5_000_000, 200), runs, ("taskset", "-c", "0"))
    show("The job pinned to one core / on two", pinned[0], plain(folder, runs)[0], ">= 1.6")


def scale(folder, runs):
    small, config = plain(folder, runs), airline(folder, 50_000_000, 2_000)
    config["model"] = {"warm_start": True}
    last_day = Path(config["bookings"]["source"]) / f"{END - 1}.parquet"

    def full_then_nightly():
        hidden = last_day.rename(folder / "last_day")
        full = job(folder, config, 1)
        hidden.rename(last_day)
        return *full, watch(sys.executable, "-m", "ddbp_spark", "run", saved(config, folder))[0]

    seconds, python, java, everything, nightly = medians(full_then_nightly, runs)
    show("50 million legs / 5 million, time", seconds, small[0], "<= 11")
    show("  the Python driver's peak memory", python, small[1], "<= 1.5", "GB")
    show(
        "  with the JVM, which is the executor too",
        python + java,
        small[1] + small[2],
        "<= 1.5",
        "GB",
    )
    show("  all processes' peak memory / 12 GB", everything, 12, "<= 1", "GB")
    show("A full rebuild / a nightly run", seconds, nightly, ">= 5")
