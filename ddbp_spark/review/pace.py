"""How a resource's departures on sale stand against the booking curves of their likes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.arrays import Array
from ddbp_spark.prices.formats import CURVE_DAYS
from ddbp_spark.review.likes import likes_of

_POINTS = np.array([*CURVE_DAYS, -1])  # the end of the last day is when all is sold
_LEAST_LIKES = 4  # to tell what is unusual
_FAR_SPREADS, _FAR_SHARE = 3, 0.1  # far is beyond both: standard deviations, and of the capacity


@dataclass(frozen=True)
class Past:
    """One resource's recent observed departures, by rising day."""

    day: Array
    capacity: Array
    curve: Array  # (departure, CURVE_DAYS)
    sold: Array
    revenue: Array
    bookings: Array
    sold_out: Array


@dataclass(frozen=True)
class Pace:
    """Every result is `(departure,)`, unless it says otherwise, and NaN where nothing is known.

    An export may be taken at any hour. So a departure is level with a like if it holds anything
    between what that held at the start and at the end of the same day.
    """

    past: Past
    day: Array
    days_left: Array
    held: Array
    capacity: Array
    is_cargo: bool = False

    @property
    def digits(self) -> int:
        """The decimals to which amounts are worth showing."""
        return max(2 - int(np.log10(self.capacity.max()) // 1), 0) if self.is_cargo else 0

    @cached_property
    def usual_booking(self) -> float:
        """The resource's mean amount in one booking."""
        bookings = self.past.bookings.sum()
        return float(self.past.sold.sum() / bookings) if bookings else 1.0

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

    @cached_property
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
        beyond = _outside(self.held, *middles)
        # Few likes may agree by chance, so the spread is at least that of a Poisson count.
        size = self.usual_booking
        by_chance = size * (np.maximum(*middles) + size)
        variance = np.maximum.reduce([start.var(1, ddof=1), end.var(1, ddof=1), by_chance])
        far = np.maximum(_FAR_SPREADS * np.sqrt(variance), _FAR_SHARE * self.capacity)
        return np.where(np.abs(beyond) > far, self.held - self.usual, 0.0)

    @cached_property
    def will_sell_out(self) -> Array:
        """Whether most of its likes went on to sell enough to fill it.

        One that sold out would have sold more. It counts unless this one is far behind, or larger.
        """
        capacity = self.capacity[:, None]
        fills = fits(capacity, self._outcomes)
        if self._can_judge:
            is_no_larger = fits(capacity, self.past.capacity[self.likes])
            fills |= self.past.sold_out[self.likes] & is_no_larger & (self.lead >= 0)[:, None]
        return self._can_judge & (fills.mean(axis=1) > 0.5)

    @property
    def turned_away(self) -> Array:
        """The mean of what its likes went on to sell beyond its room, and one booking at least."""
        room = np.maximum(self.capacity, self.held)
        beyond = (self._outcomes - room[:, None]).clip(0).mean(axis=1)
        return np.maximum(beyond, self.usual_booking)

    @property
    def _can_judge(self) -> bool:
        """An export with no booking for any date on sale most likely leaves the future out."""
        return len(self.past.day) >= _LEAST_LIKES and bool(self.held.any())

    @cached_property
    def _outcomes(self) -> Array:
        """`(departure, like)`: what each like sold, and this departure's lead over it."""
        lead = _outside(self.held[:, None], self._at_start, self._at_end)
        return (self.curves[..., -1] + lead).clip(0)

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


def _outside(value: Array, one: Array, other: Array) -> Array:
    """How far it is above both bounds, or if negative below both."""
    return value - value.clip(np.minimum(one, other), np.maximum(one, other))
