"""How a resource's departures on sale stand against the booking curves of their likes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.arrays import Array
from ddbp_spark.review.likes import likes_of

# A booking curve has the amount held at the start of each of these days before departure.
# The `departures` table stores such curves, so the list can never change.
CURVE_DAYS = (365, 240, 180, 120, 90, 60, 45, 30, 21, 14, 10, 7, 5, 3, 2, 1, 0)
_POINTS = np.array([*CURVE_DAYS, -1])  # the end of the last day is when all is sold
_LEAST_LIKES = 4  # to tell what is unusual
_FAR_SPREADS, _FAR_SHARE = 3, 0.1  # far is beyond both: standard deviations, and of the capacity


@dataclass(frozen=True)
class Past:
    """One resource's recent observed departures, by rising day."""

    day: Array
    curve: Array  # (departure, CURVE_DAYS)
    sold: Array
    revenue: Array


@dataclass(frozen=True)
class Pace:
    """Every result is `(departure,)`, unless it says otherwise, and NaN where nothing is known.

    An export may be taken at any hour, so a departure is only unusual, and only expected to gain
    bookings, as far as both the start and the end of its likes' day say so.
    """

    past: Past
    day: Array
    days_left: Array
    held: Array
    capacity: Array

    @cached_property
    def likes(self) -> Array:
        """`(departure, like)` places in `past`."""
        return likes_of(self.day, self.past.day)

    @cached_property
    def curves(self) -> Array:
        """`(departure, like, point)`: the likes' booking curves, and last what they sold."""
        if not len(self.past.day):
            return np.full((len(self.day), 1, len(_POINTS)), np.nan)
        return np.column_stack((self.past.curve, self.past.sold))[self.likes]

    @cached_property
    def usual(self) -> Array:
        """The median that the likes held with as many days left."""
        return np.median(self._at_start, axis=1)

    @cached_property
    def expected(self) -> Array:
        """What it would sell, given room, if it went on as its likes did on average."""
        return self._outcomes.mean(axis=1)

    @cached_property
    def fare(self) -> Array:
        """The likes' revenue per unit sold."""
        sold, revenue = (
            each[self.likes].sum(axis=1) for each in (self.past.sold, self.past.revenue)
        )
        return np.divide(revenue, sold, out=np.full(len(sold), np.nan), where=sold > 0)

    @property
    def to_come(self) -> Array:
        """The amount that it is expected still to sell."""
        return (np.minimum(self.expected, self.capacity) - self.held).clip(0)

    @cached_property
    def lead(self) -> Array:
        """What it holds over its likes, or under them if negative. Zero unless that is far."""
        if not self._can_judge:
            return np.zeros(len(self.day))
        start, end = self._at_start, self._at_end
        middles = self.usual, np.median(end, axis=1)
        beyond = self.held - self.held.clip(np.minimum(*middles), np.maximum(*middles))
        # Few likes may agree by chance, so the spread is at least that of a Poisson count.
        variance = np.maximum.reduce([start.var(axis=1, ddof=1), end.var(axis=1, ddof=1), *middles])
        far = np.maximum(_FAR_SPREADS * np.sqrt(variance + 1), _FAR_SHARE * self.capacity)
        return np.where(np.abs(beyond) > far, self.held - self.usual, 0.0)

    @cached_property
    def will_sell_out(self) -> Array:
        """Whether most of its likes sold enough, from here on, to fill it."""
        fills = fits(self.capacity[:, None], self._outcomes)
        return self._can_judge & (fills.mean(axis=1) > 0.5)

    @property
    def turned_away(self) -> Array:
        """The mean of what its likes went on to sell beyond its room."""
        room = np.maximum(self.capacity, self.held)
        return (self._outcomes - room[:, None]).clip(0).mean(axis=1)

    @property
    def _can_judge(self) -> bool:
        """An export with no booking for any date on sale most likely leaves the future out."""
        return len(self.past.day) >= _LEAST_LIKES and bool(self.held.any())

    @cached_property
    def _outcomes(self) -> Array:
        """`(departure, like)`: what it holds, and each like's net bookings from here on."""
        pickup = self.curves[..., -1] - np.maximum(self._at_start, self._at_end)
        return (self.held[:, None] + pickup).clip(0)

    @cached_property
    def _at_start(self) -> Array:
        return self._held_with(self.days_left)

    @cached_property
    def _at_end(self) -> Array:
        return self._held_with(self.days_left - 1)

    def _held_with(self, days_left: Array) -> Array:
        """`(departure, like)`, by linear interpolation."""
        place = np.interp(-days_left, -_POINTS, np.arange(len(_POINTS)))
        first = np.minimum(place.astype(int), len(_POINTS) - 2)
        each, weight = np.arange(len(place)), (place - first)[:, None]
        held = self.curves[each, :, first] * (1 - weight) + self.curves[each, :, first + 1] * weight
        return np.where((days_left > _POINTS[0])[:, None], np.nan, held)
