"""The requests that full departures lost while they were reselling what was cancelled.

A full departure that resells a cancelled unit is not closed at that lead time, but neither does it
show its demand: it sells the one unit, however many ask. How often a free unit stays unsold for a
whole lead time does tell the rate of requests, if those are taken to be Poisson.
"""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ddbp_spark.core.arrays import Array, ranks
from ddbp_spark.core.donors import Demand, known_to, settled
from ddbp_spark.core.draws import poisson, uniform

# Lead times are pooled until so many of their cells had a unit left over. The rate is then known
# to about a seventh, and its errors at different lead times largely cancel.
_CELLS_WITH_ROOM = 50
_HALVINGS = 30


@dataclass(frozen=True)
class Resales:
    """The lead times at which a departure sold all that it had free."""

    day: Array
    lead_time: Array
    lost: Array  # requests refused there, for each one that was accepted

    def lost_at(self, day: Array, lead_time: Array) -> Array:
        """`lost` for each of those cells, and 0 for one that was no resale."""
        if not len(self.lost):
            return np.zeros(len(day))
        own, wanted = _cells(self.day, self.lead_time), _cells(day, lead_time)
        order = np.argsort(own)
        at = order[np.minimum(np.searchsorted(own[order], wanted), len(own) - 1)]
        return self.lost[at] * (own[at] == wanted)


def _cells(day: Array, lead_time: Array) -> Array:
    return (day.astype(np.int64) << 32) + lead_time


