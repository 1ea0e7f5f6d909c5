"""Scores the policies on one self-contained set of real bookings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from ddbp_spark.backtest import baselines
from ddbp_spark.backtest.emsr import EmsrB
from ddbp_spark.backtest.fixed_overbooking import fixed_policy
from ddbp_spark.backtest.lp import NightlyLp
from ddbp_spark.backtest.market import Market, by_slot
from ddbp_spark.backtest.model_prices import model_policy
from ddbp_spark.backtest.netting import Control, netted_policy
from ddbp_spark.backtest.policies import Policy, in_turn, sell
from ddbp_spark.backtest.present import PRESENT_PRICE, present_pricing
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.lead_times import units_per_day
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS

POLICIES = (
    *("first_come", "fixed_overbooking", "present_system", "bid_prices"),
    *("deterministic_lp", "emsr_b", "hindsight"),
)


@dataclass(frozen=True)
class Learnt:
    """All that the policies take from the history, but the demand that they expect."""

    cutoff: int
    models: Mapping[int, Estimator]  # by the day from which each is in force; the first is `cutoff`
    fixed_shares: Mapping[str, float] | None = None  # None without overbooking

    @property
    def first_model(self) -> Estimator:
        return self.models[self.cutoff]


def score(legs: pd.DataFrame, departures: pd.DataFrame, learnt: Learnt) -> pd.DataFrame:
    """`Market.outcome` for each `policy` and `week`, and whether hindsight is `proven` the best.

    The frames are as for `Market.of`, and the departures have a `week`. Legs with a `demand` are
    those of `forecast`, as it was `learnt_on` one of the models' days.
    """
    is_expected = legs["demand"].notna()
    per_day = units_per_day(learnt.first_model.time_unit)
    market = Market.of(legs[~is_expected], departures, per_day)
    sold, proven = decide(market, by_slot(legs[is_expected], departures), learnt)
    outcomes = (market.outcome(own, ["week"]).assign(policy=name) for name, own in sold.items())
    return pd.concat(outcomes).assign(proven=proven)


def decide(market: Market, expected: pd.DataFrame, learnt: Learnt) -> tuple[dict[str, Array], bool]:
    """The legs that each policy sells, and whether hindsight's are proven the best."""
    policies = _policies(market, expected, learnt)
    sold = {name: sell(market, policy, learnt.cutoff) for name, policy in policies.items()}

    decided = sold["first_come"][market.requests.booked < market.start_of(learnt.cutoff)]
    allowance, denial = learnt.first_model.allowance, None
    if allowance and allowance.overbooking:
        costs = allowance.denied_costs(market.departures["resource"])
        denial = baselines.Denial(allowance.beyond(market.capacity), costs)
    best, proven = baselines.hindsight(market.requests, market.capacity, decided, denial)
    return sold | {"hindsight": best}, proven


def _policies(market: Market, expected: pd.DataFrame, learnt: Learnt) -> dict[str, Policy]:
    models, days = learnt.models, sorted(learnt.models)

    def textbook(control: Callable[[Market, pd.DataFrame], Control]) -> Policy:
        def from_day(day: int) -> Policy:
            own = control(market, expected[expected["learnt_on"] == day])
            return netted_policy(market, own, models[day].allowance)

        return in_turn(days, from_day)

    policies = {
        "first_come": Policy.fixed(baselines.first_come),
        "bid_prices": in_turn(days, lambda day: model_policy(market, models[day])),
        "deterministic_lp": textbook(NightlyLp),
    }
    if (market.departures["dimension"] == UNITS).all():
        policies["emsr_b"] = textbook(EmsrB)
    beyond = None
    if learnt.fixed_shares is not None:
        policies["fixed_overbooking"] = fixed_policy(market, learnt.fixed_shares)
        beyond = policies["fixed_overbooking"].beyond
    if PRESENT_PRICE in market.legs:
        policies["present_system"] = Policy.fixed(present_pricing(market), beyond)
    return policies
