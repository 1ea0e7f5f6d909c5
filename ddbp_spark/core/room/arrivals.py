"""How many shipments of each size ask for room, and when, though only those that fit are seen.

Shipments are taken to arrive at random, at a pace that each departure scales by its own level.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.room.timeline import Loads, Timeline

FEW_WITH_ROOM = 10  # departures
_FEWEST_IN_A_BAND = 30  # shipments, which give its pace to within a fifth
_SIZE_CLASSES = 64  # in each dimension
_ROUNDS = 6
# A few small shipments can stand for any number of large ones, so what they add needs a bound.
_MOST_HOLDS_CARRIED = 3
_A_LITTLE_LESS = 1 - 1e-9  # so that rounding cannot make an exact fit too large


@dataclass(frozen=True)
class Course:
    """What some departures went through, as `Arrivals` reads it."""

    timeline: Timeline
    room: Array  # (dimension, state)
    begins: Array  # (state,): how long before the departure
    time_in: Array  # (band, state): the share of the band that the state lasted
    booked: Array  # (departure,): shipments that stand
    expected: Array  # (departure,): how many would at a level of 1, in the room that it had

    def levels(self, variance: float) -> Array:
        """`(departure,)`: its demand over the usual, if that is gamma with this variance."""
        level: Array = (1 + variance * self.booked) / (1 + variance * self.expected)
        return level

    def variance(self) -> float:
        """Of the departures' levels: what their counts vary by, beyond chance."""
        excess = ((self.booked - self.expected) ** 2 - self.booked).sum()
        return max(float(excess / (self.expected**2).sum()), 0.0)


@dataclass(frozen=True)
class Arrivals:
    """Each shipment that was seen stands for so many like it, in each band of lead times."""

    seen: Loads  # the shipments that stand, up to the `largest`
    largest: Array  # (dimension,)
    edges: Array  # of the bands: falling lead times, down to 0. A band includes its lower edge.
    classes: Array  # (dimension, class): the least size in each
    usual_limit: Array
    weight: Array  # (band, shipment): how many like it come to a departure of level 1
    borrowed: Array  # (band, shipment): the share of that which rests on earlier bands
    variance: float  # of the departures' levels

    @classmethod
    def learn(cls, loads: Loads) -> Self | None:
        """From departures in booking order. None if they have no shipment to learn from."""
        timeline = Timeline.of(loads)
        limit = timeline.usual_limit()
        largest = np.array([*map(_largest_ordinary, timeline.held, timeline.room(limit))])
        seen = loads.standing(largest)
        if not len(seen.departure):
            return None
        edges = _band_edges(seen.lead_time)
        classes = np.stack([_size_classes(size) for size in seen.size])
        is_own = band_of(edges, seen.lead_time) == np.arange(len(edges) - 1)[:, None]
        as_seen = is_own / len(loads.day)
        found = cls(seen, largest, edges, classes, limit, as_seen, 0 * as_seen, 0.0)
        # The departures that keep their room are the weak ones, so weights and levels take turns.
        for _ in range(_ROUNDS):
            course = found.follow(loads, timeline)
            variance = course.variance()
            with_room = found._with_room(course, course.levels(variance))
            few = min(FEW_WITH_ROOM, len(loads.day) / 2)
            own, carried, borrowed = _weights(is_own, with_room, -np.diff(edges), few)
            holds = (seen.size @ carried.sum(axis=0) / loads.capacity.mean(axis=1)).max()
            weight = own + carried * _MOST_HOLDS_CARRIED / max(holds, _MOST_HOLDS_CARRIED)
            found = replace(found, weight=weight, borrowed=borrowed, variance=variance)
        return found

    def follow(self, loads: Loads, timeline: Timeline) -> Course:
        """The course of any departures of the resource."""
        room = timeline.room(self.usual_limit)
        fitting = self._sums(self.seen.size, self.weight, up_to=room)  # (band, state)
        widths, state = -np.diff(self.edges), np.arange(room.shape[1])
        band = band_of(self.edges, timeline.lead_time)
        begins, ends = timeline.spans(*(fitting[band, state - n] / widths[band] for n in (1, 0)))
        overlap = np.minimum(begins, self.edges[:-1, None]) - np.maximum(ends, self.edges[1:, None])
        time_in = overlap.clip(0) / widths[:, None]
        booked = np.bincount(loads.standing(self.largest).departure, minlength=len(loads.day))
        expected = np.bincount(timeline.departure, (time_in * fitting).sum(axis=0))
        return Course(timeline, room, begins, time_in, booked, expected)

    def _with_room(self, course: Course, levels: Array) -> Array:
        """`(band, shipment)`: how many departures of level 1 had room for it, through the band."""
        time = course.time_in * (levels / levels.mean())[course.timeline.departure]
        return self._sums(course.room, time, up_to=self.seen.size, downwards=True)

    def _sums(self, sizes: Array, values: Array, up_to: Array, downwards: bool = False) -> Array:
        """For each of `up_to`, the sum of `values` at the `sizes` that are no larger in any
        dimension, or `downwards` no smaller. On a grid, since all pairs would be too many."""

        def cells(points: Array) -> Array:
            pairs = zip(self.classes, points, strict=True)
            place = np.stack([np.searchsorted(least, own, side="right") for least, own in pairs])
            return np.ravel_multi_index(tuple(_SIZE_CLASSES - place if downwards else place), shape)

        shape = (_SIZE_CLASSES + 1,) * len(sizes)
        cell = cells(sizes)
        grid = np.stack([np.bincount(cell, row, np.prod(shape)).reshape(shape) for row in values])
        for axis in range(1, grid.ndim):
            grid = grid.cumsum(axis)
        return grid.reshape(len(values), -1)[:, cells(up_to)]


