"""The ways in which a day can come back: on its date, on its weekday, or with a holiday."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.calendar.factors import DATES, WEEK_YEAR, date_slot
from ddbp_spark.model.calendar.panel import ratio
from ddbp_spark.model.calendar.stretches import LONGEST

_REACH = 10  # days on each side of a holiday that may move with it
_COMMON_REACH = 3  # the same, for what all holidays have in common


@dataclass(frozen=True, eq=False)
class Rhythm:
    """Gives days their slots. Days of one slot are the same day on different occasions."""

    slots: int
    holidays: Array | None = None  # rising days, each in the middle slot; None for a whole year
    # What it must explain beyond another rhythm, in squared scores. A long peak fits several about
    # equally well, and is likelier tied to a holiday or a date than to the weekday.
    handicap: float = 0.0
    first_slot: int = 0  # of a year: where one occasion ends and the next begins

    def slot(self, day: Array) -> Array:
        """Each day's slot, or -1 for one that is far from the holidays."""
        if self.holidays is None:
            in_year = date_slot(day) if self.slots == DATES else day
            return (in_year - self.first_slot) % self.slots
        nearest = np.searchsorted((self.holidays[1:] + self.holidays[:-1]) / 2, day)
        slot = day - self.holidays[nearest] + self.slots // 2
        return np.where((slot >= 0) & (slot < self.slots), slot, -1)

    def folded(self, days: Array, values: Array) -> Array:
        """`(occasion, slot)`: the values of successive days, and zero where there is none."""
        slot = self.slot(days)
        slot, values = slot[slot >= 0], values[slot >= 0]
        occasion = np.cumsum(np.diff(slot, prepend=-1) <= 0)
        table = np.zeros((occasion.max(initial=0) + 1, self.slots))
        table[occasion, slot] = values
        return table

    def unfolded(self, by_slot: Array, days: Array) -> Array:
        """Each day's value, given each slot's."""
        return np.append(by_slot, 0.0)[self.slot(days)]

    def cut_where_quiet(self, days: Array, curve: Array, precision: Array) -> "Rhythm":
        """This rhythm, with its year beginning where that cuts no peak in two."""
        if self.holidays is not None:
            return self
        energy = self.folded(days, curve**2 * precision).sum(axis=0)
        return replace(
            self, first_slot=int(uniform_filter1d(energy, LONGEST, mode="wrap").argmin())
        )

    def contrasts(self, days: Array, curve: Array, precision: Array) -> Array:
        """Each day against its slot's other occasions: its noise, free of all that comes back."""
        total, weight = (
            self.unfolded(self.folded(days, each).sum(axis=0), days) - each
            for each in (curve * precision, precision)
        )
        return np.asarray((curve - ratio(total, weight)) / np.sqrt(1 + ratio(precision, weight)))


BY_DATE = Rhythm(DATES)
BY_WEEKDAY = Rhythm(WEEK_YEAR, handicap=4)


def holiday_rhythms(holidays: Mapping[str, Array]) -> list[Rhythm]:
    """One for all holidays together, which also serves those not yet seen, and one for each."""
    if not holidays:
        return []
    rhythms = [Rhythm(2 * _COMMON_REACH + 1, np.unique(np.concatenate([*holidays.values()])), -2)]
    for days in holidays.values():
        starts = days[np.diff(days, prepend=-np.inf) > _REACH]  # a holiday may last several days
        rhythms.append(Rhythm(2 * _REACH + 1, starts, -2))
    return rhythms
