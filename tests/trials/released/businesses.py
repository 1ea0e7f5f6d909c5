"""Generated businesses for a release to price. Between them they use every kind of model.

Their demand is steady and their exports are whole, so that no guard has a reason to hold a run.
"""

import datetime as dt
import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.support import AS_OF, bookings, config_for, saved

HUB_LEGS = ("A-HUB", "HUB-B", "HUB-C")
HUB_FARES = {
    ("A-HUB",): 120,
    ("HUB-B",): 90,
    ("HUB-C",): 150,
    ("A-HUB", "HUB-B"): 180,
    ("A-HUB", "HUB-C"): 230,
}
HUB_DATES = [AS_OF + dt.timedelta(day) for day in range(-120, 40)]
HORIZON = 28
ASKED_DATE = AS_OF + dt.timedelta(12)


@dataclass
class Business:
    """A config file, and what `programs/user.py` asks of the prices that it leads to."""

    config: str
    legs: list[tuple]
    amounts: dict[str, float]
    requests: list[dict]


def airline(folder, night):
    """A hub with connections and a covariate, on the default model, `night` days after AS_OF."""
    as_of = AS_OF + dt.timedelta(night)
    own = _made(folder / f"night_{night}")
    schedule = pd.DataFrame(
        itertools.product(HUB_LEGS, HUB_DATES), columns=["resource", "departure"]
    )
    schedule["holiday"] = schedule["departure"].map(_is_holiday).astype(float)
    schedule.to_parquet(own / "schedule.parquet")
    sales = _hub_sales()
    config = config_for(
        own,
        sales[sales["booked_at"] < as_of],
        as_of=as_of,
        capacity=20,
        dcps=[HORIZON, 14, 7, 2],
        schedule=str(own / "schedule.parquet"),
        covariates={"numeric": ["holiday"]},
        proration="sqrt_distance",
        output=str(folder / "out"),
    )
    del config["model"]
    return Business(
        saved(config, own),
        legs=[("A-HUB", ASKED_DATE, 10, 9, None), ("HUB-B", ASKED_DATE, 10, 4, None)],
        amounts={"quantity": 2},
        requests=_grid(
            resource=HUB_LEGS,
            lead_time=[0, 2, 5, 10],
            remaining_capacity=[1, 3, 8, 20],
            holiday=[0.0, 1.0],
        ),
    )


def continuous_pricing(folder):
    """The paper's network, with feedback, an override and the default DCPs."""
    override = {"resource": "B", "multiplier": 1.2, "floor": 5, "note": "Trade fair"}
    config = config_for(
        _made(folder),
        bookings(),
        dcps=None,
        model={"kind": "paper", "layers": [16, 8]},
        feedback={"alpha": 100, "alpha_by_resource": {"B": 200}},
        publish={"days_ahead": 14, "overrides": [override]},
    )
    return Business(
        saved(config, folder),
        legs=[("B", ASKED_DATE, 10, 4, None), ("A", ASKED_DATE, 10, 3, None)],
        amounts={"quantity": 2},
        requests=_grid(resource=["A", "B"], lead_time=[0, 3, 10], remaining_capacity=[1, 3, 8]),
    )


def cargo(folder):
    """Weight and volume, on the mean."""
    shipments = bookings()
    rng = np.random.default_rng(1)
    shipments["kg"] = rng.uniform(20, 300, len(shipments))
    shipments["m3"] = shipments["kg"] / rng.uniform(100, 250, len(shipments))
    config = config_for(
        _made(folder),
        shipments,
        bookings={"columns": {"weight": "kg", "volume": "m3"}, "price_per": "booking"},
        capacity=1000,
        volume_capacity=6,
        cargo={"weight_buckets": [50, 200, 500, 1000]},
    )
    return Business(
        saved(config, folder),
        legs=[("A", ASKED_DATE, 10, 400, 3), ("B", ASKED_DATE, 10, 250, 2)],
        amounts={"weight": 120, "volume": 0.8},
        requests=_grid(
            resource=["A", "B"],
            lead_time=[0, 3, 10],
            dimension=["weight", "volume"],
            remaining_capacity=[0.5, 4.0],
        ),
    )


def _hub_sales():
    """A row per leg of every booking, those still to be made included."""
    rng = np.random.default_rng(0)
    rows, ids = [], itertools.count()
    for date, (legs, fare) in itertools.product(HUB_DATES, HUB_FARES.items()):
        lead_times = rng.integers(0, HORIZON + 1, rng.poisson(5 if _is_holiday(date) else 3))
        for lead_time in [HORIZON, *lead_times.tolist()]:
            booked_at = date - dt.timedelta(lead_time)
            booking = (f"b{next(ids)}", booked_at, round(fare * rng.uniform(0.7, 1.3), 2))
            rows += [(leg, date, 500 * (1 + HUB_LEGS.index(leg)), *booking) for leg in legs]
    columns = ["resource", "departure", "distance", "booking_id", "booked_at", "price"]
    return pd.DataFrame(rows, columns=columns)


def _is_holiday(date):
    return date.day in (10, 20)


def _grid(**values):
    """A request on ASKED_DATE for each combination of the values."""
    return [
        dict(zip(values, row, strict=True), departure=ASKED_DATE)
        for row in itertools.product(*values.values())
    ]


def _made(folder):
    folder.mkdir(parents=True, exist_ok=True)
    return folder
