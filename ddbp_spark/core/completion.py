"""Completes the demand of every itinerary that a full leg closed."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from ddbp_spark.core.arrays import Array, offsets_of, spans
from ddbp_spark.core.resales import NO_RESALES, Resales
from ddbp_spark.core.sellouts import closed_cells, complete


@dataclass(frozen=True)
class Calendar:
    """One resource's past departures, and the stretches in which they were full."""

    days: Array  # rising
    closed_day: Array
    first_lead: Array
    last_lead: Array
    resales: Resales = NO_RESALES  # their `departure` is a day


@dataclass(frozen=True)
class Legs:
    """Booked legs. Bookings of one `itinerary` use the same resources, as many days apart."""

    itinerary: Array
    booking: Array
    resource: Array
    day: Array
    lead_time: Array
    price: Array
    quantity: Array

    def columns(self) -> dict[str, Array]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def take(self, rows: Array | slice) -> "Legs":
        return Legs(**{name: column[rows] for name, column in self.columns().items()})

    @classmethod
    def concatenate(cls, parts: list["Legs"]) -> "Legs":
        names = [each.name for each in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@dataclass(frozen=True)
class Completed:
    legs: Legs  # numbered from 0 within each itinerary
    closed: int  # (itinerary, date, lead time) cells that were closed
    thin: int  # those of them with too few open departures to tell


def complete_itineraries(legs: Legs, calendars: Mapping[int, Calendar], seed: int) -> Completed:
    """The bookings that were lost to sell-outs. Each itinerary has a random stream of its own,
    so the result does not depend on which others are passed with it."""
    legs = legs.take(np.lexsort((legs.booking, legs.itinerary)))
    starts = np.unique(legs.itinerary, return_index=True)[1]
    parts = [
        _complete_one(legs.take(slice(start, end)), calendars, seed)
        for start, end in zip(starts, [*starts[1:], None], strict=False)
    ]
    found = [part for part in parts if part]
    return Completed(
        Legs.concatenate([legs.take(slice(0)), *(part.legs for part in found)]),
        sum(part.closed for part in found),
        sum(part.thin for part in found),
    )


def _complete_one(legs: Legs, calendars: Mapping[int, Calendar], seed: int) -> Completed | None:
    """The lost bookings of the one itinerary in `legs`, or None if it was never closed."""
    _, starts, sizes = np.unique(legs.booking, return_index=True, return_counts=True)
    # By booking, the date and lead time of its first leg. By leg, how much later its own are.
    first_day = np.minimum.reduceat(legs.day, starts)
    lead_time = np.minimum.reduceat(legs.lead_time, starts)
    later_day = legs.day - np.repeat(first_day, sizes)
    later_lead = legs.lead_time - np.repeat(lead_time, sizes)
    route = sorted({(legs.resource[leg], later_day[leg]) for leg in range(sizes[0])})
    if any(resource not in calendars for resource, _ in route):
        return None

    # The itinerary ran on the dates on which all its legs did, and any full leg closed it.
    # Each leg's dates and lead times are shifted to those of the first leg.
    days = calendars[route[0][0]].days - route[0][1]
    for resource, later in route[1:]:
        days = np.intersect1d(days, calendars[resource].days - later, assume_unique=True)
    stretches = []
    for resource, later in route:
        own = calendars[resource]
        shift = int(np.median(later_lead[(legs.resource == resource) & (later_day == later)]))
        day, first, last = own.closed_day - later, own.first_lead - shift, own.last_lead - shift
        used = np.isin(day, days) & (first >= 0)
        stretches.append((np.searchsorted(days, day[used]), first[used], last[used].clip(0)))
    departure, first, last = map(np.concatenate, zip(*stretches, strict=True))
    # A booking had to get past each of its legs.
    lost = np.multiply.reduceat(1 + _lost_for_each(legs, calendars), starts) - 1
    if not (len(departure) or lost.any()):
        return None

    # Resales are made whole first, since the closed cells then copy them.
    rng = np.random.default_rng([seed, int(legs.itinerary[0]) % 2**64])
    # In an order of their own, so that no draw depends on how the bookings are numbered.
    fare, units = (np.maximum.reduceat(each, starts) for each in (legs.price, legs.quantity))
    donors = np.lexsort((units, fare, first_day, lead_time))
    donors = donors[np.isin(first_day[donors], days)]
    if not lost.any():
        donors.sort()  # without resales nothing is drawn by this order, and stored copies stay
    refused = np.repeat(donors, rng.poisson(lost[donors]))
    likes = _likes(refused, donors, lead_time, rng)
    place = np.searchsorted(days, first_day)
    cells = np.append(donors, refused)
    closed = closed_cells(departure, first, last, len(days))
    made = complete(days, closed, place[cells], lead_time[cells], rng)
    source = np.append(likes, np.append(donors, likes)[made.source])
    day = days[np.append(place[refused], made.departure)]
    lead = np.append(lead_time[refused], made.lead_time)
    rows = spans(offsets_of(sizes)[source], sizes[source])
    copies = legs.take(rows).columns() | {
        "booking": np.repeat(np.arange(len(source)), sizes[source]),
        "day": np.repeat(day, sizes[source]) + later_day[rows],
        "lead_time": np.repeat(lead, sizes[source]) + later_lead[rows],
    }
    return Completed(Legs(**copies), made.closed, made.thin)


def _lost_for_each(legs: Legs, calendars: Mapping[int, Calendar]) -> Array:
    """By leg, the requests that its departure refused for it: 0 unless it was a resale."""
    lost = np.zeros(len(legs.day))
    for resource in np.unique(legs.resource):
        own = legs.resource == resource
        lost[own] = calendars[resource].resales.lost_at(legs.day[own], legs.lead_time[own])
    return lost


def _likes(wanted: Array, donors: Array, lead_time: Array, rng: np.random.Generator) -> Array:
    """For each wanted booking, any donor that was sold at the same lead time."""
    donors = donors[np.argsort(lead_time[donors], kind="stable")]
    first, end = (
        np.searchsorted(lead_time[donors], lead_time[wanted], side) for side in ("left", "right")
    )
    return donors[rng.integers(first, end)]
