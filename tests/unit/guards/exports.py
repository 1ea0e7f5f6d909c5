"""Made-up bookings, the export that a night would see of them, and its frame for `check_feed`."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

TODAY = 20_514  # 2026-03-02
HORIZON = 30
SUMMED = ["bookings", "sold", "cancelled", "revenue"]
COLUMNS = ["resource", "day", *SUMMED, "doubled", "as_of", "last_booked", "lowest_price"]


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
    tallies = defaultdict(
        lambda: {"sold": 0.0, "cancelled": 0.0, "revenue": 0.0, "kinds": [], "made": []}
    )
    columns = ["resource", "day", "lead_time", "price", "quantity", "cancelled"]
    for name, day, lead_time, price, quantity, cancelled in rows[columns].to_numpy().tolist():
        tally = tallies[name, day]
        tally["cancelled" if cancelled else "sold"] += quantity
        tally["made"].append(day - lead_time)
        if not cancelled:
            tally["revenue"] += price * quantity
            tally["kinds"].append((lead_time, price, quantity))
    if daily:
        for name, start in rows.groupby("resource").day.min().items():
            tallies.update({(name, day): tallies[name, day] for day in range(start, as_of)})

    def row(sold, cancelled, revenue, kinds, made):
        doubled = bool(kinds) and all(count % 2 == 0 for count in Counter(kinds).values())
        lowest = min((price for _, price, _ in kinds if price > 0), default=np.nan)
        return (
            len(kinds),
            sold,
            cancelled,
            revenue,
            doubled,
            as_of,
            max(made, default=np.nan),
            lowest,
        )

    return pd.DataFrame([(*key, *row(**tally)) for key, tally in tallies.items()], columns=COLUMNS)


def exported(frame):
    """The latest booking day in a frame."""
    return int(frame.last_booked.max()) if frame.last_booked.notna().any() else None


def total(frame):
    """All resources as one."""
    days, place = np.unique(frame.day, return_inverse=True)
    sums = {name: np.bincount(place, frame[name]) for name in SUMMED}
    sums["last_booked"] = frame.groupby("day").last_booked.max().to_numpy()
    sums["lowest_price"] = frame.groupby("day").lowest_price.min().to_numpy()
    return pd.DataFrame(
        {"resource": "all", "day": days, **sums, "doubled": False, "as_of": frame.as_of.min()}
    )
