"""One itinerary's bookings, and what its legs' calendars say of it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import reduce
from typing import NamedTuple

import numpy as np

from ddbp_spark.core.arrays import Array, run_starts, spans, stable_order
from ddbp_spark.core.donors import Demand
from ddbp_spark.core.refusals import NO_LOG, Openness, PriceLog
from ddbp_spark.core.resales import NO_RESALES, Resales
from ddbp_spark.core.sellouts import closed_cells, is_closed


@dataclass(frozen=True)
class SalesCalendar:
    """One resource's past departures, the stretches in which they were full, and their prices."""

    days: Array  # rising
    closed_day: Array
    first_lead: Array
    last_lead: Array
    resales: Resales = NO_RESALES
    log: PriceLog = NO_LOG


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

    @classmethod
    def of(cls, columns: Mapping[str, Array]) -> "Legs":
        """From those columns and any others."""
        return cls(*(columns[each.name] for each in fields(cls)))

    def columns(self) -> dict[str, Array]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def take(self, rows: Array | slice) -> "Legs":
        return Legs(**{name: column[rows] for name, column in self.columns().items()})

    @classmethod
    def concatenate(cls, parts: list["Legs"]) -> "Legs":
        names = [each.name for each in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def booking_order(legs: Legs) -> tuple[Array, Array]:
    """An order of the legs that does not depend on their own, nor on the bookings' numbers; and in
    that order each leg's booking, numbered from 0.

    It is by itinerary and first date, and keeps each booking's legs together.
    """
    within = (legs.quantity, legs.lead_time, legs.price, legs.day, legs.resource)
    order = np.lexsort((*within, legs.booking, legs.itinerary))
    legs = legs.take(order)
    starts = run_starts(legs.itinerary, legs.booking)
    sizes = np.diff(starts, append=len(order))
    first_day, lead_time = (np.minimum.reduceat(a, starts) for a in (legs.day, legs.lead_time))
    units = np.add.reduceat(legs.quantity, starts)
    fare = np.add.reduceat(legs.price * legs.quantity, starts) * sizes / units
    keys = (legs.price[starts], units, fare, lead_time, first_day, legs.itinerary[starts])
    bookings = np.lexsort(keys)
    sizes = sizes[bookings]
    return order[spans(starts[bookings], sizes)], np.arange(len(sizes)).repeat(sizes)


class _Stop(NamedTuple):
    """A leg of the route, and how much later its date and lead time are than the first leg's."""

    calendar: SalesCalendar
    later_day: int
    later_lead: int


class Itinerary:
    """Its dates and lead times are those of its first leg.

    Attributes:
        days: The dates on which all its legs ran, rising.
        sold: Its bookings on those dates, in an order that does not depend on their numbers.
        fare: By booking, what one traveller paid for all legs.
    """

    def __init__(self, legs: Legs, calendars: Mapping[int, SalesCalendar]) -> None:
        """`legs` are in `booking_order`."""
        self.number, self._legs, self._calendars = int(legs.itinerary[0]), legs, calendars
        starts = run_starts(legs.booking)
        sizes = np.diff(starts, append=len(legs.booking))
        self._starts, self._sizes = starts, sizes
        first_day = np.minimum.reduceat(legs.day, starts)
        lead_time = np.minimum.reduceat(legs.lead_time, starts)
        self._later_day = legs.day - np.repeat(first_day, sizes)
        self._later_lead = legs.lead_time - np.repeat(lead_time, sizes)
        route = sorted({(self._later_day[leg], legs.resource[leg]) for leg in range(sizes[0])})
        self.first_resource = int(route[0][1])
        self._stops = [self._stop(resource, later) for later, resource in route]

        ran = (stop.calendar.days - stop.later_day for stop in self._stops)
        self.days = reduce(np.intersect1d, ran)
        units = np.add.reduceat(legs.quantity, starts)
        self.fare = np.add.reduceat(legs.price * legs.quantity, starts) * len(route) / units
        departure = np.searchsorted(self.days, first_day)
        order = np.flatnonzero(np.append(self.days, first_day[-1] + 1)[departure] == first_day)
        order = order[stable_order(lead_time[order])]
        self.sold = Demand(order, departure[order], lead_time[order])

    def _stop(self, resource: int, later_day: int) -> _Stop:
        own = (self._legs.resource == resource) & (self._later_day == later_day)
        never_ran = SalesCalendar(*np.empty((4, 0), np.int64))
        calendar = self._calendars.get(resource, never_ran)
        return _Stop(calendar, later_day, int(np.median(self._later_lead[own])))

    def closed(self) -> Array:
        """`(lead time, departure)`, as `closed_cells` gives it: whether any leg was full."""
        stretches = []
        for own, later_day, later_lead in self._stops:
            day, first = own.closed_day - later_day, own.first_lead - later_lead
            used = np.isin(day, self.days) & (first >= 0)
            last = (own.last_lead[used] - later_lead).clip(0)
            stretches.append((np.searchsorted(self.days, day[used]), first[used], last))
        departure, first, last = map(np.concatenate, zip(*stretches, strict=True))
        return closed_cells(departure, first, last, len(self.days))

    def openness(self, closed: Array) -> Openness | None:
        """What it accepted, given where it was `closed`. None if no leg has logged prices."""
        if not any(len(stop.calendar.log) for stop in self._stops):
            return None
        lead_times = np.unique(self.sold.lead_time)
        prices = (
            own.log.in_force(lead_times + later_lead, self.days + later_day)
            for own, later_day, later_lead in self._stops
        )
        is_full = is_closed(closed, lead_times[:, None], np.arange(len(self.days)))
        return Openness(self.days, lead_times, reduce(np.add, prices), is_full)

    def lost_to_resales(self) -> Array:
        """By booking, the requests that were refused for it: 0 unless it was a resale."""
        legs, lost = self._legs, np.zeros(len(self._legs.day))
        for resource in np.unique(legs.resource):
            own = legs.resource == resource
            resales = self._calendars[resource].resales
            lost[own] = resales.lost_at(legs.day[own], legs.lead_time[own])
        # A booking had to get past each of its legs.
        return np.multiply.reduceat(1 + lost, self._starts) - 1

    def legs_of(self, requests: Demand) -> Legs:
        """The requests as bookings, numbered from 0."""
        sizes = self._sizes[requests.like]
        rows = spans(self._starts[requests.like], sizes)
        placed = {
            "booking": np.repeat(np.arange(len(requests)), sizes),
            "day": np.repeat(self.days[requests.departure], sizes) + self._later_day[rows],
            "lead_time": np.repeat(requests.lead_time, sizes) + self._later_lead[rows],
        }
        return Legs(**self._legs.take(rows).columns() | placed)
