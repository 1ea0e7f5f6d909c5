"""Cargo markets whose refused requests are known, sold first come, first served."""

import numpy as np

from ddbp_spark.core.room.timeline import Loads

HOLD = np.array([5_000.0, 30.0])
SIZES = {
    "lognormal": lambda rng, n: 200 * rng.lognormal(-0.32, 0.8, n),
    "gamma": lambda rng, n: rng.gamma(1.5, 200 / 1.5, n),
    "pareto": lambda rng, n: np.minimum(80 * (1 + rng.pareto(1.6, n)), 2_500),
    "pallets": lambda rng, n: rng.choice([100.0, 200, 500], n, p=[0.45, 0.4, 0.15]),
}
CURVES = {
    "late": lambda rng, n: rng.gamma(1.5, 30, n),
    "even": lambda rng, n: rng.uniform(0, 168, n),
    "early": lambda rng, n: 6 + rng.triangular(0, 200, 240, n),
}


def market(
    seed=0,
    *,
    flights=150,
    demand=1.4,
    sizes="lognormal",
    curve="late",
    discount=0.0,  # the rate per kg falls with the weight to this power
    dimensions=2,
    hours=1,  # in a unit of time
    holds=(1.0,),
    cancelled=0.0,
    limit=1.0,
    season=0.0,  # how far demand swings; rates swing half as far
    allotments=(),  # shares of the hold that are each taken once, before most other shipments
    large_early=0.0,
):
    """All requests, and which of them were taken."""
    rng = np.random.default_rng(seed)
    swing = season * np.sin(np.arange(flights) / 7 * 2 * np.pi + np.arange(flights) / 30)
    flight = np.arange(flights).repeat(rng.poisson(demand * (1 + swing) * HOLD[0] / 200))
    kg = SIZES[sizes](rng, len(flight))
    time = CURVES[curve](rng, len(flight)) * (kg / 200) ** large_early
    spot = len(flight)
    for allotment in allotments:
        flight = np.append(flight, np.arange(flights))
        kg = np.append(kg, np.full(flights, allotment * HOLD[0]))
        time = np.append(time, rng.uniform(120, 300, flights))
    order = np.lexsort((-time, flight))
    flight, kg, time, count = flight[order], kg[order], time[order], len(order)
    m3 = kg / np.where(order >= spot, 190, rng.lognormal(np.log(190), 0.3, count))
    rate = rng.lognormal(1, 0.3, count) * (1 + 0.5 * np.exp(-time / 36)) * (1 + swing[flight] / 2)
    revenue = rate * np.maximum(kg, 167 * m3) * (kg / 200) ** -discount
    freed = np.where(rng.random(count) < cancelled, time * rng.random(count), -1.0)
    size = np.stack((kg, m3))[:dimensions]
    capacity = np.outer(HOLD[:dimensions], rng.choice(holds, flights))

    taken = np.zeros(count, bool)
    for row, first in enumerate(np.searchsorted(flight, flight)):
        earlier = slice(first, row)
        held = size[:, earlier] @ (taken[earlier] & (freed[earlier] < time[row]))
        taken[row] = (held + size[:, row] <= limit * capacity[:, flight[row]]).all()
    lead_time, cancel_lead = (time // hours).astype(int), (freed // hours).astype(int)
    days = 20_000 + np.arange(flights)
    return Loads(days, capacity, flight, lead_time, cancel_lead, revenue, size), taken
