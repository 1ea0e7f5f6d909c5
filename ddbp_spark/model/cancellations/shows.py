"""The price of one more unit, when it is uncertain how many of the units held will show.

Algorithm 1's curve is of bookings that stay. It gives the cost of one more show, once the number
of other shows is known: a seat's value while any is left, and after that a denial. The bid price
is that cost, averaged over the number of shows. The new booking's own chance drops out, since
it only pays its fare if it shows.
"""

import numpy as np

from ddbp_spark.core.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_WEIGHTS /= _WEIGHTS.sum()
_LEAST_CHANCE = 0.05


def cost_by_shows(curves: Array, denied_cost: Array, room: Array, count: int) -> Array:
    """`(..., shows)`: the cost of one more show after 0 to `count - 1` others. It never falls.

    `curves` is `(..., unit)` plain bid prices, and the other arrays are `(...)`. A denial costs
    `denied_cost`, so no seat is worth more. `room` is how many show when the most are held that
    may be. Where that is below capacity, it is the limit that is scarce, and not the seats.
    """
    capacity, shows = curves.shape[-1], np.arange(count)
    of_seats = np.minimum(curves[..., (capacity - 1 - shows).clip(0)], denied_cost[..., None])
    of_seats[..., capacity:] = denied_cost[..., None]
    left = room[..., None] - shows
    # Past capacity the curve is unknown, and is let fall to zero over as many units again.
    of_limit = _between_units(curves, left - 1) * (2 - left / capacity).clip(0, 1)
    return np.maximum(of_seats, of_limit)


def expected_cost(cost: Array, capacity: int, mean: Array, variance: Array) -> Array:
    """`(..., held)`: the mean of `cost_by_shows`, for shows with that mean and variance.

    The step to a denial is weighed exactly, as for a binomial number. The rest of the cost is
    smooth, so a few points of a bell curve do, in a time that is linear in the capacity.
    """
    held = np.arange(cost.shape[-1])
    smooth, prices = cost.copy(), np.zeros(cost.shape)
    if len(held) > capacity:
        step = cost[..., capacity, None] - cost[..., capacity - 1, None]
        smooth[..., capacity:] -= step
        full = _at_least(capacity, mean[..., capacity:], variance[..., capacity:])
        prices[..., capacity:] = step * full
    spread = np.sqrt(variance)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        prices += weight * _between_units(smooth, np.minimum(mean + node * spread, held))
    return np.maximum.accumulate(prices.clip(0), axis=-1)


def _at_least(count: int, mean: Array, variance: Array) -> Array:
    """The chance of `count` shows or more, under the binomial with that mean and variance."""
    from scipy.special import betainc  # slow to import, and needed only to overbook

    chance = np.maximum(1 - variance / np.maximum(mean, 1e-12), _LEAST_CHANCE)
    spare_trials = mean / chance - count + 1
    is_possible = spare_trials > 1e-9
    return np.where(is_possible, betainc(count, np.where(is_possible, spare_trials, 1), chance), 0)


def _between_units(values: Array, place: Array) -> Array:
    """The values at fractional places along the last axis: linear between, and flat outside."""
    place = place.clip(0, values.shape[-1] - 1)
    below = place.astype(np.int64)
    low = np.take_along_axis(values, below, -1)
    high = np.take_along_axis(values, np.minimum(below + 1, values.shape[-1] - 1), -1)
    return low + (place - below) * (high - low)
