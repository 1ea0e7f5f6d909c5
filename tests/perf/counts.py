"""Counts what a first run and a night ask of Spark, from its event log. These have no target."""

import json
import shutil
from collections import Counter
from pathlib import Path

import deltalake

from tests.perf.airlines import LiveAirline
from tests.perf.processes import run
from tests.perf.whole_job import LEGS


def counts(folder, _):
    line, commits = LiveAirline(folder / "counted", LEGS), 0
    for name in ("A first run", "A night"):
        events = folder / "events"
        shutil.rmtree(events, ignore_errors=True)
        events.mkdir()
        logging = {
            "enabled": "true",
            "compress": "false",
            "rolling.enabled": "false",
            "dir": str(events),
        }
        conf = {f"spark.eventLog.{key}": value for key, value in logging.items()}
        run(line.config | {"spark": {"conf": conf}}, folder)
        jobs, rows = _jobs_and_rows_read(next(events.glob("local-*")), line.source)
        earlier, commits = commits, len([*Path(line.config["output"]).glob("*/_delta_log/*.json")])
        scans = rows / deltalake.DeltaTable(line.source).count()
        print(f"{name}: {jobs} Spark jobs, {scans:.1f} scans, {commits - earlier} commits")
        line.next_day()


def _jobs_and_rows_read(log, source):
    jobs, counters, totals = 0, set(), Counter()
    for event in map(json.loads, log.read_text().splitlines()):
        jobs += event["Event"] == "SparkListenerJobStart"
        if "sparkPlanInfo" in event:
            counters.update(_row_counters(event["sparkPlanInfo"], source.name))
        for each in event.get("Task Info", {}).get("Accumulables", ()):
            if each["ID"] in counters:
                totals[each["ID"]] += int(each["Update"])
    return jobs, totals.total()


def _row_counters(node, table):
    place = node["metadata"].get("Location", "")
    if table in place and "_delta_log" not in place:
        yield from (
            m["accumulatorId"] for m in node["metrics"] if m["name"] == "number of output rows"
        )
    for child in node["children"]:
        yield from _row_counters(child, table)
