"""Finds the young series: those whose history is too short to stand on, beside the others'.

A route's first departures were on sale for only part of their booking window, and are few. So its
prices begin as those of its likes, and pass to its own over some weeks. Its fares are
known much sooner than its volume, so what it borrows moves to them as its bookings come in.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.examples import SERIES, UNITS, Examples
from ddbp_spark.model.scaling import fare_levels

# Each weekday four times, as the weekday feature needs, beside the two weeks that may be held out.
_GROWN_DAYS = 42
_WEEK = 7
# So many give the mean fare to within a tenth, even if fares spread by 70% of it.
_SETTLING_BOOKINGS = 50
# One departure's units may be one group's, or one odd date's, so a fare takes five to settle.
_MOST_BOOKINGS_PER_DEPARTURE = 10


def own_shares(cells: pd.DataFrame, holdout_from: int) -> Array:
    """`(series,)`: the share of its prices that each series takes from its own history.

    It is 1 from 42 departures on, or from 42 days for a series that runs less often than daily.
    It is also 1 with half the longest history, since no other is then a much better guide. So
    each dimension has a series that is not young.
    """
    by_series = cells.groupby(SERIES)
    departures = by_series["count"].sum()
    # A pooled cell's date may be up to a week early. A departure stands for a week at most.
    days = (holdout_from - by_series["day"].min() - _WEEK).clip(0, _WEEK * departures)
    return _s_curve(np.maximum(_progress(departures), _progress(days)))


def fare_factors(young: Examples, borrowed: Array) -> Array:
    """`(series,)`, for the series of `young`: what takes their likes' prices to their own fares.

    `borrowed` is the likes' `(cell, dcp, knot)` estimates of the same cells. As the dates are the
    same, a season or a holiday that the likes already price is not counted twice.
    """
    # Estimates are averages over departures, so they are compared with averages.
    own, theirs = young.merged(), replace(young, targets=borrowed).merged()
    settled = _s_curve(np.minimum(_bookings(young) / _SETTLING_BOOKINGS, 1))
    likes_earn = np.bincount(_series(young), borrowed[:, 0, 0]) > 0
    return np.where(likes_earn, (fare_levels(own) / fare_levels(theirs)) ** settled, 1.0)


def _bookings(examples: Examples) -> Array:
    """`(series,)`: about how many bookings each has had. Observations keep no count of them."""
    cells, series = examples.cells, _series(examples)
    revenue = (examples.targets[:, 0] * examples.widths).sum(axis=1)
    sold = revenue / fare_levels(examples)[series]
    # Cargo is not sold by the unit, so a full departure stands for the most bookings.
    shipment = cells["capacity"] / _MOST_BOOKINGS_PER_DEPARTURE
    booked = sold / np.where(cells["dimension"] == UNITS, 1, shipment)
    return np.bincount(series, cells["count"] * np.minimum(booked, _MOST_BOOKINGS_PER_DEPARTURE))


def _series(examples: Examples) -> Array:
    """`(cell,)`: its series' place among those of the examples."""
    return examples.cells.groupby(SERIES).ngroup().to_numpy()


def _s_curve(progress: Array) -> Array:
    """From 0 to 1 as `progress` is, but the first and thinnest days count for almost nothing."""
    shares: Array = progress**2 * (3 - 2 * progress)
    return shares


def _progress(history: "pd.Series[int]") -> Array:
    """`(series,)`, from 0 to 1: each history's length as a share of one that is long enough."""
    longest = history.groupby(level="dimension").transform("max")
    return (history / (longest / 2).clip(1, _GROWN_DAYS)).to_numpy(float).clip(0, 1)


def is_start_up(cells: pd.DataFrame) -> Array:
    """`(cell,)`: whether it lies in the first weeks of a series that joined the history later."""
    first_day = cells.groupby(SERIES)["day"].transform("min").to_numpy()
    joined_later = first_day > first_day.min() + _GROWN_DAYS
    starting: Array = joined_later & (cells["day"].to_numpy() < first_day + _GROWN_DAYS)
    return starting
