"""Benchmarks of a network's night against its first run. They are long, so each runs once.

Both train from scratch. The only settings beyond the defaults are those of `airlines.NETWORK`.
"""

import shutil

from tests.perf.airlines import LiveAirline
from tests.perf.measure import show
from tests.perf.processes import run

_CANCELLED_SHARE = 0.1


def rebuild(line, folder):
    shutil.rmtree(folder / "out", ignore_errors=True)
    return run(line.config, folder)


def next_night(line, folder, **model):
    line.next_day()
    return run(line.config | {"model": model}, folder)


def night(folder, _):
    """The table gains a day's bookings, for every date on sale."""
    line = LiveAirline(folder, 20_000_000)
    whole, tonight = rebuild(line, folder), next_night(line, folder)
    show("A rebuild / a night, 20 million legs", whole.seconds, tonight.seconds, ">= 4")
    for name in whole.stages | tonight.stages:
        print(f"    {name}: {whole.stages[name]:.0f} s and {tonight.stages[name]:.0f} s")
    kept = next_night(line, folder, retrain_every_days=7).seconds
    ratio = whole.seconds / kept
    print(f"  the same over a night that keeps its model: {ratio:.2f} ({kept:.3g} s)")


def scale(folder, _):
    """The day's cancellations are merged in too, which rewrites the files of the dates on sale."""
    small = rebuild(LiveAirline(folder, 5_000_000, _CANCELLED_SHARE), folder)
    line = LiveAirline(folder, 50_000_000, _CANCELLED_SHARE)
    large = rebuild(line, folder)
    show("50 million legs / 5 million, time", large.seconds, small.seconds, "<= 10")
    show("  the Python driver's peak memory", large.python, small.python, "<= 1.5", "GB")
    with_jvm = (each.python + each.java for each in (large, small))
    show("  with the JVM, which is the executor too", *with_jvm, "<= 1.5", "GB")
    show("  all processes' peak memory / 12 GB", large.everything, 12, "<= 1", "GB")
    _show_sizes(folder / "out")
    tonight = next_night(line, folder).seconds
    show("A rebuild / a night, 50 million legs", large.seconds, tonight, ">= 4")


def _show_sizes(output):
    for log in sorted(output.rglob("_delta_log")):
        size = sum(path.stat().st_size for path in log.parent.rglob("*.parquet"))
        print(f"    {log.parent.relative_to(output)}: {size / 1e6:,.0f} MB")
