"""Tells whether dates such as 25/03/20 begin or end with their year.

Read the wrong way round, the days of a month become years. A history then scatters over decades,
or reaches far into the future.
"""

import datetime as dt
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

Place = Literal["first", "last"]

_YEAR = 365
_FAR_FUTURE = dt.timedelta(days=2 * _YEAR)
_STRAY = 0.05  # the share of dates that may be typing errors or placeholders


@dataclass(frozen=True)
class _Reading:
    """A column's different days, read one way."""

    valid: int
    misfits: int  # invalid, or far in the future
    span: int  # in days, without the strays at each end

    def scatters_widely(self, other: "_Reading") -> bool:
        return self.span > 5 * _YEAR and self.span > 2 * other.span

    def scatters(self, other: "_Reading") -> bool:
        """Whether days that lie together under `other` are here a year or more apart."""
        return self.span >= _YEAR and self.span > 12 * other.span

    def fits_worse(self, other: "_Reading") -> bool:
        return self.misfits > 2 * other.misfits and self.misfits > _STRAY * other.valid


def place_of_year(
    written: Collection[str], months: Mapping[str, set[int]], today: dt.date
) -> Place | None:
    """Where the year stands in a column's different days, or None if they do not settle it.

    Few files have the year first, so that takes more evidence. `months` are those of the names.
    """
    parts = [re.findall(r"\d\d?|[^-/.,\d ]+", each) for each in written]
    first = _reading(parts, "ymd", months, today)
    last = max(
        (_reading(parts, order, months, today) for order in ("dmy", "mdy")),
        key=lambda reading: (reading.valid, -reading.span),
    )
    if not first.valid or first.valid < last.valid / 2 or all(a == c for a, _, c in parts):
        return "last"
    if last.valid < first.valid / 2:
        return None
    if first.scatters_widely(last):
        return "last"
    if last.scatters_widely(first):
        return "first"
    against_first = [first.scatters(last), first.fits_worse(last)]
    against_last = [last.scatters(first), last.fits_worse(first)]
    if any(against_first) and not any(against_last):
        return "last"
    return "first" if all(against_last) else None


def _reading(
    parts: list[list[str]], order: str, months: Mapping[str, set[int]], today: dt.date
) -> _Reading:
    found = (_date(dict(zip(order, each, strict=True)), months) for each in parts)
    dates = sorted(date for date in found if date)
    strays = int(len(dates) * _STRAY)
    span = (dates[-1 - strays] - dates[strays]).days if dates else 0
    fitting = sum(date <= today + _FAR_FUTURE for date in dates)
    return _Reading(len(dates), len(parts) - fitting, span)


def _date(part: dict[str, str], months: Mapping[str, set[int]]) -> dt.date | None:
    try:
        month = min(months[part["m"]]) if part["m"] in months else int(part["m"])
        date = dt.date(2000 + int(part["y"]), month, int(part["d"]))
    except ValueError:
        return None
    return date if len(part["y"]) == 2 else None
