"""What a departure's next unit was worth on past departures: the observations behind its price."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from ddbp_spark.config.main_job import Config
from ddbp_spark.config.predecessors import ancestors
from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.matrix import bracket
from ddbp_spark.explained import Support
from ddbp_spark.explanation.stored import Stored
from ddbp_spark.model.examples import UNITS, day_numbers
from ddbp_spark.review.likes import LOOK_BACK_DAYS, likes_of

_COLUMNS = ["resource", "departure", "lead_time", "capacity", "prices", "completed", "bucket_edges"]


def find_support(
    stored: Stored, state: Any, config: Config
) -> tuple[Support | None, Support | None]:
    """For a row of `Curves.departures`: of all its resource's departures, and of its likes.

    The unit is the one that is left beside the bookings that are expected to show.
    """
    names = [state.resource, *ancestors(config.predecessors, state.resource)]
    where = f"dimension = '{state.dimension}' AND time_unit = '{state.time_unit}'"
    listed = stored.rows("observations", ["lead_time"], names, where)
    if not len(listed):
        return None, None
    dcps = np.unique(listed["lead_time"].to_numpy())
    below, below_weight, above, above_weight = bracket(dcps, np.array(state.lead_time))
    where += f" AND lead_time IN ({dcps[below]}, {dcps[above]})"
    rows = _under_latest_name(
        stored.rows("observations", _COLUMNS, names, where).to_pandas(), names
    )

    left = state.capacity - state.expected_shows
    left = max(round(left), 1) if state.dimension == UNITS else left
    rows = rows[fits(left, rows["capacity"])]  # a smaller departure never had that unit
    for each in config.exclude:  # a rolling source's old dates keep their observations
        is_named = each.resource in (None, state.resource) or rows["resource"] == each.resource
        rows = rows[~(rows["departure"].between(each.start, each.end) & is_named)]
    if rows.empty:
        return None, None
    weight = below_weight * (rows["lead_time"] == dcps[below])
    weight += above_weight * (rows["lead_time"] == dcps[above])
    figures = pd.DataFrame([_figures(row, left) for row in rows.itertuples()], rows.index)
    past = figures.mul(weight, axis=0).groupby(rows["departure"]).sum()

    days = day_numbers(past.index.to_series())
    recent = np.flatnonzero(days >= state.day - state.days_left - LOOK_BACK_DAYS)
    likes = recent[likes_of(np.array([state.day]), days[recent])[0]]
    return _summary(past), _summary(past.iloc[likes]) if len(likes) else None


def _under_latest_name(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """A predecessor's departures count until the first one of a later name."""
    parts, before = [], dt.date.max
    for name in names:
        parts.append(rows[(rows["resource"] == name) & (rows["departure"] < before)])
        before = min(parts[-1]["departure"], default=before)
    return pd.concat(parts)


def _figures(row: Any, left: float) -> dict[str, float]:
    """Of one observation: the unit's `worth`, its `demand`, and how much of it is `restored`."""
    prices, edges = row.prices, row.bucket_edges
    edges = np.arange(1, len(prices) + 1) if edges is None else edges[: len(prices)]
    sizes = np.diff(edges, prepend=0)
    return {
        "worth": np.append(prices, 0)[np.searchsorted(edges, min(left, row.capacity))],
        "demand": sizes.sum(),
        "restored": 0 if row.completed is None else sizes @ row.completed.astype(bool),
    }


def _summary(past: pd.DataFrame) -> Support:
    worth, demand = past["worth"], past["demand"].sum()
    low, median, high = worth.quantile([0.1, 0.5, 0.9]).tolist()
    share = float(past["restored"].sum() / demand) if demand else 0.0
    return Support(len(past), float(worth.mean()), low, median, high, share, worth.to_dict())
