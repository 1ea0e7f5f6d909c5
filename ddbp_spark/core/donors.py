"""Chooses the departures whose sales stand in for those that a closed one could not make.

A departure *knows* those before it, and the settled ones, which gain a quarter's dates at a time.
It is completed from those alone. So on 90 nights of 91, a new date changes no other's completion.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ddbp_spark.core.arrays import Array, offsets_of, spans

_SETTLING_DAYS = 91
LEAST_SETTLED = 56  # departures: with fewer, the earliest would have too little to go by
_NEIGHBOURS = 10
_YEAR = 364  # days, to the same weekday


@dataclass(frozen=True)
class Demand:
    """Requests for one itinerary, real or restored. Each is like some real booking."""

    like: Array  # the booking whose legs, prices and units it has
    departure: Array  # an index into the itinerary's days
    lead_time: Array

    def __len__(self) -> int:
        return len(self.like)

    def take(self, rows: Array) -> "Demand":
        return Demand(self.like[rows], self.departure[rows], self.lead_time[rows])

    @classmethod
    def concatenate(cls, parts: list["Demand"]) -> "Demand":
        columns = ([getattr(part, each.name) for part in parts] for each in fields(cls))
        return cls(*(np.concatenate([np.empty(0, np.int64), *column]) for column in columns))


def settled(days: Array) -> int:
    """How many of the departures on these rising days since 1970 all the others know."""
    before_this_quarter = np.searchsorted(days, days[-1] // _SETTLING_DAYS * _SETTLING_DAYS)
    return max(int(before_this_quarter), min(LEAST_SETTLED, len(days)))


def known_to(days: Array) -> Array:
    """For each departure, how many it knows, from the first on."""
    return np.maximum(np.arange(len(days)) + 1, settled(days))


def draw_donors(
    days: Array, is_open: Array, row: Array, target: Array, draw: Array
) -> tuple[Array, Array]:
    """For each cell `(row, target)`, a departure that is open in its row, and how many were.

    `is_open` is `(row, departure)`, and `days` rise. `draw`, from 0 to 1, picks one of the nearest
    that the target knows, on its own weekday if enough are open. Where none is, the donor is
    meaningless. Half of the draws look around the same day of another year, if there is one, since
    the nearest open departures of a busy season may be few.
    """
    known = known_to(days)
    year_before, year_after = (np.searchsorted(days, days + step) for step in (-_YEAR, _YEAR))
    other_year = np.where(year_after < known, year_after, np.arange(len(days)))
    other_year = np.where(days - _YEAR >= days[0], year_before, other_year)
    in_other_year, draw = np.divmod(2 * draw, 1)
    around = np.where(in_other_year > 0, other_year[target], target)
    cells = _Cells(row, target, around, draw)
    same_weekday, on_weekday = _nearest(is_open, days % 7, known, cells)
    any_day, in_all = _nearest(is_open, np.zeros(len(days), int), known, cells)
    return np.where(on_weekday >= _NEIGHBOURS, same_weekday, any_day), in_all


def sold_in(cells: Array, cell_of_sale: Array) -> tuple[Array, Array]:
    """Each pair of a cell and a sale in it, as places in the two arrays."""
    per_cell = np.bincount(cell_of_sale, minlength=cells.max(initial=0) + 1)
    found = np.flatnonzero(per_cell[cells])
    counts = per_cell[cells[found]]
    in_cell_order = np.argsort(cell_of_sale, kind="stable")
    sales = in_cell_order[spans(offsets_of(per_cell)[cells[found]], counts)]
    return np.repeat(found, counts), sales


class _Cells(NamedTuple):
    row: Array
    target: Array
    around: Array  # the departure near which to look
    draw: Array


def _nearest(is_open: Array, group: Array, known: Array, cells: _Cells) -> tuple[Array, Array]:
    """`draw_donors` among the departures of the target's `group`."""
    (row, target, around, draw), count = cells, len(group)
    order = np.argsort(group, kind="stable")
    in_order = is_open[:, order]
    # Open cells are numbered row by row, so those of a group in one row are a range.
    open_before, keys = offsets_of(in_order.ravel()), group[order] * count + order

    def open_up_to(departure: Array | int) -> Array:
        """By cell, the open ones before that departure of each target's group."""
        return open_before[row * count + np.searchsorted(keys, group * count + departure)[target]]

    start, end = open_up_to(0), open_up_to(known)
    place = np.searchsorted(keys, group[target] * count + around)
    reach = np.minimum(_NEIGHBOURS, end - start)
    first = np.clip(open_before[row * count + place] - reach // 2, start, end - reach)
    open_cells = np.append(np.flatnonzero(in_order), 0)
    return order[open_cells[first + (draw * reach).astype(int)] % count], end - start
