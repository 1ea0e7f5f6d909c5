"""When departures were closed, and the demand that they would have seen had they been open."""

from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.arrays import Array, offsets_of, ranks, spans

NOT_CANCELLED = -1
FEW_OPEN = 10
_NEIGHBOURS = 10
_BORROWED_CELLS = 200


def closed_stretches(
    departure: Array, lead_time: Array, cancel_lead: Array, quantity: Array, capacity: Array
) -> tuple[Array, Array, Array]:
    """Each stretch in which a departure was full: its departure, first and last lead time.

    A stretch starts after the lead time at which the units held reach capacity, and ends before
    the next booking or cancellation. A full departure that took another booking without a
    cancellation was being overbooked, and so was open. A no-show, which is a cancellation at lead
    time 0, opens nothing unless its units were sold again.
    """
    sold_at_the_last = np.isin(departure, departure[lead_time == 0])
    cancelled = (cancel_lead > 0) | ((cancel_lead == 0) & sold_at_the_last)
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
    open_rows = 1 + _BORROWED_CELLS // count  # enough for `complete` to borrow from
    closed = np.zeros((first_lead.max(initial=0) + 1 + open_rows, count), bool)
    lengths = first_lead - last_lead + 1
    closed[spans(last_lead, lengths), np.repeat(departure, lengths)] = True
    return closed


@dataclass(frozen=True)
class Completion:
    """Copies of real bookings, placed in closed stretches."""

    source: Array  # the booking that each copies
    departure: Array
    lead_time: Array
    closed: int  # (departure, lead time) pairs that were closed
    thin: int  # those of them with too few open departures


def complete(
    days: Array, closed: Array, departure: Array, lead_time: Array, rng: np.random.Generator
) -> Completion:
    """Fill one itinerary's closed `(lead time, departure)` cells from departures that were open.

    Each closed cell copies all that one donor sold at the same lead time, which is often nothing.
    Donors are the open departures nearest in the season, on the same weekday if enough are open.
    A donor counts from being open when the lead time began: asking that it stay open would pick
    the donors that sold least. Where few were open, the nearest earlier lead times stand in.
    `days` counts from 1970, and `departure` indexes it.
    """
    count = len(days)
    lead, target = np.nonzero(closed)
    season = np.mod(days, 365.25)
    draw = rng.random(len(lead))
    same_weekday, weekday_open = _nearest_open(closed, lead, target, season, days % 7, draw)
    any_day, all_open = _nearest_open(closed, lead, target, season, np.zeros(count, int), draw)
    cell = lead * count + np.where(weekday_open >= _NEIGHBOURS, same_weekday, any_day)

    thin = all_open < min(FEW_OPEN, count / 2)
    if thin.any():
        open_cells = np.flatnonzero(~closed)
        start = np.searchsorted(open_cells, lead[thin] * count)
        reach = np.minimum(_BORROWED_CELLS, len(open_cells) - start)
        cell[thin] = open_cells[start + (draw[thin] * reach).astype(int)]

    near = np.flatnonzero(lead_time < len(closed))
    booked_in = lead_time[near].astype(np.int64) * count + departure[near]
    per_cell = np.bincount(booked_in, minlength=closed.size)
    copies = per_cell[cell]
    in_cell_order = near[np.argsort(booked_in, kind="stable")]
    source = in_cell_order[np.repeat(offsets_of(per_cell)[cell], copies) + ranks(copies)]
    placed = np.repeat(target, copies), np.repeat(lead, copies)
    return Completion(source, *placed, len(lead), int(thin.sum()))


def _nearest_open(
    closed: Array, lead: Array, target: Array, season: Array, group: Array, draw: Array
) -> tuple[Array, Array]:
    """For each closed cell, a donor near it in the season, and how many it had to choose from.

    The cells are `(lead, target)`. Donors are the departures of the target's `group` that were
    open at that lead time, and `draw`, from 0 to 1, picks one of the nearest.
    """
    order = np.lexsort((season, group))
    is_open = ~closed[:, order]
    # Open cells are numbered row by row, so those of a group at one lead time are a range.
    open_before = offsets_of(is_open.ravel())
    row = lead * len(order)
    start = open_before[row + np.searchsorted(group[order], group, side="left")[target]]
    end = open_before[row + np.searchsorted(group[order], group, side="right")[target]]
    at_target = open_before[row + np.argsort(order)[target]]

    reach = np.minimum(_NEIGHBOURS, end - start)
    first_neighbour = np.clip(at_target - reach // 2, start, end - reach)
    open_cells = np.flatnonzero(is_open)
    chosen = np.minimum(first_neighbour + (draw * reach).astype(int), len(open_cells) - 1)
    return order[open_cells[chosen] % len(order)], end - start
