"""The baseline and robustness studies of the paper's section 4."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ddbp_spark.config.main_job import Feedback, ModelSettings
from ddbp_spark.config.study import SingleLeg
from ddbp_spark.core.itinerary import Legs
from ddbp_spark.core.matrix import BidPriceMatrix, interpolate
from ddbp_spark.model.feedback import feedback_settings
from ddbp_spark.simulation.demand import Demand, by_day
from ddbp_spark.simulation.dp import optimal_bid_prices, policy_value
from ddbp_spark.simulation.learning import SalesRecord
from ddbp_spark.simulation.scores import compare
from ddbp_spark.simulation.selling import Sales, sell

FIGURE_LAMBDA = 3.4


def demand_of(case: SingleLeg, arrival_rate: float) -> Demand:
    """The case's demand at one arrival rate, the paper's lambda.

    In the `literal` setting that is arrivals a day. In the `calibrated` one, arrivals per seat.
    """
    curve, alpha, p0 = (by_day(v, case.horizon) for v in (case.arrival_curve, case.alpha, case.p0))
    total = arrival_rate * (case.horizon if case.setting == "literal" else case.capacity)
    return Demand(total * curve / curve.sum(), alpha, p0, case.willingness_shape)


def paper_dcps(case: SingleLeg) -> list[int]:
    """The paper's ten evenly spaced DCPs: 299, 269, ..., 29 for a horizon of 300 days."""
    return [round(case.horizon * tenth / 10) - 1 for tenth in range(10, 0, -1)]


def sold_history(case: SingleLeg, arrival_rate: float, rng: np.random.Generator) -> SalesRecord:
    """Flights sold under the optimal policy, as in the paper."""
    demand = demand_of(case, arrival_rate)
    optimum = optimal_bid_prices(demand, case.capacity)
    sales = sell(demand.draw(case.flights, rng), demand, optimum, dp=True)
    count = len(sales.price)
    legs = Legs(
        itinerary=np.zeros(count, int),
        booking=np.arange(count),
        resource=np.zeros(count, int),
        day=sales.flight,
        lead_time=sales.lead_time,
        price=sales.price,
        quantity=np.ones(count, int),
    )
    return SalesRecord(legs, np.array([case.capacity]), case.flights)


def learn_policies(case: SingleLeg, history: SalesRecord, seed: int) -> dict[str, BidPriceMatrix]:
    """The bid prices of each of the case's policies.

    Each sees the history, and `feedback` also the pricing rule's alpha. None sees the arrival rate.
    """
    models, default = {}, ModelSettings(seed=seed)
    if "paper" in case.policies:
        models["paper"] = history.learn(ModelSettings(kind="paper", seed=seed), paper_dcps(case))
    if {"monotone", "feedback"} & set(case.policies):
        models["monotone"] = history.learn(default)
        feedback = feedback_settings(Feedback(alpha=case.alpha, shock=case.shock))
        models["feedback"] = replace(models["monotone"], feedback=feedback)
    if "corrected" in case.policies:
        models["corrected"] = history.completed(seed).learn(default)
    zero = BidPriceMatrix(np.array([0]), np.zeros((1, case.capacity)))
    return {n: zero if n == "zero" else history.matrices(models[n])[0] for n in case.policies}


def run_scenario(case: SingleLeg, seed: int, scenario: int) -> Iterator[dict[str, Any]]:
    """Train once; then score on the same demand, and on each shock that is paired with it."""
    rng = np.random.default_rng([seed, 0, scenario])
    trained_on = rng.uniform(*case.lambda_train)
    history = sold_history(case, trained_on, rng)
    policies = learn_policies(case, history, seed=int(rng.integers(2**32)))
    for row in _score(case, trained_on, case.flights, policies, None, rng):
        yield row | {"study": "baseline", "scenario": scenario, "lambda_train": trained_on}

    stale = optimal_bid_prices(demand_of(case, trained_on), case.capacity)
    for pair in range(scenario, case.pairs, case.scenarios):
        rng = np.random.default_rng([seed, 1, pair])
        tested_on = rng.uniform(*case.lambda_test)
        for row in _score(case, tested_on, case.pair_flights, policies, stale, rng):
            yield row | {"study": "robustness", "scenario": pair, "lambda_train": trained_on}


def _score(
    case: SingleLeg,
    arrival_rate: float,
    flights: int,
    policies: dict[str, BidPriceMatrix],
    stale: BidPriceMatrix | None,
    rng: np.random.Generator,
) -> Iterator[dict[str, Any]]:
    """A row for the optimum, the `stale` optimum and each policy, on the same customers."""
    demand = demand_of(case, arrival_rate)
    customers, optimum = demand.draw(flights, rng), optimal_bid_prices(demand, case.capacity)
    best = sell(customers, demand, optimum, dp=True)

    def row(policy: str, sales: Sales, exact: float | None) -> dict[str, Any]:
        return compare(policy, sales.revenue, best.revenue, sales.load_factor, best.load_factor) | {
            "lambda_test": arrival_rate,
            "exact_gap": None if exact is None else exact / optimum.values[0].sum() - 1,
        }

    yield row("optimal", best, optimum.values[0].sum())
    if stale is not None:
        yield row("misspecified_dp", sell(customers, demand, stale, dp=True), None)
    for name, matrix in policies.items():
        yield row(name, sell(customers, demand, matrix), policy_value(demand, matrix))


def curves_for_figure(case: SingleLeg, seed: int) -> Iterator[dict[str, Any]]:
    """Figure 4's data: observations, estimates and optimal bid prices at three lead times."""
    history = sold_history(case, FIGURE_LAMBDA, np.random.default_rng([seed, 2]))
    matrices = learn_policies(case, history, seed)
    matrices["optimal"] = optimal_bid_prices(demand_of(case, FIGURE_LAMBDA), case.capacity)
    lead_times = [case.horizon - 1, case.horizon // 2 - 1, max(case.horizon // 30 - 1, 0)]
    observed = history.observe(lead_times)[0]
    runs = np.split(observed.prices.round(1), observed.offsets[1:-1])
    panels = [
        {
            "lead_time": lead_time,
            "observations": [
                run.tolist() for run in runs[row * case.flights :][: min(case.flights, 300)]
            ],
            "curves": {
                name: interpolate(each.values, each.lead_times, np.array([lead_time]))[0].tolist()
                for name, each in matrices.items()
                if name in ("paper", "feedback", "optimal")
            },
        }
        for row, lead_time in enumerate(lead_times)
    ]
    yield {"study": "curves", "detail": json.dumps(panels)}
