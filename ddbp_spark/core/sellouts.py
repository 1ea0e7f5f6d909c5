"""When departures were closed, and the demand that they would have seen had they been open."""

from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.arrays import Array, offsets_of, spans
from ddbp_spark.core.donors import LEAST_SETTLED, Demand, Search, draw_donors, known_to, sold_in
from ddbp_spark.core.draws import uniform

NOT_CANCELLED = -1
FEW_OPEN = 10
_ANY_SEASON = Search(days=100_000, on_weekday=10)
_BORROWED_CELLS = 200


def frees_capacity(departure: Array, lead_time: Array, cancel_lead: Array) -> Array:
    """Whether each booking was cancelled in time for its capacity to be sold again.

    A no-show, which is a cancellation at lead time 0, frees nothing unless its departure sold more
    at that lead time.
    """
    sold_at_the_last = np.isin(departure, departure[lead_time == 0])
    return (cancel_lead > 0) | ((cancel_lead == 0) & sold_at_the_last)


def closed_stretches(
    departure: Array, lead_time: Array, cancel_lead: Array, quantity: Array, capacity: Array
) -> tuple[Array, Array, Array]:
    """Each stretch in which a departure was full: its departure, first and last lead time.

    A stretch starts after the lead time at which the units held reach capacity, and ends before
    the next booking or cancellation. A full departure that took another booking without a
    cancellation was being overbooked, and so was open.
    """
    cancelled = frees_capacity(departure, lead_time, cancel_lead)
    event_departure = np.concatenate((departure, departure[cancelled])).astype(np.int64)
    event_lead = np.concatenate((lead_time, cancel_lead[cancelled]))
    event_units = np.concatenate((quantity, -quantity[cancelled]))

    # A moment is a departure and a lead time. One number sorts them by departure, then in time.
    span = int(lead_time.max(initial=0)) + 1
    moments, moment = np.unique(event_departure * span + span - 1 - event_lead, return_inverse=True)
    owner, when = moments // span, span - 1 - moments % span
    change = np.bincount(moment, event_units)
    has_cancellation = np.bincount(moment[len(departure) :], minlength=len(moments)) > 0

    running = np.cumsum(change)
    of_earlier_departures = (running - change)[np.searchsorted(owner, owner)]
    is_full = running - of_earlier_departures >= capacity[owner]
    is_last = np.diff(owner, append=-1) != 0
    stayed_closed = is_last | np.roll(has_cancellation, -1)
    first_lead, last_lead = when - 1, np.where(is_last, 0, np.roll(when, -1) + 1)
    closed = is_full & stayed_closed & (first_lead >= last_lead)
    return owner[closed], first_lead[closed], last_lead[closed]


def closed_cells(departure: Array, first_lead: Array, last_lead: Array, count: int) -> Array:
    """The union of stretches as `(lead time, departure)`, with open lead times on top."""
    open_rows = 1 + _BORROWED_CELLS // min(count, LEAST_SETTLED)  # for `complete` to borrow from
    closed = np.zeros((first_lead.max(initial=0) + 1 + open_rows, count), bool)
    lengths = first_lead - last_lead + 1
    closed[spans(last_lead, lengths), np.repeat(departure, lengths)] = True
    return closed


def is_closed(closed: Array, lead_time: Array, departure: Array) -> Array:
    """Look cells up in what `closed_cells` gave. Its top row stands for all longer lead times."""
    return closed[np.minimum(lead_time, len(closed) - 1), departure]


@dataclass(frozen=True)
class Completion:
    """Copies of requests, placed in closed stretches."""

    requests: Demand
    closed: int  # (departure, lead time) pairs that were closed
    thin: int  # those of them with too few open departures


def complete(days: Array, closed: Array, asked: Demand, keys: list[int]) -> Completion:
    """Fill one itinerary's closed `(lead time, departure)` cells from departures that were open.

    Each closed cell copies all that one donor was `asked` for at the same lead time, which is often
    nothing. A donor counts from being open when the lead time began: asking that it stay open would
    pick the donors that sold least. Where few were open, the nearest earlier lead times stand in.
    `keys` seed the draws.
    """
    count, known = len(days), known_to(days)
    lead, target = np.nonzero(closed)
    draw = uniform(*keys, days[target], lead)
    donor, choice = draw_donors(days, ~closed, lead, target, draw, _ANY_SEASON)
    cell = lead * count + donor
    thin = choice < np.minimum(FEW_OPEN, known[target] / 2)
    if thin.any():
        cell[thin] = _borrowed(~closed, known, lead[thin], target[thin], draw[thin])
    asked = asked.take(asked.lead_time < len(closed))
    place, request = sold_in(cell, asked.lead_time.astype(np.int64) * count + asked.departure)
    copies = Demand(asked.like[request], target[place], lead[place])
    return Completion(copies, len(lead), int(thin.sum()))


def _borrowed(is_open: Array, known: Array, lead: Array, target: Array, draw: Array) -> Array:
    """For each cell, one of the latest open ones up to its lead time that its departure knows."""
    rows = len(is_open)
    # `(departure, lead time)`: the open cells that it knows. They are numbered in that order.
    before = offsets_of(is_open.cumsum(axis=1)[:, known - 1].T.ravel())
    start, end = before[target * rows + lead], before[(target + 1) * rows]
    chosen = start + (draw * np.minimum(_BORROWED_CELLS, end - start)).astype(int)
    place = np.searchsorted(before, chosen, side="right") - 1
    in_earlier_rows = offsets_of(is_open.sum(axis=1))[place % rows]
    return np.flatnonzero(is_open)[in_earlier_rows + chosen - before[place]]
