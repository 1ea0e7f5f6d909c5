"""Benchmarks of whole commands, each in a new process."""

import shutil
import statistics
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from tests.nightly import tonight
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
# The controls have no switch, so the baseline cuts out their tables and the count of the book.
_WITHOUT_CONTROLS = """
from ddbp_spark.cli import main
from ddbp_spark.pipeline.stages import book
from ddbp_spark.pipeline.steps import context, publishing
context.JOB_TABLES = tuple(name for name in context.JOB_TABLES if "controls" not in name)
publishing.publish_controls = book.has_later_events = lambda *_: None
main()
"""
_plain_runs = {}


def watch(*command):
    """Seconds, and the peak gigabytes of the Python driver, of the JVM, and of all processes."""
    start, peaks = time.perf_counter(), [0, 0, 0]
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peaks = list(map(max, peaks, _memory(process)))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        log.seek(0)
        assert process.returncode == 0, log.read()
    seconds = time.perf_counter() - start
    print(f"    one run: {seconds:.0f} s, {peaks[2]:.1f} GB", flush=True)
    return seconds, *peaks


def _memory(process):
    children = {each: each.memory_info().rss / 1e9 for each in process.children(recursive=True)}
    own = process.memory_info().rss / 1e9
    java = sum(size for each, size in children.items() if each.name() == "java")
    return own, java, own + sum(children.values())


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


def controls(folder, runs):
    """On a small business, where two more commits weigh most."""
    programs = {"with": ("-m", "ddbp_spark"), "without": ("-c", _WITHOUT_CONTROLS)}
    seconds = {name: [] for name in programs}
    for number in range(runs + 1):
        for name, program in programs.items():
            (folder / name).mkdir(exist_ok=True)
            config = saved(tonight(folder / name, number, model={}), folder / name)
            seconds[name].append(watch(sys.executable, *program, "run", config)[0])
    nights = (statistics.median(each[1:]) for each in seconds.values())
    show("A night with the controls / without", *nights, "<= 1.2")


def network(folder, runs):
    base = plain(folder, runs)[0]
    both = airline(folder, 5_000_000, 200) | {
        "sellout_correction": True,
        "proration": "displacement",
    }
    show("With correction and displacement / without", job(folder, both, runs)[0], base, "<= 3")


def skew(folder, runs):
    skewed, even = (
        job(folder, airline(folder, 5_000_000, 200, skew=0, largest_share=share), runs)[0]
        for share in (0.3, 0)
    )
    show("One resource with 30% of the rows / even", skewed, even, "<= 1.3")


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
