"""Scores the policies on one self-contained set of real bookings."""

import numpy as np
import pandas as pd

from ddbp_spark.backtest import baselines, replay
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
    best, proven = baselines.hindsight(requests, capacity)
    pricings: list[replay.Pricing] = [
        baselines.first_come,
        lambda slot, lead_time, left, amount: matrices[slot].total(lead_time, left, amount),
        lambda slot, lead_time, left, amount: duals[slot] * amount,
    ]
    outcomes = [*(replay.replay(requests, capacity, each) for each in pricings), best]

    # Load is counted in one dimension: units, or for cargo weight, which sorts after volume.
    counts_for_load = (departures["dimension"] == departures["dimension"].max()).to_numpy()
    frames = []
    for policy, sold in zip(POLICIES, outcomes, strict=True):
        earning = sold & requests.kept
        revenue = np.bincount(requests.slot, requests.fare * earning, len(capacity))
        used = np.bincount(requests.slot, requests.amount * earning, len(capacity))
        totals = {
            "revenue": revenue,
            "sold": used * counts_for_load,
            "capacity": capacity * counts_for_load,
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
    """The legs as requests, earliest booking first.

    Bookings of one day have no recorded order, so a hash of their content shuffles them.
    """
    facts = legs[["resource", "day", "lead_time", "fare", "amount", "cancel_lead"]]
    # Shortened, so that the sum over a booking's legs does not overflow.
    content = pd.util.hash_pandas_object(facts, index=False) // 2**12
    legs = legs.assign(booked=legs["day"] * per_day - legs["lead_time"], content=content)
    grouped = legs.groupby("booking")
    legs = legs.assign(
        booked=grouped["booked"].transform("min"), content=grouped["content"].transform("sum")
    )
    legs = legs.sort_values(["booked", "content", "booking", "slot"])
    cancel_lead = legs["cancel_lead"].to_numpy(float)
    released = np.where(cancel_lead == 0, np.inf, legs["day"] * per_day - cancel_lead)
    return replay.Requests(
        request=pd.factorize(legs["booking"])[0],
        slot=legs["slot"].to_numpy(),
        amount=legs["amount"].to_numpy(),
        lead_time=legs["lead_time"].to_numpy(),
        fare=legs["fare"].to_numpy(),
        booked=legs["booked"].to_numpy(),
        released=released,
    )


def _duals(expected: pd.DataFrame, capacity: Array) -> Array:
    """Each slot's bid price under the LP, in which each expected booking is a product."""
    expected = expected.sort_values(["slot", "fare", "amount"])
    product = pd.factorize(expected["booking"])[0]
    fare = np.bincount(product, expected["fare"])
    demand = np.bincount(product, expected["demand"]) / np.bincount(product)
    slot, amount = expected["slot"].to_numpy(), expected["amount"].to_numpy()
    return baselines.deterministic_lp(product, slot, amount, fare, demand, capacity)[1]
