"""Draws the shipments that a resource's departures had no room for."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.arrays import Array, offsets_of, ranks
from ddbp_spark.core.draws import poisson, uniform
from ddbp_spark.core.room.arrivals import Arrivals, Course, band_of
from ddbp_spark.core.room.rates import Rates
from ddbp_spark.core.room.timeline import Loads, Timeline

_FIRST_DEPARTURES = 56  # they are completed from each other
_LATEST_DEPARTURES = 112  # the most that a later one learns from
_PERIOD_DAYS = 28  # its departures share what was known when it began
_COUNT, _TIME, _SHIPMENT = range(3)  # what a draw is for


@dataclass(frozen=True)
class Refused:
    """Copies of real shipments, each at a moment when its departure had no room for it."""

    departure: Array
    lead_time: Array
    revenue: Array
    size: Array  # (dimension, shipment)
    borrowed: Array  # the share of its evidence that is from earlier lead times


def complete_loads(loads: Loads, seed: int) -> Refused:
    """The shipments to add, whatever the order of those in `loads`.

    Past the first departures, later ones change nothing of a departure's result.
    """
    loads = loads.in_booking_order(seed)
    whole, real = np.empty(0, np.int64), np.empty(0)
    parts = [Refused(whole, whole, real, loads.size[:, :0], real)]
    for known, own in _periods(loads.day):
        if arrivals := Arrivals.learn(loads.between(*known)):
            parts.append(_draw(arrivals, loads.between(*own), own[0], seed))
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return Refused(*(np.concatenate(column, axis=-1) for column in columns))


def _periods(day: Array) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """The start and stop of the departures to learn from, and of those to complete from them."""
    if not len(day):
        return
    starts = np.flatnonzero(np.diff(day // _PERIOD_DAYS)) + 1
    bounds = [*starts[starts > _FIRST_DEPARTURES].tolist(), len(day)]
    yield (0, min(_FIRST_DEPARTURES, len(day))), (0, bounds[0])
    for start, stop in pairwise(bounds):
        yield (max(start - _LATEST_DEPARTURES, 0), start), (start, stop)


def _draw(arrivals: Arrivals, loads: Loads, first: int, seed: int) -> Refused:
    """Draw all requests afresh, and keep those that would not have fitted. The others were seen.

    `first` is the index that the result gives to the first departure of `loads`.
    """
    course, seen, edges = arrivals.follow(loads, Timeline.of(loads)), arrivals.seen, arrivals.edges
    running = arrivals.weight.cumsum(axis=1)
    mean = np.outer(course.levels(arrivals.variance), running[:, -1])  # (departure, band)
    departure, band = np.indices(mean.shape).reshape(2, -1)
    counts = poisson(mean.ravel(), uniform(seed, loads.day[departure], band, _COUNT))
    departure, band = departure.repeat(counts), band.repeat(counts)
    place = seed, loads.day[departure], band, ranks(counts)
    time = edges[band + 1] + uniform(*place, _TIME) * (edges[band] - edges[band + 1])
    pick, source = uniform(*place, _SHIPMENT), np.zeros(len(band), np.int64)
    for each, row in enumerate(running):
        source[band == each] = np.searchsorted(row, pick[band == each] * row[-1], side="right")

    size = seen.size[:, source]
    refused = ~fits(size, _room_at(course, departure, time)).all(axis=0)
    # No price could have got a shipment on that is larger than the whole hold.
    refused &= fits(size, loads.capacity[:, departure]).all(axis=0)
    departure, band, time, source = (each[refused] for each in (departure, band, time, source))
    rates = Rates.learn(seen, edges)
    of_bands = rates.of_bands()
    then = of_bands[band_of(edges, seen.lead_time)] + rates.of_departures(seen)[seen.departure]
    now = of_bands[band] + rates.of_departures(loads.standing(arrivals.largest))[departure]
    # Rounded, since a solver's last bits differ between machines and would change fingerprints.
    revenue = seen.revenue[source] * np.exp(now - then[source]).round(4)
    borrowed = arrivals.borrowed[band, source]
    return Refused(first + departure, time.astype(int), revenue, seen.size[:, source], borrowed)


def _room_at(course: Course, departure: Array, time: Array) -> Array:
    """`(dimension, request)`, for requests in order of departure."""
    states = offsets_of(np.bincount(course.timeline.departure))
    own = np.split(time, np.searchsorted(departure, np.arange(1, len(states) - 1)))
    state = [
        start + np.searchsorted(-course.begins[start:stop], -times) - 1
        for start, stop, times in zip(states[:-1], states[1:], own, strict=True)
    ]
    return course.room[:, np.concatenate(state)]
