"""Expected marginal seat revenue, and EMSR-b as a control on each leg or night."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ddbp_spark.backtest.market import Market
from ddbp_spark.backtest.policies import Night
from ddbp_spark.backtest.replay import Pricing
from ddbp_spark.core.arrays import Array

_CLASSES = 10


def marginal_revenue(
    fare: Array | float, mean: Array | float, spread: Array | float, seat: Array
) -> Array:
    """The fare times the chance that normal demand exceeds the seat's number."""
    return fare * ndtr((mean - seat) / spread)


def lowest_open_fare(fare: Array, mean: Array, variance: Array, seats: Array) -> Array:
    """By EMSR-b, the least that a request must pay for a seat, when `(seat,)` many are left.

    The others are `(class,)`, from the highest fare down, and each class has some demand. A fare
    must cover the marginal revenue of each class above it, taken as one with those above that.
    """
    joint = mean.cumsum()
    above = (fare * mean).cumsum() / joint, joint, np.sqrt(variance.cumsum())
    protected = marginal_revenue(*above, seats[:, None])  # (seat, class)
    lowest: Array = np.minimum(protected, fare).max(axis=1)  # no class is protected from itself
    return lowest


class EmsrB:
    """The classes of a slot split its `expected` units, by their prorated fare, into equal parts.

    Bookings are taken to arrive as a Poisson process, each with all its units.
    """

    def __init__(self, _: Market, expected: pd.DataFrame) -> None:
        legs = expected.assign(units=expected["demand"] * expected["amount"])
        at_fare = legs.groupby(["slot", "price"])["units"].sum()
        by_slot = at_fare.groupby("slot")
        dearer = 1 - (by_slot.cumsum() - at_fare / 2) / by_slot.transform("sum")
        classes = (dearer * _CLASSES).round(6).astype(int).clip(upper=_CLASSES - 1)
        legs = legs.join(classes.rename("fare_class"), on=["slot", "price"])
        self._cell = (legs["slot"] * _CLASSES + legs["fare_class"]).to_numpy(int)
        self._booked, units = legs["booked"].to_numpy(), legs["units"].to_numpy()
        self._figures = units, units * legs["price"].to_numpy(), units * legs["amount"].to_numpy()

    def __call__(self, night: Night, room: Array) -> Pricing:
        to_come = np.flatnonzero(self._booked >= night.now)
        mean, revenue, variance = (
            np.bincount(self._cell[to_come], each[to_come], len(room) * _CLASSES).reshape(
                len(room), _CLASSES
            )
            for each in self._figures
        )

        def pricing(slot: int, _: int, left: float, amount: float) -> float:
            own = slot, np.flatnonzero(mean[slot])
            if not len(own[1]):
                return 0.0
            fare, seats = revenue[own] / mean[own], left - np.arange(amount)
            return float(lowest_open_fare(fare, mean[own], variance[own], seats).sum())

        return pricing
