"""What the morning's report and the scorecard cost, with many resources."""

import re
import sys
import time

from tests.browser import chromium, opened
from tests.perf.airlines import LiveAirline
from tests.perf.measure import show
from tests.perf.processes import watch
from tests.support import saved

_RESOURCES, _LEGS = 5_000, 20_000_000
_TIMED_STAGES = """
import logging, sys
from ddbp_spark.cli import main
logging.getLogger("ddbp_spark").addHandler(logging.FileHandler(sys.argv.pop(1), "w"))
logging.getLogger("ddbp_spark").setLevel(logging.DEBUG)
main()
"""


def report(folder, _):
    """A first run, and a night, which also has moves to explain and departures to score."""
    line, log = LiveAirline(folder, _LEGS, resources=_RESOURCES), folder / "log"
    for what in ("A first run", "A night"):
        whole = watch(sys.executable, "-c", _TIMED_STAGES, log, "run", saved(line.config, folder))
        stages = re.findall(
            r"^(?:Writing the report|Scoring).* took (\S+) s", log.read_text(), re.M
        )
        without = whole.seconds - sum(map(float, stages))
        show(f"{what} of 5,000 resources / without the report", whole.seconds, without, "<= 1.05")
        line.next_day()

    path = folder / "out" / "report.html"
    show("  the report's size / 25 MB", path.stat().st_size / 1e6, 25, "<= 1", "MB")
    with chromium() as browser:
        start = time.perf_counter()
        with opened(browser, path) as page:
            page.wait_for_selector("#curve .scatterlayer .trace", state="attached")
            show("  until its first charts are drawn / 3 s", time.perf_counter() - start, 3, "<= 1")
            print("  " + "".join(page.get_by_text("To keep this file small").all_inner_texts()))
