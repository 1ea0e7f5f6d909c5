"""Sells many flights at once under one matrix of bid prices."""

from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.simulation.demand import Customers, Demand


@dataclass(frozen=True)
class Sales:
    flight: Array
    lead_time: Array
    price: Array
    flights: int
    capacity: int

    @property
    def revenue(self) -> Array:
        """Each flight's revenue."""
        return np.bincount(self.flight, self.price, self.flights)

    @property
    def load_factor(self) -> float:
        return len(self.price) / (self.flights * self.capacity)


def sell(customers: Customers, demand: Demand, matrix: BidPriceMatrix, dp: bool = False) -> Sales:
    """Offer each customer equation 6's price, from the row of the day.

    With `dp`, the matrix is a dynamic program's: it is read at the very moment of arrival, and
    the price is the best one for the true willingness to pay.
    """
    flights, capacity = customers.time.shape[1], matrix.values.shape[1]
    days = np.minimum(customers.time.astype(int), demand.horizon - 1)
    lead_times = customers.time - 1 if dp else days
    pricing = demand.best_price if dp else demand.rule_price
    remaining = np.full(flights, capacity)
    prices, sold = np.empty(days.shape), np.empty(days.shape, bool)
    for arrival, day in enumerate(days):
        prices[arrival] = pricing(matrix.at(lead_times[arrival], remaining), day)
        sold[arrival] = customers.willingness[arrival] >= prices[arrival]
        remaining -= sold[arrival]
    return Sales(np.nonzero(sold)[1], days[sold], prices[sold], flights, capacity)
