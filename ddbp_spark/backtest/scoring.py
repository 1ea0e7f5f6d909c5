"""Scores the policies on one self-contained set of real bookings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddbp_spark.backtest import baselines
from ddbp_spark.backtest.fixed_overbooking import fixed_policy
from ddbp_spark.backtest.market import Market, by_slot
from ddbp_spark.backtest.model_prices import model_policy
from ddbp_spark.backtest.policies import Policy, sell
from ddbp_spark.core.arrays import Array
from ddbp_spark.model.estimator import Estimator

POLICIES = ("first_come", "fixed_overbooking", "bid_prices", "deterministic_lp", "hindsight")


@dataclass(frozen=True)
class Learnt:
    """All that the policies take from the history before the day `cutoff`, but the LP's demand."""

    cutoff: int
    model: Estimator
    fixed_shares: Mapping[str, float] | None = None  # None without overbooking


def score(legs: pd.DataFrame, departures: pd.DataFrame, learnt: Learnt) -> pd.DataFrame:
    """`Market.outcome` for each `policy`, and whether hindsight is `proven` the best.

    The frames are as for `Market.of`. Legs with a `demand` are past bookings, moved onto these
    dates for the LP.
    """
    is_expected = legs["demand"].notna()
    market = Market.of(
        legs[~is_expected], departures, 24 if learnt.model.time_unit == "hour" else 1
    )
    sold, proven = decide(market, by_slot(legs[is_expected], departures), learnt)
    outcomes = (market.outcome(own).assign(policy=name) for name, own in sold.items())
    return pd.concat(outcomes).assign(proven=proven)


def decide(market: Market, expected: pd.DataFrame, learnt: Learnt) -> tuple[dict[str, Array], bool]:
    """The legs that each policy sells, and whether hindsight's are proven the best."""
    duals = _duals(expected, market.capacity).tolist()
    policies = {
        "first_come": Policy.fixed(baselines.first_come),
        "bid_prices": model_policy(market, learnt.model),
        "deterministic_lp": Policy.fixed(lambda slot, _, __, amount: duals[slot] * amount),
    }
    if learnt.fixed_shares is not None:
        policies["fixed_overbooking"] = fixed_policy(market, learnt.fixed_shares)
    sold = {name: sell(market, policy, learnt.cutoff) for name, policy in policies.items()}

    decided = sold["first_come"][market.requests.booked < market.start_of(learnt.cutoff)]
    allowance, denial = learnt.model.allowance, None
    if allowance and allowance.overbooking:
        costs = allowance.denied_costs(market.departures["resource"])
        denial = baselines.Denial(allowance.beyond(market.capacity), costs)
    best, proven = baselines.hindsight(market.requests, market.capacity, decided, denial)
    return sold | {"hindsight": best}, proven


def _duals(expected: pd.DataFrame, capacity: Array) -> Array:
    """Each slot's bid price under the LP, in which each expected booking is a product."""
    expected = expected.sort_values(["slot", "fare", "amount"])
    product = pd.factorize(expected["booking"])[0]
    fare = np.bincount(product, expected["fare"])
    demand = np.bincount(product, expected["demand"]) / np.bincount(product)
    slot, amount = expected["slot"].to_numpy(), expected["amount"].to_numpy()
    return baselines.deterministic_lp(product, slot, amount, fare, demand, capacity)[1]
