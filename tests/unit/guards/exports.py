"""Made-up bookings, the export that a night would see of them, and its frame for `check_feed`."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

TODAY = 20_514  # 2026-03-02
HORIZON = 30
SUMMED = ["bookings", "sold", "cancelled", "revenue"]
COLUMNS = ["resource", "day", *SUMMED, "doubled", "as_of"]


def bookings(days=40, per_day=6.0, seed=0, resource="A", ahead=HORIZON, cancelling=0.0):
    """Poisson demand from `days` before today. `per_day` is a number, or a function of the day."""
    rng = np.random.default_rng(seed)
    dates = np.arange(TODAY - days, TODAY + ahead)
    day = np.repeat(
        dates, rng.poisson(per_day(dates) if callable(per_day) else per_day, dates.size)
    )
    lead_time = rng.integers(0, HORIZON, day.size)
    cancels = rng.random(day.size) < cancelling
    return pd.DataFrame(
        {
            "resource": resource,
            "day": day,
            "lead_time": lead_time,
            "price": rng.uniform(50, 150, day.size).round(2),
            "quantity": 1.0,
            "cancelled_on": np.where(cancels, day - rng.integers(0, lead_time + 1), np.inf),
        }
    )


def export(rows, as_of, future=True):
    """What was known on the morning of `as_of`."""
    known = rows[(rows.day - rows.lead_time < as_of) & (future | (rows.day < as_of))]
    return known.assign(cancelled=known.cancelled_on < as_of)


def departures(rows, as_of, daily=False):
    """An export's frame. With `daily`, each past date since a resource's first has a row."""
    tallies = defaultdict(lambda: {"sold": 0.0, "cancelled": 0.0, "revenue": 0.0, "kinds": []})
    columns = ["resource", "day", "lead_time", "price", "quantity", "cancelled"]
    for name, day, lead_time, price, quantity, cancelled in rows[columns].to_numpy().tolist():
        tally = tallies[name, day]
        tally["cancelled" if cancelled else "sold"] += quantity
        if not cancelled:
            tally["revenue"] += price * quantity
            tally["kinds"].append((lead_time, price, quantity))
    if daily:
        for name, start in rows.groupby("resource").day.min().items():
            tallies.update({(name, day): tallies[name, day] for day in range(start, as_of)})

    def row(sold, cancelled, revenue, kinds):
        doubled = bool(kinds) and all(count % 2 == 0 for count in Counter(kinds).values())
        return len(kinds), sold, cancelled, revenue, doubled, as_of

    return pd.DataFrame([(*key, *row(**tally)) for key, tally in tallies.items()], columns=COLUMNS)


def total(frame):
    """All resources as one."""
    days, place = np.unique(frame.day, return_inverse=True)
    sums = {name: np.bincount(place, frame[name]) for name in SUMMED}
    return pd.DataFrame(
        {"resource": "all", "day": days, **sums, "doubled": False, "as_of": frame.as_of.min()}
    )
