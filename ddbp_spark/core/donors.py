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


class Search(NamedTuple):
    """How far to look for a donor."""

    days: int  # to either side
    on_weekday: int  # with so many open on the target's own weekday, the others don't count


def settled(days: Array) -> int:
    """How many of the departures on these rising days since 1970 all the others know."""
    before_this_quarter = np.searchsorted(days, days[-1] // _SETTLING_DAYS * _SETTLING_DAYS)
    return max(int(before_this_quarter), min(LEAST_SETTLED, len(days)))


def known_to(days: Array) -> Array:
    """For each departure, how many it knows, from the first on."""
    return np.maximum(np.arange(len(days)) + 1, settled(days))


def draw_donors(
    days: Array, is_open: Array, row: Array, target: Array, draw: Array, search: Search
) -> tuple[Array, Array]:
    """For each cell `(row, target)`, a departure that is open in its row, and how many were.

    `is_open` is `(row, departure)`, and `days` rise. `draw`, from 0 to 1, picks one of the nearest
    that the target knows. Where there is none, the donor is meaningless. Half of the draws look
    first around the same day of another year, if there is one, and the others around their own.
    """
    known, weekday = known_to(days), days % 7
    other_year = np.where(days + _YEAR <= days[known - 1], days + _YEAR, days)
    other_year = np.where(days - _YEAR >= days[0], days - _YEAR, other_year)
    looks_away_first, draw = np.divmod(2 * draw, 1)
    on_weekday, on_any_day = _OpenCells(is_open, weekday), _OpenCells(is_open, weekday * 0)

    donor, choice = np.zeros((2, len(row)), np.int64)
    for looks_away in (looks_away_first > 0, looks_away_first == 0):
        for away, around in ((False, days), (True, other_year)):
            cells = np.flatnonzero((choice == 0) & (looks_away == away))
            first, middle, end = (
                np.minimum(np.searchsorted(days, around + step), known)
                for step in (-search.days, 0, search.days + 1)
            )
            asked = (row[cells], target[cells], draw[cells], first, middle, end)
            same, enough = on_weekday.nearest(*asked)
            other, choice[cells] = on_any_day.nearest(*asked)
            donor[cells] = np.where(enough >= search.on_weekday, same, other)
    return donor, choice


def sold_in(cells: Array, cell_of_sale: Array) -> tuple[Array, Array]:
    """Each pair of a cell and a sale in it, as places in the two arrays."""
    per_cell = np.bincount(cell_of_sale, minlength=cells.max(initial=0) + 1)
    found = np.flatnonzero(per_cell[cells])
    counts = per_cell[cells[found]]
    in_cell_order = np.argsort(cell_of_sale, kind="stable")
    sales = in_cell_order[spans(offsets_of(per_cell)[cells[found]], counts)]
    return np.repeat(found, counts), sales


class _OpenCells:
    """Numbers the open cells row by row and group by group, so that any run of them is a range."""

    def __init__(self, is_open: Array, group: Array) -> None:
        self._group, self._order = group, np.argsort(group, kind="stable")
        in_order = is_open[:, self._order]
        self._before = offsets_of(in_order.ravel())
        self._cells = np.append(np.flatnonzero(in_order), 0)

    def nearest(
        self, row: Array, target: Array, draw: Array, first: Array, middle: Array, end: Array
    ) -> tuple[Array, Array]:
        """`draw_donors` within each target's group, from the departure `first` up to `end`, and
        near `middle`. Those three are by departure."""
        count = len(self._group)
        keys = self._group[self._order] * count + self._order
        low, near, high = (
            self._before[row * count + np.searchsorted(keys, self._group * count + each)[target]]
            for each in (first, middle, end)
        )
        reach = np.minimum(_NEIGHBOURS, high - low)
        chosen = np.clip(near - reach // 2, low, high - reach) + (draw * reach).astype(int)
        return self._order[self._cells[chosen] % count], high - low
