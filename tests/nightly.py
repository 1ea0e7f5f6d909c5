"""A small business whose export can be taken on any night, and the accidents that befall it."""

import datetime as dt
import hashlib
import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from ddbp_spark import load_config
from ddbp_spark.registry.models import Registry
from tests.support import AS_OF, config_for, stored

RESOURCES = ("A", "B", "C", "D")
CAPACITY = 30
DAYS_AHEAD = 25


def night(number):
    """The date `number` days after AS_OF."""
    return AS_OF + dt.timedelta(number)


def _all_bookings():
    """Steady demand: 16 bookings a departure, at fares near 100. One in ten cancels."""
    rng = np.random.default_rng(0)
    dates = pd.MultiIndex.from_product([RESOURCES, range(-90, 160)], names=["resource", "day"])
    frame = dates.repeat(rng.poisson(16, len(dates))).to_frame(index=False)
    lead_time = rng.integers(0, 21, len(frame))
    cancelled = rng.random(len(frame)) < 0.1
    return frame.assign(
        lead_time=lead_time,
        price=rng.uniform(50, 150, len(frame)).round(2),
        booked_day=frame["day"] - lead_time,
        cancelled_day=np.where(cancelled, frame["day"] - lead_time // 2, np.nan),
    )


_BOOKINGS = _all_bookings()


def export(number=0):
    """All that was known before that night, future departures included."""
    known = _BOOKINGS[_BOOKINGS["booked_day"] < number]
    return known[["resource", "lead_time", "price"]].assign(
        departure=known["day"].map(night),
        cancelled_at=[night(int(day)) if day < number else None for day in known["cancelled_day"]],
    )


def booked_on(frame):
    return (pd.to_datetime(frame["departure"]) - pd.to_timedelta(frame["lead_time"], "D")).dt.date


def tonight(folder, number=0, frame=None, **settings):
    """That night's config, on its clean export unless another is given."""
    usual = {"as_of": night(number), "capacity": CAPACITY, "publish": {"days_ahead": DAYS_AHEAD}}
    return config_for(folder, export(number) if frame is None else frame, **usual | settings)


def schedule(folder, first=-90, last=60, resources=RESOURCES):
    """A schedule of daily departures, as a config's setting."""
    rows = [(name, night(day)) for name in resources for day in range(first, last)]
    path = Path(folder) / "schedule.parquet"
    pd.DataFrame(rows, columns=["resource", "departure"]).to_parquet(path)
    return str(path)


def in_cents(frame):
    return frame.assign(price=frame["price"] * 100)


def all_free(frame):
    return frame.assign(price=0.0)


def half_lost(frame):
    return frame.sample(frac=0.5, random_state=0)


def loaded_twice(frame, resource="B"):
    return pd.concat([frame, frame[frame["resource"] == resource]])


def levels(config):
    """By resource, the mean over departures of all live bid prices at the longest lead time."""
    table = stored(config, "bid_prices").query("lead_time == 20")
    return table["bid_prices"].map(np.sum).groupby(table["resource"]).mean()


def champion(config):
    return Registry(load_config(config), read_only=True).champion_number()


def files(folder, *names):
    """A hash of each file in those subfolders, or in the whole folder."""
    paths = (path for name in names or ["."] for path in (Path(folder) / name).rglob("*"))
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in paths if path.is_file()}


def live_state(config):
    """All that a held run must leave alone."""
    return files(config["output"], "observations", "departures", "bid_prices"), champion(config)


def let_time_pass(output, days):
    """Move all that the output's tables and store have recorded that far into the past."""
    milliseconds = days * 86_400_000
    for commit in Path(output).glob("*/_delta_log/*.json"):
        times = commit.stat().st_atime, commit.stat().st_mtime
        actions = [json.loads(line) for line in commit.read_text().splitlines()]
        for action in actions:
            if "deletionTimestamp" in action.get("remove", {}):
                action["remove"]["deletionTimestamp"] -= milliseconds
        commit.write_text("".join(f"{json.dumps(action)}\n" for action in actions))
        commit.with_name(f".{commit.name}.crc").unlink(missing_ok=True)
        os.utime(commit, times)
    for path in Path(output).rglob("*"):
        earlier = path.stat().st_mtime - milliseconds / 1000
        os.utime(path, (earlier, earlier))
    if (Path(output) / "mlflow.db").exists():
        with closing(sqlite3.connect(Path(output) / "mlflow.db")) as store, store:
            store.execute("UPDATE runs SET start_time = start_time - ?", (milliseconds,))
