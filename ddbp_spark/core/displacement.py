"""Displacement proration: a leg is worth the fare less the other legs' bid prices."""

from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.arrays import Array, by_group_descending, offsets_of

_DAMPING = 0.5
_TOLERANCE = 0.005  # of a departure's mean fare
MAX_ITERATIONS = 100


@dataclass(frozen=True)
class Displacement:
    value: Array  # by leg, per unit
    bid_price: Array  # by departure
    iterations: int
    unsettled: int  # departures whose bid price was still moving at the end


def displace(
    booking: Array,
    departure: Array,
    price: Array,
    quantity: Array,
    resource: Array,
    capacity: Array,
    start: Array | None = None,
    fixed: Array | None = None,
) -> Displacement:
    """Iterate each departure's bid price in hindsight, and value the legs by the result.

    The first four arrays are by leg; `price` is any proration that adds up to the fare. The
    others are by departure. A bid price lies between the last unit that fits and the first that
    does not. Those marked `fixed` stay at `start`.

    Legs on one resource, such as a stay's nights, share the surplus over the bid prices. They
    fill together, and would otherwise each claim all of it.
    """
    count = len(capacity)
    bid = np.zeros(count) if start is None else start.astype(float)
    fare = np.bincount(booking, price * quantity)
    sharing = _units_on_same_resource(booking, resource[departure], quantity)
    units = np.bincount(departure, quantity, count)
    revenue = np.bincount(departure, price * quantity, count)
    tolerance = _TOLERANCE * revenue / np.maximum(units, 1)
    free = (units >= capacity) & (True if fixed is None else ~fixed)

    def values(legs: Array) -> Array:
        return np.maximum(bid[departure[legs]] + surplus[booking[legs]] / sharing[legs], 0)

    by_departure = np.argsort(departure, kind="stable")
    active, iterations = free, 0
    while True:
        surplus = fare - np.bincount(booking, bid[departure] * quantity)
        if not active.any() or iterations == MAX_ITERATIONS:
            return Displacement(values(np.arange(len(price))), bid, iterations, int(active.sum()))
        iterations += 1
        legs = by_departure[active[departure[by_departure]]]
        target = _value_at_capacity(
            departure[legs], values(legs), quantity[legs], units[active], capacity[active]
        )
        # A bid price near its target stays put. The result is then an exact fixed point, the
        # same whichever other departures were iterated along with it.
        step = np.zeros(count)
        step[active] = target - bid[active]
        moved = np.abs(step) > tolerance
        bid[moved] += _DAMPING * step[moved]
        # Only a departure that shares a booking with one that moved can have a new target.
        touched = np.bincount(booking, moved[departure]) > 0
        active = free & (np.bincount(departure, touched[booking], count) > 0)


def _units_on_same_resource(booking: Array, resource: Array, quantity: Array) -> Array:
    """For each leg, the units that its booking takes on its resource, over all dates."""
    pair = booking * np.int64(resource.max(initial=0) + 1) + resource
    same = np.unique(pair, return_inverse=True)[1]
    return np.bincount(same, quantity)[same]


def _value_at_capacity(
    departure: Array, value: Array, quantity: Array, units: Array, capacity: Array
) -> Array:
    """For each full departure, the mean value of the last unit that fits and the first that
    does not, if the best go first. `units` and `capacity` are by departure, the rest by leg."""
    order = by_group_descending(departure, value)
    filled, value = np.cumsum(quantity[order]), np.append(value[order], 0.0)
    at_capacity = offsets_of(units)[:-1] + capacity
    last_fitting = value[np.searchsorted(filled, at_capacity)]
    first_spilled = value[np.searchsorted(filled, at_capacity + 1)] * (units > capacity)
    return (last_fitting + first_spilled) / 2
