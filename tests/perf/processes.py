"""Runs a command in a new process, and watches its time and memory."""

import itertools
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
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
    stages: Counter  # the seconds from the announcement of each to that of the next


def watch(*command):
    start, idle, peaks = time.perf_counter(), psutil.cpu_times().idle, [0, 0, 0]
    pipe = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with (
        psutil.Popen(list(map(str, command)), cwd=ROOT, **pipe) as process,
        ThreadPoolExecutor() as pool,
    ):
        log = pool.submit(list, ((time.perf_counter(), line) for line in process.stdout))
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peaks = list(map(max, peaks, _memory(process)))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        end, idle = time.perf_counter(), psutil.cpu_times().idle - idle
    assert process.returncode == 0, "".join(line for _, line in log.result())
    usage = Usage(end - start, idle, *peaks, _stages(log.result(), start, end))
    print(
        f"    one run: {usage.seconds:.0f} s, {usage.idle:.0f} s of an idle core, "
        f"{usage.everything:.1f} GB",
        flush=True,
    )
    return usage


def run(config, folder, prefix=()):
    return watch(*prefix, sys.executable, "-m", "ddbp_spark", "run", saved(config, folder))


def _stages(timed_lines, start, end):
    announced = [(at, line[:-5]) for at, line in timed_lines if line.endswith(" ...\n")]
    seconds = Counter()
    for (at, name), (until, _) in itertools.pairwise([(start, "Starting"), *announced, (end, "")]):
        seconds[name] += until - at
    return seconds


def _memory(process):
    """Hadoop starts `chmod` for each file. For a moment that child still shows the JVM's memory as
    its own, so of the processes below the driver only the JVM and Python's count."""
    own = process.memory_info().rss / 1e9
    java = sum(each.memory_info().rss for each in process.children()) / 1e9
    below = (each for child in process.children() for each in child.children(recursive=True))
    workers = sum(each.memory_info().rss for each in below if each.name().startswith("python"))
    return own, java, own + java + workers / 1e9
