"""What the morning's report and the scorecard cost, with many resources."""

import shutil
import statistics
import sys
import time

from tests.browser import chromium, opened
from tests.perf.airlines import LiveAirline
from tests.perf.measure import show
from tests.perf.processes import run, watch
from tests.support import saved

_RESOURCES, _LEGS = 5_000, 20_000_000
# Neither has a switch, so the baseline cuts them out. A run notes when it begins to publish.
_NIGHT = """
import pathlib, sys, time
from ddbp_spark.cli import main
from ddbp_spark.pipeline import job

def publish_prices(*arguments, publish=job.publish_prices, mark=pathlib.Path(sys.argv.pop(1))):
    mark.write_text(str(time.time()))
    return publish(*arguments)

job.publish_prices = publish_prices
if sys.argv.pop(1) == "without":
    job.write_report = job.update_scorecard = lambda *_: None
main()
"""


def report(folder, runs):
    """A night, which is shorter than a first run and also has moves and departures to score."""
    line = LiveAirline(folder, _LEGS, resources=_RESOURCES)
    run(line.config, folder)
    last_night = (folder / "out").rename(folder / "last_night")
    line.next_day()
    _show_cost(saved(line.config, folder), last_night, folder)
    _show_opening(folder / "out" / "report.html", runs)


def _show_cost(config, last_night, folder):
    """The night with the report runs last, and leaves it in the folder."""
    output, mark = folder / "out", folder / "mark"
    whole, from_publishing = {}, {}
    for case in ("without", "with"):
        shutil.rmtree(output, ignore_errors=True)
        shutil.copytree(last_night, output)
        whole[case] = watch(sys.executable, "-c", _NIGHT, mark, case, "run", config).seconds
        from_publishing[case] = time.time() - float(mark.read_text())
        print(f"    {case}: {from_publishing[case]:.0f} s from publishing on")
    # Until they publish the two do the same, and the noise of that part would drown the rest.
    added = from_publishing["with"] - from_publishing["without"]
    seconds = whole["without"] + added, whole["without"]
    show("A night of 5,000 resources / without the report and the scorecard", *seconds, "<= 1.05")


def _show_opening(path, runs):
    show("  the report's size / 25 MB", path.stat().st_size / 1e6, 25, "<= 1", "MB")
    seconds, remarks = zip(*(_opening(path) for _ in range(3 * runs)), strict=True)
    show("  until its first charts are drawn / 3 s", statistics.median(seconds), 3, "<= 1")
    print(f"    {len(seconds)} openings, from {min(seconds):.2f} s to {max(seconds):.2f} s")
    print(f"  {remarks[0]}")


def _opening(path):
    """The seconds in a new browser, and what the page says that it leaves out."""
    with chromium() as browser:
        start = time.perf_counter()
        with opened(browser, path) as page:
            page.wait_for_selector("#curve .scatterlayer .trace", state="attached")
            seconds = time.perf_counter() - start
            return seconds, "".join(page.get_by_text("To keep this file small").all_inner_texts())
