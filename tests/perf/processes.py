"""Runs a command in a new process, and watches its time and memory."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

from tests.support import ROOT, saved


class Usage(NamedTuple):
    seconds: float
    idle: float  # seconds, summed over the cores
    # Peak gigabytes:
    python: float  # of the driver
    java: float
    everything: float


def watch(*command):
    start, idle, peaks = time.perf_counter(), psutil.cpu_times().idle, [0, 0, 0]
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(
            list(map(str, command)), stdout=log, stderr=subprocess.STDOUT, cwd=ROOT
        )
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peaks = list(map(max, peaks, _memory(process)))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        log.seek(0)
        assert process.returncode == 0, log.read()
    usage = Usage(time.perf_counter() - start, psutil.cpu_times().idle - idle, *peaks)
    print(
        f"    one run: {usage.seconds:.0f} s, {usage.idle:.0f} s of an idle core, "
        f"{usage.everything:.1f} GB",
        flush=True,
    )
    return usage


def run(config, folder, prefix=()):
    return watch(*prefix, sys.executable, "-m", "ddbp_spark", "run", saved(config, folder))


def _memory(process):
    """Hadoop starts `chmod` for each file. For a moment that child still shows the JVM's memory as
    its own, so of the processes below the driver only the JVM and Python's count."""
    own = process.memory_info().rss / 1e9
    java = sum(each.memory_info().rss for each in process.children()) / 1e9
    below = (each for child in process.children() for each in child.children(recursive=True))
    workers = sum(each.memory_info().rss for each in below if each.name().startswith("python"))
    return own, java, own + java + workers / 1e9
