"""Small publications and histories, as the executors get them, and the report that they make."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa

from ddbp_spark.prices.formats import CURVE_DAYS
from ddbp_spark.report.run import Morning, run_report
from ddbp_spark.report.series import review_series
from ddbp_spark.report.sheets import Budget
from ddbp_spark.results import RunResult

TODAY = dt.date(2026, 3, 2)  # a Monday
DAY = (TODAY - dt.date(1970, 1, 1)).days
CAPACITY = 100
_TYPES = {
    pa.string(): ["resource", "dimension", "time_unit", "override", "model_version", "covariates"],
    pa.date32(): ["departure", "as_of"],
    pa.int32(): ["lead_time"],
    pa.float64(): ["capacity", "held", "expected_shows", "authorised", "next_bid_price"],
    pa.list_(pa.float64()): ["bid_prices", "overbooking_prices", "bucket_edges"],
    pa.bool_(): ["is_live"],
}
_PRICES = pa.schema((name, kind) for kind, names in _TYPES.items() for name in names)


def usually_held(days_left):
    """Two bookings on each of the last 40 days."""
    return np.clip(80 - 2 * (np.asarray(days_left) + 1), 0, None)


def priced(resource, ahead, held=None, nights_ago=0, level=1.0, capacity=CAPACITY, **changes):
    """A departure's rows. With n held, the next unit costs level * n * (lead time + 1) / 10."""
    days_left = ahead + nights_ago
    held = int(usually_held(days_left)) if held is None else held
    state = {
        "resource": resource,
        "dimension": "units",
        "time_unit": "day",
        "covariates": "{}",
        "departure": TODAY + dt.timedelta(ahead),
        "as_of": TODAY - dt.timedelta(nights_ago),
        "capacity": capacity,
        "authorised": capacity,
        "held": held,
        "expected_shows": held,
        "next_bid_price": level * held * (days_left + 1) / 10 if held < capacity else None,
        "model_version": "1",
        "is_live": not nights_ago,
        "overbooking_prices": [],
        "bucket_edges": [],
    }
    by_remaining = level * np.arange(capacity)[::-1] / 10
    return [
        state | {"lead_time": lead, "bid_prices": by_remaining * (lead + 1)} | changes
        for lead in (0, 400)
    ]


def as_prices(*departures):
    return pa.Table.from_pylist([row for rows in departures for row in rows], _PRICES)


def history_of(resources, fare=50.0, days=56, noise=None):
    """Each past departure sold 80, at the usual pace unless `noise` is a random generator."""
    rows = pd.MultiIndex.from_product(
        [resources, range(DAY - days, DAY)], names=["resource", "day"]
    )
    size = noise.uniform(0.5, 1.2, len(rows)) if noise else np.ones(len(rows))
    curves = np.outer(size, usually_held(CURVE_DAYS)).round()
    sold = (80 * size).round()
    frame = rows.to_frame(index=False).assign(
        booking_curve=list(curves), sold=sold, bookings=sold, revenue=sold * fare, sold_out=False
    )
    return pa.Table.from_pandas(
        frame.assign(last_booking_lead_time=0, capacity=float(CAPACITY), volume_capacity=np.nan)
    )


def reviewed(prices, history, budget=None):
    return review_series(prices, history, DAY, budget or Budget.of(1, 1)).to_pandas()


def report_of(series, scorecard=None, **result):
    losses = [{"train_loss": 2.0}, {"train_loss": 1.0}]
    figures = {"published": 1, "validation_error": 0.1, "baseline_error": 0.2} | result
    return run_report(RunResult(**figures), Morning(DAY, series, scorecard, losses, None))
