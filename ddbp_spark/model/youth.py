"""Finds the young series: those whose history is too short to stand on, beside the others'.

A route's first departures were on sale for only part of their booking window, and are few. So its
prices begin as those of its likes, and pass to its own over some weeks.
"""

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.examples import SERIES

# Each weekday four times, as the weekday feature needs, beside the two weeks that may be held out.
_GROWN_DAYS = 42
_WEEK = 7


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
    grown = np.maximum(_progress(departures), _progress(days))
    # An S-curve: the first and thinnest days count for almost nothing, and no night brings a jump.
    shares: Array = grown**2 * (3 - 2 * grown)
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
