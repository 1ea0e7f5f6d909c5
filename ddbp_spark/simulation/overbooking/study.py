"""The overbooking study: sell a history, learn from it, and score on fresh requests."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ddbp_spark.config.live_book import Overbooking
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.config.study import OverbookedLeg
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.itinerary import Legs
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.simulation.learning import Cancelled, SalesRecord
from ddbp_spark.simulation.overbooking.exact import exact_outcome, optimum
from ddbp_spark.simulation.overbooking.leg import Leg
from ddbp_spark.simulation.overbooking.selling import Seller, first_come
from ddbp_spark.simulation.scores import compare


def sold_history(past: Seller, limit: int | None) -> SalesRecord:
    """What first come, first served sold under a limit on the units held. With none, all."""
    requests = past.requests
    count = len(requests.time)
    sold = np.ones(count, bool) if limit is None else past.sold(first_come(limit))
    legs = Legs(
        itinerary=np.zeros(count, int),
        booking=np.arange(count),
        resource=np.zeros(count, int),
        day=requests.departure,
        lead_time=requests.time.astype(int),
        price=requests.fare,
        quantity=np.ones(count, int),
    )
    gone = sold & ~requests.shows
    # A no-show is recorded as a cancellation at lead time 0.
    cancelled = Cancelled(legs.take(gone), requests.cancel_time[gone].clip(0).astype(int))
    capacity = np.array([past.leg.capacity])
    return SalesRecord(legs.take(sold & requests.shows), capacity, requests.departures, cancelled)


def history_limit(case: OverbookedLeg, tuned_limit: int) -> int | None:
    """The most units that the case's history held."""
    limits = {"all_requests": None, "to_capacity": case.capacity, "to_allowance": tuned_limit}
    return limits[case.history]


def learn_policies(case: OverbookedLeg, history: SalesRecord, seed: int) -> dict[str, Array]:
    """Our three policies, for a departure that goes on sale just after the history."""
    settings = ModelSettings(seed=seed)
    is_corrected = case.sellout_correction and case.history != "all_requests"
    demand = history.completed(seed) if is_corrected else history
    model = demand.learn(settings, history.default_dcps())
    overbooking = Overbooking(denied_cost=case.denied_cost, max_share=case.max_share)
    models = {
        "plain": model,
        "cancellations": replace(model, allowance=history.allowance(settings, None)),
        "overbooking": replace(model, allowance=history.allowance(settings, overbooking)),
    }
    return {
        name: as_policy(history.matrices(each, case.horizon)[0], case.horizon)
        for name, each in models.items()
    }


def as_policy(matrix: BidPriceMatrix, horizon: int) -> Array:
    """The look-up's price for each lead time and number of units held."""
    lead_time, held = np.indices((horizon, matrix.values.shape[1]))
    return matrix.at(lead_time, matrix.values.shape[1] - matrix.beyond - held)


def run_overbooking(case: OverbookedLeg, seed: int, scenario: int) -> Iterator[dict[str, Any]]:
    """A row of results for the optimum and for each policy, on the same fresh requests."""
    rng = np.random.default_rng([seed, 7, scenario])
    factor = rng.uniform(*case.demand_factor)
    leg = Leg.of(case, factor)
    past = Seller(leg, leg.draw(case.flights, rng))
    tuned_limit = past.best_fixed_limit()
    history = sold_history(past, history_limit(case, tuned_limit))
    best_value, best_policy = optimum(leg)
    policies = {
        "optimal": best_policy,
        **learn_policies(case, history, int(rng.integers(2**32))),
        "first_come": first_come(leg.capacity),
        "fixed_allowance": first_come(tuned_limit),
    }

    fresh = Seller(leg, leg.draw(case.test_flights, rng))
    best = fresh.outcome(best_policy)
    for name, policy in policies.items():
        own = fresh.outcome(policy)
        exact = best_value if name == "optimal" else exact_outcome(leg, policy).revenue.item()
        yield compare(name, own.revenue, best.revenue, own.load_factor, best.load_factor) | {
            "study": "overbooking",
            "scenario": scenario,
            "lambda_train": factor,
            "lambda_test": factor,
            "exact_gap": exact / best_value - 1,
            "denied_share": own.denied_share,
            "authorised": policy.shape[1],
            "detail": case.history,
        }
