"""How much room each departure of one resource had left, from moment to moment."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ddbp_spark.core.arrays import Array, ranks
from ddbp_spark.core.draws import uniform
from ddbp_spark.core.sellouts import frees_capacity

# The share of departures that may pass the usual limit, by a mistake or a favour.
_EXCEPTIONS = 0.05
_SPACING_ROUNDS = 8


@dataclass(frozen=True)
class Loads:
    """A resource's departures, in order of date, and the shipments that were booked on them."""

    day: Array  # (departure,), since 1970
    capacity: Array  # (dimension, departure)
    departure: Array  # (shipment,), an index
    lead_time: Array
    cancel_lead: Array  # negative for a shipment that stands
    revenue: Array
    size: Array  # (dimension, shipment)

    def take(self, rows: Array) -> Self:
        """The same departures, with only those shipments."""
        names = ("departure", "lead_time", "cancel_lead", "revenue", "size")
        return replace(self, **{name: getattr(self, name)[..., rows] for name in names})

    def between(self, start: int, stop: int) -> Self:
        """Those departures alone. The shipments must be in order of departure."""
        own = self.take(np.arange(*np.searchsorted(self.departure, [start, stop])))
        day, capacity = self.day[start:stop], self.capacity[:, start:stop]
        return replace(own, day=day, capacity=capacity, departure=own.departure - start)

    def standing(self, largest: Array | None = None) -> Self:
        """With the shipments that were not cancelled, up to a `(dimension,)` size if given."""
        is_small = True if largest is None else (self.size <= largest[:, None]).all(axis=0)
        return self.take((self.cancel_lead < 0) & is_small)

    def in_booking_order(self, seed: int) -> Self:
        """By departure, then in time. The order within a lead time is not known, so it is drawn."""
        alike = (*self.size, self.revenue, self.cancel_lead, -self.lead_time, self.departure)
        own = self.take(np.lexsort(alike))
        draw = uniform(seed, own.day[own.departure], ranks(np.bincount(own.departure)))
        return own.take(np.lexsort((draw, -own.lead_time, own.departure)))


@dataclass(frozen=True)
class Timeline:
    """A row for each state of each departure: empty, and then after each change, in order."""

    departure: Array
    lead_time: Array  # of the change; infinite for the empty state
    held: Array  # (dimension, state)
    capacity: Array  # (dimension, departure)

    @classmethod
    def of(cls, loads: Loads) -> Self:
        """`loads` are in booking order. Within a lead time, cancellations come first."""
        count, cancel_lead = len(loads.day), loads.cancel_lead
        freed = frees_capacity(loads.departure, loads.lead_time, cancel_lead)
        departure = np.concatenate((np.arange(count), loads.departure[freed], loads.departure))
        lead_time = np.concatenate((np.full(count, np.inf), cancel_lead[freed], loads.lead_time))
        change = np.hstack((np.zeros_like(loads.capacity), -loads.size[:, freed], loads.size))
        order = np.lexsort((-lead_time, departure))
        # Summed departure by departure, so that none carries the rounding of the others.
        own = np.split(change[:, order], np.flatnonzero(np.diff(departure[order])) + 1, axis=1)
        held = np.hstack([each.cumsum(axis=1) for each in own])
        return cls(departure[order], lead_time[order], held.clip(0), loads.capacity)

    @property
    def is_first(self) -> Array:
        return np.isinf(self.lead_time)

    def usual_limit(self) -> Array:
        """`(dimension,)`: up to what multiple of the capacity shipments were taken; at least 1."""
        # A schedule may give a departure no volume at all, which says nothing of the others' limit.
        load = self._peaks() / np.where(self.capacity > 0, self.capacity, np.inf)
        limit: Array = np.quantile(load, 1 - _EXCEPTIONS, axis=1)
        return limit.clip(1)

    def room(self, usual_limit: Array) -> Array:
        """`(dimension, state)`. A departure that passed the usual limit had its peak for one."""
        limit = np.maximum(self.capacity * usual_limit[:, None], self._peaks())
        room: Array = limit[:, self.departure] - self.held
        return room

    def _peaks(self) -> Array:
        return np.maximum.reduceat(self.held, np.flatnonzero(self.is_first), axis=1)

    def spans(self, pace_before: Array, pace_after: Array) -> tuple[Array, Array]:
        """How long before the departure each state began, and ended.

        Only whole lead times are known, and a departure may fill early in a busy day. The paces
        are those of the shipments that fit, per unit of time, before and after each change. A
        state that takes few lasts long: each gets 1 / (its pace + x) of the lead time, with the
        x at which they add up.
        """
        rows = np.flatnonzero(~self.is_first)
        is_last = self.lead_time[rows] != np.append(self.lead_time, np.inf)[rows + 1]
        moment = np.cumsum(is_last) - is_last
        owner = np.append(moment, moment[is_last])
        pace = np.append(pace_before[rows], pace_after[rows[is_last]])
        slowest = np.full(is_last.sum(), np.inf)
        np.minimum.at(slowest, owner, pace)
        pace, x = pace - slowest[owner], np.ones(len(slowest))
        for _ in range(_SPACING_ROUNDS):
            x *= np.bincount(owner, 1 / (pace + x[owner]))
        share = 1 / (pace + x[owner])
        waited = (share / np.bincount(owner, share)[owner])[: len(rows)]
        running = np.cumsum(waited)
        elapsed = running - (running - waited)[np.searchsorted(moment, moment)]
        begins = self.lead_time.copy()
        begins[rows] += 1 - elapsed
        return begins, np.where(np.roll(self.is_first, -1), 0, np.roll(begins, -1))
