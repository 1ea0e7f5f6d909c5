"""Benchmarks of a first run, each in a new process, with the guards and the controls."""

import shutil
import statistics
import sys
from functools import partial

from tests.nightly import tonight
from tests.perf.airlines import NETWORK, airline
from tests.perf.measure import show
from tests.perf.processes import run, watch
from tests.support import saved

LEGS = 5_000_000
_FLOOR = (sys.executable, "-m", "tests.perf.floors")
# The controls have no switch, so the baseline cuts out their tables and the count of the book.
_WITHOUT_CONTROLS = """
from ddbp_spark.cli import main
from ddbp_spark.pipeline.stages import book
from ddbp_spark.pipeline.steps import context, publishing
context.JOB_TABLES = tuple(name for name in context.JOB_TABLES if "controls" not in name)
publishing.publish_controls = book.has_later_events = lambda *_: None
main()
"""


def in_turns(folder, runs, *programs):
    """Each one's median seconds, from an empty output. They take turns, as speeds drift."""
    seconds = [[] for _ in programs]
    for _ in range(runs):
        for own, program in zip(seconds, programs, strict=True):
            shutil.rmtree(folder / "out", ignore_errors=True)
            own.append(program().seconds)
    return map(statistics.median, seconds)


def floor(folder, runs):
    config = airline(folder, LEGS)
    least = partial(watch, *_FLOOR, "pass_through", config["bookings"]["source"], folder / "out")
    seconds = in_turns(folder, runs, partial(run, config, folder), least)
    show("`ddbp run` on 5 million legs / Spark's floor", *seconds, "<= 2")


def demo(folder, runs):
    ours = partial(watch, sys.executable, "-m", "ddbp_spark", "demo", folder / "out")
    seconds = in_turns(folder, runs, ours, partial(watch, *_FLOOR, "one_row", folder / "out"))
    show("The demo / starting Spark and writing one row", *seconds, "<= 2.2")


def controls(folder, runs):
    """On a small business, where two more commits weigh most."""
    programs = {"with": ("-m", "ddbp_spark"), "without": ("-c", _WITHOUT_CONTROLS)}
    seconds = {name: [] for name in programs}
    for number in range(runs + 1):
        for name, program in programs.items():
            (folder / name).mkdir(exist_ok=True)
            config = saved(tonight(folder / name, number, model={}), folder / name)
            seconds[name].append(watch(sys.executable, *program, "run", config).seconds)
    nights = (statistics.median(each[1:]) for each in seconds.values())
    show("A night with the controls / without", *nights, "<= 1.2")


def network(folder, runs):
    plain = airline(folder, LEGS)
    both = (partial(run, config, folder) for config in (plain | NETWORK, plain))
    show("With correction and displacement / without", *in_turns(folder, runs, *both), "<= 3")


def skew(folder, runs):
    configs = (airline(folder, LEGS, skew=0, largest_share=share) for share in (0.3, 0))
    both = (partial(run, config, folder) for config in configs)
    show("One resource with 30% of the rows / even", *in_turns(folder, runs, *both), "<= 1.3")


def one_core(folder, runs):
    config = airline(folder, LEGS)
    both = (partial(run, config, folder, prefix) for prefix in (("taskset", "-c", "0"), ()))
    show("The job pinned to one core / on two", *in_turns(folder, runs, *both), ">= 1.6")
