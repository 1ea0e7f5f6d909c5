"""The requests that full departures lost while they were reselling what was cancelled.

A full departure that resells a cancelled unit is not closed at that lead time, but neither does it
show its demand: it sells the one unit, however many ask. How often a free unit stays unsold for a
whole lead time does tell the rate of requests, if those are taken to be Poisson.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from ddbp_spark.core.arrays import Array

# Lead times are pooled until so many of their cells had a unit left over. The rate is then known
# to about a seventh, and its errors at different lead times largely cancel.
_CELLS_WITH_ROOM = 50
_HALVINGS = 30


@dataclass(frozen=True)
class Resales:
    """The lead times at which a departure sold all that it had free."""

    departure: Array
    lead_time: Array
    lost: Array  # requests refused there, for each one that was accepted

    def lost_at(self, departure: Array, lead_time: Array) -> Array:
        """`lost` for each of those cells, and 0 for one that was no resale."""
        if not len(self.lost):
            return np.zeros(len(departure))
        own, wanted = _cells(self.departure, self.lead_time), _cells(departure, lead_time)
        order = np.argsort(own)
        at = order[np.minimum(np.searchsorted(own[order], wanted), len(own) - 1)]
        return self.lost[at] * (own[at] == wanted)


def _cells(departure: Array, lead_time: Array) -> Array:
    return (departure.astype(np.int64) << 32) + lead_time


NO_RESALES = Resales(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def find_resales(
    departure: Array, lead_time: Array, cancel_lead: Array, quantity: Array, capacity: Array
) -> Resales:
    """For the bookings of one resource, given as to `closed_stretches`.

    The rate is taken from the lead times after a departure first reached its limit, so that a quiet
    season says nothing of a busy one. Where freed units nearly always sold at once, the earlier
    lead times count too.
    """
    if not (cancel_lead >= 0).any():
        return NO_RESALES
    names, own = np.unique(departure, return_inverse=True)
    sold, freed = np.zeros((2, lead_time.max() + 1, len(names)), np.int32)
    np.add.at(sold, (lead_time, own), quantity)
    gone = cancel_lead > 0
    np.add.at(freed, (np.minimum(cancel_lead, lead_time)[gone], own[gone]), quantity[gone])
    # All are `(lead time, departure)`, and count from the start of the lead time.
    held = np.cumsum((sold - freed)[::-1], axis=0)[::-1] - (sold - freed)
    limits = _limits(held.max(axis=0), capacity[names].astype(np.int64))
    if limits is None:
        return NO_RESALES
    room = limits - held
    was_full = np.logical_or.accumulate((room == 0)[::-1], axis=0)[::-1]
    has_room = was_full & (room > 0)
    evidence = has_room
    if (has_room & (sold < room)).sum() < _CELLS_WITH_ROOM:
        evidence = was_full[0] & (room > 0)
    ran_out = was_full & (sold >= room) & (sold > 0)
    if not ran_out.any() or (evidence & (sold < room)).sum() < _CELLS_WITH_ROOM:
        return NO_RESALES

    # Wholly closed lead times are completed from these, and so are left out here.
    is_open = has_room | (was_full & (freed > 0))
    is_open[0] |= was_full[0] & (sold[0] > 0)
    asked = _rates(room * evidence, sold) * is_open.sum(axis=1)
    lost = (asked - (sold * is_open).sum(axis=1)).clip(0)
    lead, column = np.nonzero(ran_out)
    return Resales(names[column], lead, lost[lead] / (sold * ran_out).sum(axis=1)[lead])


def _limits(peak: Array, capacity: Array) -> Array | None:
    """The most that each departure would take, or None if sales were not stopped at any level.

    A limit shows as an excess over capacity, perhaps of 0, that more departures reach than pass.
    """
    counts = np.bincount((peak - capacity)[peak >= capacity], minlength=1)
    usual = counts.argmax()
    if counts[usual] <= counts[usual + 1 :].sum():
        return None
    return np.maximum(capacity + usual, peak)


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
