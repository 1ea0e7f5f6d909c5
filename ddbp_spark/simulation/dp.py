"""The dynamic program of equations 1 to 3, and exact evaluation of any other policy."""

from collections.abc import Callable

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.matrix import BidPriceMatrix, interpolate
from ddbp_spark.simulation.demand import Demand

_ARRIVALS_PER_STEP = 1.5


def optimal_values(demand: Demand, capacity: int) -> Array:
    """The best expected revenue, as `(whole days to departure, remaining capacity)`, from 0."""

    def gain(bid_price: Array, day: int) -> Array:
        price = demand.best_price(bid_price, day)
        return demand.buys(price, day) * (price - bid_price)

    return _backward(demand, capacity, gain)


def optimal_bid_prices(demand: Demand, capacity: int) -> BidPriceMatrix:
    """The optimal bid prices (equation 3). The row at lead time d values d + 1 days of demand."""
    bid_prices = np.diff(optimal_values(demand, capacity)[:0:-1], axis=1)
    return BidPriceMatrix(np.arange(demand.horizon)[::-1], bid_prices)


def policy_value(demand: Demand, matrix: BidPriceMatrix) -> float:
    """The exact expected revenue of pricing by equation 6 with the matrix's row for each day."""
    days = np.arange(demand.horizon)
    daily = interpolate(matrix.values, matrix.lead_times, days)
    prices = demand.rule_price(daily, days[:, None])
    chances = demand.buys(prices, days[:, None])
    values = _backward(demand, daily.shape[1], lambda bid, day: chances[day] * (prices[day] - bid))
    return float(values[-1, -1])


def _backward(demand: Demand, capacity: int, gain: Callable[[Array, int], Array]) -> Array:
    """Equation 2 as its step goes to zero, by fourth-order Runge-Kutta."""

    def slope(value: Array, day: int) -> Array:
        bid_price = value.copy()
        bid_price[1:] -= value[:-1]
        return gain(bid_price, day)

    values = np.zeros((demand.horizon + 1, capacity + 1))
    value = values[0, 1:]
    for day, rate in enumerate(demand.rate):
        steps = int(rate / _ARRIVALS_PER_STEP) + 1
        step = rate / steps
        for _ in range(steps):
            first = slope(value, day)
            second = slope(value + step / 2 * first, day)
            third = slope(value + step / 2 * second, day)
            fourth = slope(value + step * third, day)
            value = value + step / 6 * (first + 2 * second + 2 * third + fourth)
        values[day + 1, 1:] = value
    return values
