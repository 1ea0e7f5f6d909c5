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
_TINY = 1e-9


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


def with_margin(curves: Array, denied_cost: Array, deviation: Array) -> Array:
    """The `(..., unit)` curves, given that a few seats will be left empty for fear of denials.

    A fare is only worth selling while the chance of a denial is below fare / `denied_cost`. Where
    that is small, its sales stop short of capacity by some multiple of `deviation`, the standard
    deviation of the shows of a departure that leaves full. So each price moves by as many units.
    """
    from scipy.special import ndtri  # slow to import

    chance = (curves / denied_cost[..., None]).clip(_TINY, 0.5)
    units = np.arange(curves.shape[-1])
    moved = units - deviation[..., None] * ndtri(chance)
    # One interpolation serves all curves, if each is put on a stretch of its own.
    starts = (moved.max() + 1) * np.arange(deviation.size).reshape(*deviation.shape, 1)
    wanted = starts + np.maximum(units, moved[..., :1])
    return np.interp(wanted, (starts + moved).ravel(), curves.ravel())


def expected_cost(cost: Array, capacity: int, mean: Array, variance: Array) -> Array:
    """`(..., held)`: the mean of `cost_by_shows`, for shows with that mean and variance.

    The step to a denial is weighed exactly. The rest of the cost is smooth, so a few points of a
    log-normal number of cancellations do, in a time that is linear in the capacity.
    """
    held = np.arange(cost.shape[-1])
    cancelling = np.maximum(held - mean, _TINY)
    # The most that a number from zero to `held` can vary: all show, or none.
    variance = np.minimum(variance, mean * cancelling)
    smooth, prices = cost.copy(), np.zeros(cost.shape)
    if len(held) > capacity:
        step = cost[..., capacity, None] - cost[..., capacity - 1, None]
        smooth[..., capacity:] -= step
        spare = held[capacity:] - capacity
        full = _at_most(spare, cancelling[..., capacity:], variance[..., capacity:])
        prices[..., capacity:] = step * full
    spread = np.sqrt(np.log1p(variance / cancelling**2))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        cancelled = cancelling * np.exp(node * spread - spread**2 / 2)
        prices += weight * _between_units(smooth, held - cancelled)
    return np.maximum.accumulate(prices.clip(0), axis=-1)


def _at_most(count: Array, mean: Array, variance: Array) -> Array:
    """The chance of `count` cancellations or fewer, for a number with that mean and variance.

    It is binomial if the variance is below the mean. Above, it is negative binomial, as when they
    come in clumps: most dates then have fewer than the mean, and a few have many more.
    """
    from scipy.special import betainc  # slow to import, and needed only to overbook

    ratio = np.maximum(variance / mean, _TINY)
    is_clumped = ratio > 1
    gap = np.maximum(np.abs(ratio - 1), 1e-6)  # both tend to Poisson's as this closes
    size = mean / gap - np.where(is_clumped, 0, count)
    chance = np.where(is_clumped, 1 / (1 + gap), 1 - gap)
    return np.where(size > _TINY, betainc(np.maximum(size, _TINY), count + 1, chance), 1)


def _between_units(values: Array, place: Array) -> Array:
    """The values at fractional places along the last axis: linear between, and flat outside."""
    place = place.clip(0, values.shape[-1] - 1)
    below = place.astype(np.int64)
    low = np.take_along_axis(values, below, -1)
    high = np.take_along_axis(values, np.minimum(below + 1, values.shape[-1] - 1), -1)
    return low + (place - below) * (high - low)
