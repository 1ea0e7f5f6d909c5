"""The network study: sell a history, learn from it, and score on fresh requests."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddbp_spark.backtest.baselines import deterministic_lp
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.config.study import Network
from ddbp_spark.core.acceptance import accepts, fits
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.itinerary import Legs
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.core.refusals import PriceLog
from ddbp_spark.simulation.learning import SalesRecord
from ddbp_spark.simulation.scores import compare
from ddbp_spark.simulation.topaloglu import Problem

NO_REQUEST = -1


@dataclass(frozen=True)
class Arrivals:
    """At most one in each period. The arrays are `(period, departure)`."""

    product: Array
    fare: Array


@dataclass(frozen=True)
class Sales:
    requests: Arrivals
    sold: Array  # (period, departure)
    bid_prices: Array  # (period, departure, leg): those in force

    @property
    def revenue(self) -> Array:
        """By departure."""
        return (self.requests.fare * self.sold).sum(axis=0)

    @classmethod
    def concatenate(cls, parts: list["Sales"]) -> "Sales":
        """One history, of all the parts' departures."""
        arrays = ((s.requests.product, s.requests.fare, s.sold, s.bid_prices) for s in parts)
        product, fare, sold, bid_prices = map(np.hstack, zip(*arrays, strict=True))
        return cls(Arrivals(product, fare), sold, bid_prices)


def draw_requests(
    problem: Problem, departures: int, rng: np.random.Generator, fare_spread: float = 0.0
) -> Arrivals:
    """Fares lie evenly around the product's, up to `fare_spread` of it away."""
    cumulative = problem.probability.cumsum(axis=1)
    drawn = np.stack(
        [np.searchsorted(row, rng.random(departures), side="right") for row in cumulative]
    )
    product = np.where(drawn < len(problem.fare), drawn, NO_REQUEST)
    spread = rng.uniform(-fare_spread, fare_spread, product.shape) if fare_spread else 0
    return Arrivals(product, problem.fare[product] * (1 + spread))


def lead_times(problem: Problem, periods_per_day: int = 1) -> Array:
    """That of each period, in days."""
    return np.arange(len(problem.probability))[::-1] // periods_per_day


def bid_table(problem: Problem, matrices: list[BidPriceMatrix], periods_per_day: int = 1) -> Array:
    """The legs' bid prices as `(period, leg, remaining capacity)`, as a look-up gives them."""
    lead_time = lead_times(problem, periods_per_day)
    table = np.zeros((len(lead_time), len(matrices), problem.capacity.max() + 1))
    for leg, matrix in enumerate(matrices):
        remaining = np.arange(problem.capacity[leg] + 1)
        table[:, leg, remaining] = matrix.at(lead_time[:, None], remaining)
    return table


def sell_network(problem: Problem, requests: Arrivals, bids: Array | None = None) -> Sales:
    """With no `bids`, first come, first served."""
    periods, departures = requests.product.shape
    remaining, legs = np.tile(problem.capacity, (departures, 1)), np.arange(len(problem.capacity))
    sold = np.zeros((periods, departures), bool)
    in_force = np.zeros((periods, departures, len(legs)))
    for period, product in enumerate(requests.product):
        needs = problem.uses[product]
        if bids is not None:
            in_force[period] = bids[period, legs, remaining]
        bid_price = np.where(needs > 0, in_force[period], 0).sum(axis=1)
        sold[period] = (product != NO_REQUEST) & fits(needs, remaining).all(axis=1)
        sold[period] &= accepts(requests.fare[period], bid_price)
        remaining -= needs * sold[period, :, None]
    return Sales(requests, sold, in_force)


def as_sales_record(problem: Problem, sales: Sales, periods_per_day: int = 1) -> SalesRecord:
    """The sales as bookings, prorated equally, with no fare class. Its logs have the bid prices
    at the start of each day."""
    period, day = np.nonzero(sales.sold)
    product, lead_time = sales.requests.product[period, day], lead_times(problem, periods_per_day)
    booking, leg = np.nonzero(problem.uses[product])
    itinerary = np.unique(problem.uses, axis=0, return_inverse=True)[1].ravel()
    share = sales.requests.fare[period, day] / problem.uses.sum(axis=1)[product]
    legs = Legs(
        itinerary=itinerary[product][booking],
        booking=booking,
        resource=leg,
        day=day[booking],
        lead_time=lead_time[period][booking],
        price=share[booking],
        quantity=np.ones(len(leg), int),
    )
    days = sales.sold.shape[1]
    logged, first_period = np.unique(lead_time, return_index=True)
    when = np.tile(np.arange(days), len(logged)), logged.repeat(days)
    by_leg = sales.bid_prices[first_period].reshape(-1, len(problem.capacity)).T
    logs = [PriceLog.of(*when, prices) for prices in by_leg]
    return SalesRecord(legs, problem.capacity, days, logs=logs)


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
    per_day, spread = study.periods_per_day, study.fare_spread
    fresh = draw_requests(problem, study.test_departures, rng, spread)
    periods, legs = len(problem.probability), len(problem.capacity)
    bound, duals = lp_bound(problem)
    lp_bids = np.broadcast_to(duals[:, None], (periods, legs, problem.capacity.max() + 1))
    reference = np.full(study.test_departures, problem.published_revenue or bound)
    against = "rev_LR" if problem.published_revenue else "the LP bound"

    def row(policy: str, bids: Array | None, number: int = 0) -> dict[str, Any]:
        sales = sell_network(problem, fresh, bids)
        units = problem.uses[fresh.product[sales.sold]].sum()
        load = units / problem.capacity.sum() / study.test_departures
        scores = compare(policy, sales.revenue, reference, load, None)
        return scores | {"study": "network", "round": number, "lp_bound": bound, "detail": against}

    def learnt(record: SalesRecord) -> Array:
        return bid_table(problem, record.matrices(record.learn(ModelSettings(seed=seed))), per_day)

    yield row("first_come", None)
    yield row("deterministic_lp", lp_bids)
    never_full = replace(problem, capacity=np.full(legs, periods))
    bids = lp_bids if study.history_policy == "deterministic_lp" else None
    history: list[Sales] = []
    for number in range(study.rounds + 1):
        unconstrained = number == 0 and study.history_policy == "unconstrained"
        asked = draw_requests(problem, study.departures, rng, spread)
        sales = sell_network(never_full if unconstrained else problem, asked, bids)
        history = [*history, sales] if study.keep_history else [sales]
        record = as_sales_record(problem, Sales.concatenate(history), per_day)
        if not study.availability:
            record = replace(record, logs=())
        corrected = record if unconstrained else record.completed(seed)
        if study.each_step and number == 0:
            yield row("uncorrected", learnt(record))
            yield row("displaced", learnt(record.displaced()))
            yield row("corrected", learnt(corrected))
        bids = learnt(corrected.displaced())
        yield row("corrected_displaced", bids, number)
