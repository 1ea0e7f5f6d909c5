"""The network study: sell a history, learn from it, and score on fresh requests."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ddbp_spark.backtest.baselines import deterministic_lp
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.config.study import Network
from ddbp_spark.core.acceptance import accepts, fits
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.completion import Legs
from ddbp_spark.core.matrix import BidPriceMatrix, interpolate
from ddbp_spark.simulation.learning import SalesRecord
from ddbp_spark.simulation.scores import compare
from ddbp_spark.simulation.topaloglu import Problem

NO_REQUEST = -1


def draw_requests(problem: Problem, departures: int, rng: np.random.Generator) -> Array:
    """The product asked for, as `(period, departure)`."""
    cumulative = problem.probability.cumsum(axis=1)
    drawn = np.stack(
        [np.searchsorted(row, rng.random(departures), side="right") for row in cumulative]
    )
    return np.where(drawn < len(problem.fare), drawn, NO_REQUEST)


def bid_table(problem: Problem, matrices: list[BidPriceMatrix]) -> Array:
    """The legs' bid prices as `(period, leg, remaining capacity)`.

    A request is the only one in its period, so it faces the bid prices of the next period.
    """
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
        sold[period] = (product != NO_REQUEST) & fits(needs, remaining).all(axis=1)
        if bids is not None:
            bid_price = (bids[period, legs, remaining] * needs).sum(axis=1)
            sold[period] &= accepts(problem.fare[product], bid_price)
        remaining -= needs * sold[period, :, None]
    return sold


def as_sales_record(problem: Problem, requests: Array, sold: Array) -> SalesRecord:
    """The sales as bookings, prorated equally. The fare class is not recorded."""
    period, day = np.nonzero(sold)
    product = requests[period, day]
    booking, leg = np.nonzero(problem.uses[product])
    itinerary = np.unique(problem.uses, axis=0, return_inverse=True)[1].ravel()
    share = problem.fare / problem.uses.sum(axis=1)
    lead_time = len(requests) - 1 - period
    legs = Legs(
        itinerary=itinerary[product][booking],
        booking=booking,
        resource=leg,
        day=day[booking],
        lead_time=lead_time[booking],
        price=share[product][booking],
        quantity=np.ones(len(leg), int),
    )
    return SalesRecord(legs, problem.capacity, requests.shape[1])


def lp_bound(problem: Problem) -> tuple[float, Array]:
    """The deterministic LP on the true probabilities: its bound and its bid prices."""
    product, leg = np.nonzero(problem.uses)
    demand = problem.probability.sum(axis=0)
    return deterministic_lp(product, leg, np.ones(len(leg)), problem.fare, demand, problem.capacity)


def run_problem(study: Network, problem: Problem, seed: int) -> Iterator[dict[str, Any]]:
    """A row of results for each baseline, and for the bid prices learnt in each round.

    Round 0 learns from sales under `study.history_policy`. Each later round sells under the
    prices of the round before. All are scored on the same fresh requests.
    """
    rng = np.random.default_rng([seed, 3, zlib.crc32(problem.name.encode())])
    fresh = draw_requests(problem, study.test_departures, rng)
    periods, legs = len(fresh), len(problem.capacity)
    bound, duals = lp_bound(problem)
    lp_bids = np.broadcast_to(duals[:, None], (periods, legs, problem.capacity.max() + 1))
    reference = np.full(study.test_departures, problem.published_revenue or bound)
    against = "rev_LR" if problem.published_revenue else "the LP bound"

    def row(policy: str, bids: Array | None, number: int = 0) -> dict[str, Any]:
        sold = sell_network(problem, fresh, bids)
        load = problem.uses[fresh[sold]].sum() / problem.capacity.sum() / study.test_departures
        revenue = (problem.fare[fresh] * sold).sum(axis=0)
        scores = compare(policy, revenue, reference, load, None)
        return scores | {"study": "network", "round": number, "lp_bound": bound, "detail": against}

    def learnt(record: SalesRecord) -> Array:
        return bid_table(problem, record.matrices(record.learn(ModelSettings(seed=seed))))

    yield row("first_come", None)
    yield row("deterministic_lp", lp_bids)
    never_full = replace(problem, capacity=np.full(legs, periods))
    bids = lp_bids if study.history_policy == "deterministic_lp" else None
    asked: list[Array] = []
    sold: list[Array] = []
    for number in range(study.rounds + 1):
        unconstrained = number == 0 and study.history_policy == "unconstrained"
        if not study.keep_history:
            asked, sold = [], []
        asked.append(draw_requests(problem, study.departures, rng))
        sold.append(sell_network(never_full if unconstrained else problem, asked[-1], bids))
        record = as_sales_record(problem, np.hstack(asked), np.hstack(sold))
        corrected = record if unconstrained else record.completed(seed)
        if study.each_step and number == 0:
            yield row("uncorrected", learnt(record))
            yield row("displaced", learnt(record.displaced()))
            yield row("corrected", learnt(corrected))
        bids = learnt(corrected.displaced())
        yield row("corrected_displaced", bids, number)
