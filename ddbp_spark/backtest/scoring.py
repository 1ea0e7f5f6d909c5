"""Scores the policies on one self-contained set of real bookings."""

import numpy as np
import pandas as pd

from ddbp_spark.backtest import replay
from ddbp_spark.core.arrays import Array
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS

POLICIES = ("first_come", "bid_prices", "deterministic_lp", "hindsight")


def score(legs: pd.DataFrame, departures: pd.DataFrame, model: Estimator) -> pd.DataFrame:
    """Revenue, units sold and capacity by resource and policy.

    `legs` has booking, resource, day, lead_time, cancel_lead, price, and quantity or sizes.
    Rows with a `demand` are past bookings, moved onto these dates for the LP.
    `departures` has a row per resource, day and dimension.
    """
    capacity = departures["capacity"].to_numpy()
    legs = _by_slot(legs, departures)
    expected, legs = legs[legs["demand"].notna()], legs[legs["demand"].isna()]
    requests = _in_booking_order(legs, 24 if model.time_unit == "hour" else 1)
    duals = _duals(expected, capacity)
    matrices = dict(model.each_matrix(departures))
    best, proven = replay.hindsight(requests, capacity)
    pricings: list[replay.Pricing] = [
        replay.free_of_charge,
        lambda slot, lead_time, left, amount: matrices[slot].total(lead_time, left, amount),
        lambda slot, lead_time, left, amount: duals[slot] * amount,
    ]
    outcomes = [*(replay.replay(requests, capacity, each) for each in pricings), best]

    first_dimension = (departures["dimension"] == departures["dimension"].max()).to_numpy()
    frames = []
    for policy, sold in zip(POLICIES, outcomes, strict=True):
        revenue, used = (
            np.bincount(requests.slot, each * (sold & requests.kept), len(capacity))
            for each in (requests.fare, requests.amount)
        )
        totals = {
            "revenue": revenue,
            "sold": used * first_dimension,
            "capacity": capacity * first_dimension,
        }
        by_resource = pd.DataFrame(totals).groupby(departures["resource"].to_numpy()).sum()
        frames.append(by_resource.rename_axis("resource").reset_index().assign(policy=policy))
    return pd.concat(frames).assign(proven=proven)


def _by_slot(legs: pd.DataFrame, departures: pd.DataFrame) -> pd.DataFrame:
    """A row per leg and dimension, with its slot, amount and part of the fare."""
    slots = departures[["resource", "day", "dimension"]].assign(slot=np.arange(len(departures)))
    legs = legs.merge(slots, on=["resource", "day"])
    dimensions = departures["dimension"].unique()
    amount = sum(
        legs["quantity" if name == UNITS else name] * (legs["dimension"] == name)
        for name in dimensions
    )
    return legs.assign(amount=amount, fare=legs["price"] * legs["quantity"] / len(dimensions))


def _in_booking_order(legs: pd.DataFrame, per_day: int) -> replay.Requests:
    """Bookings of one day have no recorded order, so a hash of their content shuffles them."""
    legs = legs.assign(
        booked=legs["day"] * per_day - legs["lead_time"],
        content=pd.util.hash_pandas_object(
            legs[["resource", "day", "lead_time", "fare", "amount", "cancel_lead"]], index=False
        )
        // 2**12,
    )
    grouped = legs.groupby("booking")
    legs = legs.assign(
        booked=grouped["booked"].transform("min"), content=grouped["content"].transform("sum")
    )
    legs = legs.sort_values(["booked", "content", "booking", "slot"])
    cancel_lead = legs["cancel_lead"].to_numpy(float)
    released = np.where(cancel_lead == 0, np.inf, legs["day"] * per_day - cancel_lead)
    columns = (legs[name].to_numpy() for name in ("slot", "amount", "lead_time", "fare", "booked"))
    return replay.Requests(pd.factorize(legs["booking"])[0], *columns, released)  # type: ignore[call-arg]


def _duals(expected: pd.DataFrame, capacity: Array) -> Array:
    expected = expected.sort_values(["slot", "fare", "amount"])
    product = pd.factorize(expected["booking"])[0]
    fare = np.bincount(product, expected["fare"])
    demand = np.bincount(product, expected["demand"]) / np.bincount(product)
    slot, amount = expected["slot"].to_numpy(), expected["amount"].to_numpy()
    return replay.deterministic_lp(product, slot, amount, fare, demand, capacity)[1]