NO_RESALES = Resales(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def find_resales(
    day: Array, lead_time: Array, cancel_lead: Array, quantity: Array, capacity: Array
) -> Resales:
    """For the bookings of one resource. All the arrays are by booking.

    The rate is taken from the lead times after a departure first reached its limit, so that a quiet
    season says nothing of a busy one. Where freed units nearly always sold at once, the earlier
    lead times count too. Only the `settled` departures have a say in it.
    """
    if not (cancel_lead >= 0).any():
        return NO_RESALES
    days, first, own = np.unique(day, return_index=True, return_inverse=True)
    sold, freed = np.zeros((2, lead_time.max() + 1, len(days)), np.int32)
    np.add.at(sold, (lead_time, own), quantity)
    gone = cancel_lead > 0
    np.add.at(freed, (np.minimum(cancel_lead, lead_time)[gone], own[gone]), quantity[gone])
    # All are `(lead time, departure)`, and count from the start of the lead time.
    held = np.cumsum((sold - freed)[::-1], axis=0)[::-1] - (sold - freed)
    peak, capacity = held.max(axis=0), capacity[first].astype(np.int64)
    if not len(full_days := days[peak >= capacity]):
        return NO_RESALES
    has_say = days <= full_days[settled(full_days) - 1]
    excess = _usual_excess((peak - capacity)[has_say])
    if excess is None:
        return NO_RESALES
    room = np.maximum(capacity + excess, peak) - held
    was_full = np.logical_or.accumulate((room == 0)[::-1], axis=0)[::-1]
    ran_out = was_full & (sold >= room) & (sold > 0)
    lost = _lost_per_resale(*(each[:, has_say] for each in (room, sold, freed, was_full, ran_out)))
    lead, column = np.nonzero(ran_out & (lost > 0)[:, None])
    return Resales(days[column], lead, lost[lead])


def _lost_per_resale(
    room: Array, sold: Array, freed: Array, was_full: Array, ran_out: Array
) -> Array:
    """By lead time, the requests refused for each unit that was sold where the room `ran_out`."""
    has_room = was_full & (room > 0)
    evidence = has_room
    if (has_room & (sold < room)).sum() < _CELLS_WITH_ROOM:
        evidence = was_full[0] & (room > 0)
    if not ran_out.any() or (evidence & (sold < room)).sum() < _CELLS_WITH_ROOM:
        return np.zeros(len(room))

    # Wholly closed lead times are completed from these, and so are left out here.
    is_open = has_room | (was_full & (freed > 0))
    is_open[0] |= was_full[0] & (sold[0] > 0)
    asked = _rates(room * evidence, sold) * is_open.sum(axis=1)
    lost = (asked - (sold * is_open).sum(axis=1)).clip(0)
    resold = (sold * ran_out).sum(axis=1)
    return np.where(resold > 0, lost / np.maximum(resold, 1), 0.0)


def _usual_excess(excess: Array) -> int | None:
    """How far past capacity sales were stopped, perhaps 0, or None if they were not.

    `excess` is each departure's peak less its capacity. More departures reach a limit than pass it.
    """
    counts = np.bincount(excess[excess >= 0], minlength=1)
    usual = int(counts.argmax())
    return usual if counts[usual] > counts[usual + 1 :].sum() else None


def _rates(room: Array, sold: Array) -> Array:
    """By lead time, the Poisson rate at which the free units would sell as they did."""
    units = np.arange(1, min(room.max(), 2 * sold.max() + 1) + 1)
    room = np.minimum(room, units[-1])
    # One at a time, since each is as large as `room`, and there may be thousands.
    columns = chain([sold < room, np.minimum(sold, room)], (room >= unit for unit in units))
    # By lead time: cells with a unit left over, units sold, and cells with an n-th unit free.
    sums = np.column_stack([each.sum(axis=1) for each in columns])
    before = np.vstack((np.zeros(sums.shape[1]), sums.cumsum(axis=0)))
    # Each lead time is pooled with its neighbours, as far as it must `reach` for enough cells.
    lead, reach = np.arange(len(room)), np.zeros(len(room), int)
    while True:
        pooled = before[np.minimum(lead + reach + 1, len(room))] - before[(lead - reach).clip(0)]
        if not (is_thin := (pooled[:, 0] < _CELLS_WITH_ROOM) & (reach < len(room))).any():
            break
        reach += is_thin

    # The n-th free unit sells if n or more ask for it.
    low, high = np.zeros(len(room)), np.full(len(room), 10.0 + 2 * units[-1])
    for _ in range(_HALVINGS):
        rate = (low + high) / 2
        is_low = (pooled[:, 2:] * _chance_of_at_least(units, rate)).sum(axis=1) < pooled[:, 1]
        low, high = np.where(is_low, rate, low), np.where(is_low, high, rate)
    return low


def _chance_of_at_least(units: Array, rate: Array) -> Array:
    """`(rate, unit)` tails of Poisson's distribution, for `units` from 1 up and rates above 0."""
    log_factorials = np.append(0.0, np.cumsum(np.log(units[:-1])))
    one_fewer = np.exp((units - 1) * np.log(rate)[:, None] - rate[:, None] - log_factorials)
    return 1 - one_fewer.cumsum(axis=1)


def hidden_by_resales(sold: Demand, lost: Array, days: Array, keys: list[int]) -> Demand:
    """The requests that the resales of one itinerary hid, `lost` for each booking on average.

    Each is like any booking that its departure knows at that lead time. `sold` must be in an
    order that does not depend on how the bookings are numbered.
    """
    sold = sold.take(np.lexsort((sold.departure, sold.lead_time)))
    cell = sold.lead_time.astype(np.int64) * len(days) + sold.departure
    _, first, own = np.unique(cell, return_index=True, return_inverse=True)
    day, lead_time = days[sold.departure[first]], sold.lead_time[first]
    counts = poisson(np.bincount(own, lost[sold.like]), uniform(*keys, day, lead_time))
    hidden = sold.take(first.repeat(counts))
    row = hidden.lead_time.astype(np.int64) * len(days)
    start = np.searchsorted(cell, row)
    end = np.searchsorted(cell, row + known_to(days)[hidden.departure])
    draw = uniform(*keys, days[hidden.departure], hidden.lead_time, ranks(counts))
    return replace(hidden, like=sold.like[start + (draw * (end - start)).astype(int)])