def band_of(edges: Array, lead_time: Array) -> Array:
    """Lead times before the first band count to it."""
    return np.searchsorted(-edges[1:], -lead_time)


def _largest_ordinary(held: Array, room: Array) -> float:
    """In one dimension, the largest size that had room while most far smaller ones were booked.

    Nothing tells how often a larger one asks, beside those. It may well be an allotment, which
    comes once, early, and leaves no room for its like.
    """
    booking = np.flatnonzero(np.diff(held) > 0)
    size = np.diff(held)[booking]
    smaller = np.searchsorted(np.sort(2 * size), size)
    without_room = np.searchsorted(
        np.sort(np.maximum(2 * size, room[booking])), size * _A_LITTLE_LESS
    )
    return float(size[2 * without_room <= smaller].max(initial=0)) / _A_LITTLE_LESS


def _band_edges(lead_time: Array) -> Array:
    """Bands that widen away from the departure, each with enough shipments.

    The time after the latest shipment is a band of its own: sales may have closed by then.
    """
    lead_time = np.sort(lead_time)
    edges = [lead_time[0]]
    while True:
        enough = np.searchsorted(lead_time, edges[-1]) + _FEWEST_IN_A_BAND
        if enough + _FEWEST_IN_A_BAND > len(lead_time):
            break
        edge = max(lead_time[enough - 1] + 1, int(edges[-1] * 2**0.5))
        if np.searchsorted(lead_time, edge) + _FEWEST_IN_A_BAND > len(lead_time):
            break
        edges.append(edge)
    return np.unique([0, *edges, lead_time[-1] + 1])[::-1].astype(float)


def _size_classes(size: Array) -> Array:
    real = size[size > 0] if size.any() else np.ones(1)
    return np.geomspace(real.min(), real.max(), _SIZE_CLASSES) * _A_LITTLE_LESS


def _weights(
    is_own: Array, with_room: Array, widths: Array, few: float
) -> tuple[Array, Array, Array]:
    """A shipment counts once for all the departures that had room for it in its band.

    Where those were `few`, the band before stands in for the missing ones: its mix of sizes, at
    the pace that the shipments which still fitted show. That is a product-limit estimate.
    Returns the band's own part of each weight, the part carried forward, and the share of the
    evidence that is borrowed.
    """
    lacking = (few - with_room).clip(0)
    own = is_own / (with_room + lacking)
    carried, borrowed = np.zeros((2, *own.shape))
    for band in range(1, len(own)):
        earlier = (own[band - 1] + carried[band - 1]) * widths[band] / widths[band - 1]
        # With one shipment more on each side, the pace stays as it was where nothing could fit.
        change = (is_own[band].sum() + 1) / ((earlier * with_room[band]).sum() + 1)
        borrowed[band] = lacking[band] / few
        carried[band] = borrowed[band] * earlier * change
    return own, carried, borrowed
