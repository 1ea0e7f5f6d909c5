"""How each departure's price has moved since an earlier publication, and why."""

from typing import Any

import numpy as np
import pandas as pd

from ddbp_spark.model.examples import SERIES
from ddbp_spark.review.curves import Curves

CAUSES = ["time", "bookings", "prices"]
_COMPARED = ["days_left", "held", "capacity", "model_version", "covariates", "override"]


def with_moves(now: Curves, earlier: Curves | None) -> pd.DataFrame:
    """The departures of `now`, with their `earlier_` state, and the `move` of their bid price.

    It is taken in three steps, the CAUSES: along the earlier prices to tonight's lead time, then
    to the units held tonight, and then over to tonight's prices. All four are NaN for a departure
    that is new or closed either time. So are the steps, where the earlier rows cannot tell them.
    """
    keys, state = [*SERIES, "day"], [*_COMPARED, "bid_price"]
    then = (earlier.departures if earlier else now.departures[:0]).set_index(keys)[state]
    slot = then.index.get_indexer(pd.MultiIndex.from_frame(now.departures[keys]))
    both = now.departures.join(then.add_prefix("earlier_"), keys)

    # (departure, stop): the earlier price, those after two of the steps, and tonight's
    way = np.full((len(both), len(CAUSES) + 1), np.nan)
    way[:, 0], way[:, -1] = both["earlier_bid_price"], both["bid_price"]
    known = (both["days_left"] <= both["earlier_days_left"]).to_numpy()
    if earlier and known.any():
        lead_time = both["lead_time"].to_numpy()[known]
        for stop, held in enumerate(("earlier_held", "held"), 1):
            way[known, stop] = earlier.price(slot[known], lead_time, both[held].to_numpy()[known])
    way[np.isinf(way)] = np.nan
    steps = np.diff(way)
    steps[np.isnan(steps).any(axis=1)] = np.nan
    return both.assign(move=way[:, -1] - way[:, 0], **dict(zip(CAUSES, steps.T, strict=True)))


def causes_in_words(row: Any) -> dict[str, str]:
    """For a row of `with_moves` that has an earlier state: each of the CAUSES that was at work."""
    days, gained = row.earlier_days_left - row.days_left, row.held - row.earlier_held
    span = f"{abs(days):.0f} day{'s' * int(abs(days) != 1)}"
    words = {
        "time": f"{span} {'nearer' if days > 0 else 'earlier'}",
        "bookings": f"{abs(gained):,g} {'more' if gained > 0 else 'fewer'} held",
        "prices": _why_repriced(row),
    }
    was_at_work = {"time": days, "bookings": gained, "prices": words["prices"]}
    return {name: words[name] for name in CAUSES if was_at_work[name]}


def _why_repriced(row: Any) -> str:
    reasons = []
    if row.model_version != row.earlier_model_version:
        reasons.append(f"model version {row.model_version} after {row.earlier_model_version}")
    if row.capacity != row.earlier_capacity:
        reasons.append(f"capacity {row.capacity:,g} after {row.earlier_capacity:,g}")
    if row.earlier_covariates and row.covariates != row.earlier_covariates:
        reasons.append("other covariates")
    # An override may change and keep its note, and the chances to show change with the bookings.
    is_unexplained = not reasons and abs(row.prices) > 1e-9 * row.bid_price
    if row.override and (row.override != row.earlier_override or is_unexplained):
        reasons.append(f'the override "{row.override}"')
    elif row.earlier_override and not row.override:
        reasons.append(f'the end of the override "{row.earlier_override}"')
    elif is_unexplained:
        reasons.append("the chances that those held will show")
    return " and ".join(reasons)
