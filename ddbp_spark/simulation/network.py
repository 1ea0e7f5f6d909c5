"""The network study: sell a history, learn from it, and score on fresh requests."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ddbp_spark.backtest.replay import deterministic_lp
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.config.study import Network
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.completion import Legs
from ddbp_spark.core.matrix import BidPriceMatrix, interpolate
from ddbp_spark.simulation.learning import History
from ddbp_spark.simulation.scores import compare
from ddbp_spark.simulation.topaloglu import Problem

NO_REQUEST = -1
_BOTH = "corrected_displaced"


def draw_requests(problem: Problem, departures: int, rng: np.random.Generator) -> Array:
    """The product asked for, as `(period, departure)`."""
    cumulative = problem.probability.cumsum(axis=1)
    drawn = np.stack(
        [np.searchsorted(row, rng.random(departures), side="right") for row in cumulative]
    )
    return np.where(drawn < len(problem.fare), drawn, NO_REQUEST)


def bid_table(problem: Problem, matrices: list[BidPriceMatrix]) -> Array:
    """`(period, leg, remaining capacity)`. A request is the only one in its period, so it faces
    the bid prices of the next period."""
    lead_times = np.arange(len(problem.probability))[::-1] - 1
    table = np.zeros((len(lead_times), len(matrices), problem.capacity.max() + 1))
    for leg, matrix in enumerate(matrices):
        table[:, leg, 1 : problem.capacity[leg] + 1] = interpolate(
            matrix.values, matrix.lead_times, lead_times
        )
    return table


def sell_network(problem: Problem, requests: Array, bids: Array | None = None) -> Array:
    """Which requests are accepted. With no `bids`, first come, first served."""
    remaining = np.tile(problem.capacity, (requests.shape[1], 1))
    sold, legs = np.zeros(requests.shape, bool), np.arange(len(problem.capacity))
    for period, product in enumerate(requests):
        needs = problem.uses[product]
        sold[period] = (product != NO_REQUEST) & (remaining >= needs).all(axis=1)
        if bids is not None:
            cost = (bids[period, legs, remaining] * needs).sum(axis=1)
            sold[period] &= problem.fare[product] >= cost - 1e-9
        remaining -= needs * sold[period, :, None]
    return sold


def as_history(problem: Problem, requests: Array, sold: Array) -> History:
    """The sales as bookings, prorated equally. The fare class is not recorded."""
    period, day = np.nonzero(sold)
    product = requests[period, day]
    booking, leg = np.nonzero(problem.uses[product])
    itinerary = np.unique(problem.uses, axis=0, return_inverse=True)[1].ravel()
    share = problem.fare / problem.uses.sum(axis=1)
    lead_time = len(requests) - 1 - period
    legs = Legs(
        itinerary[product][booking],
        booking,
        leg,
        day[booking],
        lead_time[booking],
        share[product][booking],
        np.ones(len(leg), int),
    )
    return History(legs, problem.capacity, requests.shape[1])


def lp_bound(problem: Problem) -> tuple[float, Array]:
    """The deterministic LP on the true probabilities: its bound and its bid prices."""
    product, leg = np.nonzero(problem.uses)
    demand = problem.probability.sum(axis=0)
    return deterministic_lp(product, leg, np.ones(len(leg)), problem.fare, demand, problem.capacity)


def run_problem(study: Network, problem: Problem, seed: int) -> Iterator[dict[str, Any]]:
    rng = np.random.default_rng([seed, 3, zlib.crc32(problem.name.encode())])
    fresh = draw_requests(problem, study.test_departures, rng)
    bound, duals = lp_bound(problem)
    static = np.broadcast_to(duals[:, None], (len(fresh), len(duals), problem.capacity.max() + 1))
    reference = np.full(study.test_departures, problem.published_revenue or bound)
    against = "rev_LR" if problem.published_revenue else "the LP bound"

    def row(policy: str, bids: Array | None, number: int = 0) -> dict[str, Any]:
        sold = sell_network(problem, fresh, bids)
        load = problem.uses[fresh[sold]].sum() / problem.capacity.sum() / study.test_departures
        scores = compare(policy, (problem.fare[fresh] * sold).sum(axis=0), reference, load, None)
        return scores | {"study": "network", "round": number, "lp_bound": bound, "detail": against}

    def learnt(history: History) -> Array:
        return bid_table(problem, history.matrices(history.learn(ModelSettings(seed=seed))))

    yield row("first_come", None)
    yield row("deterministic_lp", static)
    seller, bids = problem, static if study.history_policy == "deterministic_lp" else None
    if study.history_policy == "unconstrained":
        seller = replace(problem, capacity=problem.capacity * 0 + len(fresh))
    periods: list[tuple[Array, Array]] = []
    for number in range(study.rounds + 1):
        requests = draw_requests(problem, study.departures, rng)
        periods = [
            *(periods if study.keep_history else []),
            (requests, sell_network(seller, requests, bids)),
        ]
        history = as_history(problem, *map(np.hstack, zip(*periods, strict=True)))
        corrected = history.completed(seed) if seller is problem else history
        if study.each_step and not number:
            yield row("uncorrected", learnt(history))
            yield row("displaced", learnt(history.displaced()))
            yield row("corrected", learnt(corrected))
        seller, bids = problem, learnt(corrected.displaced())
        yield row(_BOTH, bids, number)
