"""The paper's Appendix B: expected marginal seat revenue, and its data-driven estimate."""

import numpy as np

from ddbp_spark.backtest.emsr import marginal_revenue
from ddbp_spark.core.arrays import Array, ranks
from ddbp_spark.core.observations import build_observations


def emsr(fare: float = 400, mean: float = 3, spread: float = 2, seats: int = 10) -> Array:
    """The marginal revenue of each seat, by default for the paper's Table 2."""
    return marginal_revenue(fare, mean, spread, np.arange(1, seats + 1))


def estimated_emsr(
    flights: int,
    rng: np.random.Generator,
    fare: float = 400,
    mean: float = 3,
    spread: float = 2,
    seats: int = 10,
) -> Array:
    """Algorithm 1 and a plain average. Demand is rounded down, so that seat s sells when the
    normal variable exceeds s, as in Table 2."""
    sold = np.floor(rng.normal(mean, spread, flights)).clip(0).astype(int)
    flight = np.arange(flights).repeat(sold)
    ones = np.ones(len(flight), int)
    found = build_observations(
        departure=flight,
        lead_time=np.zeros_like(ones),
        price=ones * fare,
        quantity=ones,
        capacity=np.full(flights, seats),
        dcps=[0],
    )
    return np.bincount(ranks(found.lengths[0]), found.prices, seats) / flights
