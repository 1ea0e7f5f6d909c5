"""What a shipment would have paid at another lead time, on another departure."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.room.arrivals import band_of
from ddbp_spark.core.room.timeline import Loads

_BENDS = (0.05, 0.25, 0.5, 0.75)  # quantiles; close at the small end, where minimum charges lie
_ROUNDS = 4


@dataclass(frozen=True)
class Rates:
    """Log revenue as a sum: of the size, the band of lead times, and the departure.

    Small shipments often pay more per kilogram, and late ones are small because nothing else
    fitted. So a late rate is only ever compared with the earlier rates of that size.
    """

    edges: Array  # of the bands
    least: Array  # (dimension,): stands in for a size of zero
    bends: Array  # (bend, measure)
    slopes: Array  # a step into each band, and then the terms of size
    variance_ratio: float  # between departures, over within them

    @classmethod
    def learn(cls, seen: Loads, edges: Array) -> Self:
        least = np.array([size[size > 0].min(initial=size.max() or 1) for size in seen.size])
        bends = np.quantile(_measures(seen.size, least), _BENDS, axis=1)
        paid = seen.take(seen.revenue > 0)
        terms, worth = _terms(paid, edges, least, bends), np.log(paid.revenue)
        # A step costs as much as one shipment's miss, so a band with none keeps the level before.
        penalty = np.full(terms.shape[1], 1e-3)
        penalty[1 : len(edges) - 1] = 1
        solver = np.linalg.solve(terms.T @ terms + np.diag(penalty), terms.T)
        level = np.zeros(len(seen.day))
        for _ in range(_ROUNDS):
            slopes = solver @ (worth - level[paid.departure])
            ratio = _variance_ratio(paid.departure, worth - terms @ slopes)
            found = cls(edges, least, bends, slopes, ratio)
            level = found.of_departures(seen)
        return found

    def of_bands(self) -> Array:
        return np.cumsum(self.slopes[: len(self.edges) - 1])

    def of_departures(self, standing: Loads) -> Array:
        """`(departure,)`: its shipments' mean miss, as far as that is more than chance."""
        paid, count = standing.take(standing.revenue > 0), len(standing.day)
        miss = np.log(paid.revenue) - _terms(paid, self.edges, self.least, self.bends) @ self.slopes
        total, number = (np.bincount(paid.departure, each, count) for each in (miss, None))
        level: Array = self.variance_ratio * total / (1 + self.variance_ratio * number)
        return level


def _measures(size: Array, least: Array) -> Array:
    """The log of each size and, of two, of their ratio: bulky cargo is charged by its volume."""
    logs = np.log(np.maximum(size, least[:, None]))
    return np.vstack((logs, np.diff(logs, axis=0)))


def _terms(loads: Loads, edges: Array, least: Array, bends: Array) -> Array:
    """`(shipment, term)`."""
    steps = band_of(edges, loads.lead_time) >= np.arange(len(edges) - 1)[:, None]
    measures = _measures(loads.size, least)
    return np.vstack((steps, measures, *((measures - at[:, None]).clip(0) for at in bends))).T


def _variance_ratio(departure: Array, miss: Array) -> float:
    """By a one-way analysis of variance."""
    _, group, number = np.unique(departure, return_inverse=True, return_counts=True)
    if len(miss) == len(number):
        return 0.0
    mean = np.bincount(group, miss) / number
    within = ((miss - mean[group]) ** 2).sum() / (len(miss) - len(number)) + 1e-12
    between = ((number * mean**2).sum() - len(number) * within) / len(miss)
    return max(float(between / within), 0.0)
