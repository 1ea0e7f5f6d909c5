"""One flight's customers: Poisson arrivals, each with a willingness to pay."""

from dataclasses import dataclass, replace

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.matrix import optimal_price


def by_day(value: float | dict[int, float], horizon: int) -> Array:
    """A setting's value at each lead time. Between those of a map, it follows straight lines."""
    points = sorted(value.items()) if isinstance(value, dict) else [(0, value)]
    return np.interp(np.arange(horizon), *np.array(points).T)


@dataclass(frozen=True)
class Customers:
    """`(arrival, flight)`, in order of arrival. Flights with fewer are padded."""

    time: Array  # days to departure; its floor is the lead time
    willingness: Array  # minus infinity in the padding


@dataclass(frozen=True)
class Demand:
    """Equation 4's parameters, each by lead time: element d holds for the day with d to go.

    Willingness to pay is p0 plus a Weibull variable. Shape 1 is the paper's exponential. At any
    shape, alpha is the best price at a zero bid price and p0 = 0, as equation 6 has it.
    """

    rate: Array
    alpha: Array
    p0: Array
    shape: float = 1.0

    @classmethod
    def stationary(cls, rate: float, alpha: float, horizon: int, p0: float = 0.0) -> "Demand":
        days = np.ones(horizon)
        return cls(rate * days, alpha * days, p0 * days)

    @property
    def horizon(self) -> int:
        return len(self.rate)

    def scaled(self, factor: float) -> "Demand":
        return replace(self, rate=self.rate * factor)

    def buys(self, price: Array, day: int | Array) -> Array:
        """The chance that a customer accepts the price."""
        excess = np.maximum(price - self.p0[day], 0) / self.alpha[day]
        return np.exp(-(excess**self.shape) / self.shape)

    def rule_price(self, bid_price: Array, day: int | Array) -> Array:
        """Equation 6's price, which every policy but the optimum asks."""
        return optimal_price(bid_price, self.alpha[day], self.p0[day])

    def best_price(self, bid_price: Array, day: int | Array) -> Array:
        """The price that earns most over the bid price, for the true demand (equation 5)."""
        if self.shape == 1:
            return self.rule_price(bid_price, day)
        alpha, p0 = self.alpha[day], self.p0[day]
        cost = (np.where(np.isfinite(bid_price), bid_price, 0) - p0) / alpha
        excess = np.maximum(cost, 0) + 1
        for _ in range(6):  # Newton on the first-order condition, excess - cost = excess^(1-shape)
            markup = excess ** (1 - self.shape)
            step = (excess - cost - markup) / (1 + (self.shape - 1) * markup / excess)
            excess = np.maximum(excess - step, excess / 4)
        return np.where(np.isfinite(bid_price), p0 + alpha * excess, np.inf)

    def draw(self, flights: int, rng: np.random.Generator) -> Customers:
        expected = np.append(0.0, np.cumsum(self.rate))
        count = rng.poisson(expected[-1], flights)
        real = np.arange(max(count.max(), 1))[:, None] < count
        quantile = np.sort(rng.random(real.shape) * real, axis=0)[::-1]
        time = np.interp(quantile * expected[-1], expected, np.arange(self.horizon + 1))
        day = np.minimum(time.astype(int), self.horizon - 1)
        excess = (self.shape * rng.exponential(size=real.shape)) ** (1 / self.shape)
        return Customers(time, np.where(real, self.p0[day] + self.alpha[day] * excess, -np.inf))
