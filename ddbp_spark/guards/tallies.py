"""Tonight's departures beside the last accepted run's, as arrays by resource."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddbp_spark.guards.evidence import SETTLING_DAYS, ratio
from ddbp_spark.guards.findings import Finding


class Tally(NamedTuple):
    """One run's figures. Each array is `(departure,)`, and zero where the run had no row."""

    listed: np.ndarray  # whether it had a row
    bookings: np.ndarray
    sold: np.ndarray
    cancelled: np.ndarray
    revenue: np.ndarray
    fare: np.ndarray  # revenue per unit sold
    doubled: np.ndarray
    booked: np.ndarray  # whether anything was booked, even if it was then cancelled
    lowest_price: np.ndarray  # the lowest positive unit price, or zero if it is not known
    last_booked: np.ndarray  # the day of the latest booking, or NaN (never zero) if there is none


class Exported(NamedTuple):
    """The latest booking day of any resource, in tonight's export and in the accepted one."""

    now: int
    before: int


class WholeExport(NamedTuple):
    """What a resource's verdict takes from all the others, whichever it is judged with."""

    had_future: bool  # the accepted export had bookings on departures that were still to come
    has_future: bool  # tonight's has
    last_accepted: int  # the latest booking day in the accepted export, or zero


@dataclass(frozen=True)
class Feed:
    """One resource's departures in either run, in order of date."""

    resource: str
    day: np.ndarray
    now: Tally
    before: Tally
    as_of: int
    last_as_of: int  # that of the last accepted run
    before_is_whole: bool  # False if it lacks `cancelled` and `doubled`, and `bookings` is a guess
    whole: WholeExport
    exported: Exported | None

    @property
    def was_past(self) -> np.ndarray:
        return self.day < self.last_as_of

    @property
    def was_settled(self) -> np.ndarray:
        return self.day < self.last_as_of - SETTLING_DAYS

    @property
    def is_past(self) -> np.ndarray:
        return self.day < self.as_of

    @property
    def is_new(self) -> np.ndarray:
        """Past now, and later than all accepted history, which a stale export ends early."""
        history = self.day[self.was_past & self.before.booked]
        return self.is_past & (self.day > history[-1] if history.size else ~self.was_past)

    def finding(self, check: str, detail: str, remedy: str) -> Finding:
        return Finding(check, self.resource, detail, remedy)


def by_resource(
    now: pd.DataFrame,
    before: pd.DataFrame,
    as_of: int,
    exported: int | None,
    whole: WholeExport | None,
) -> Iterator[Feed]:
    """Align the frames of `check_feed`. All resources at once, since pandas is slow per call."""
    frames = [frame for frame in (now, before) if len(frame)]
    if not frames:
        return
    codes, names = pd.factorize(np.concatenate([f["resource"] for f in frames]), sort=True)
    days = np.concatenate([frame["day"].to_numpy(np.int64) for frame in frames])
    keys = codes * (np.ptp(days) + 1) + (days - days.min())
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    day, starts = days[first], np.searchsorted(codes[first], np.arange(len(names) + 1))
    tonight = _tally(now, place[: len(now)], day.size)
    accepted = _tally(before, place[len(now) :], day.size)

    last_as_of, is_whole = np.full(len(names), as_of), np.ones(len(names), bool)
    if len(before):
        owner = codes[len(now) :]
        last_as_of[owner] = np.minimum(before["as_of"].to_numpy(np.int64), as_of)
        is_whole[owner[before["bookings"].isna().to_numpy()]] = False
    whole = whole or WholeExport(
        had_future=bool((accepted.booked & (day >= last_as_of[codes[first]])).any()),
        has_future=bool((tonight.booked & (day >= as_of)).any()),
        last_accepted=int(np.nan_to_num(accepted.last_booked).max()),
    )
    edges = None if exported is None else Exported(exported, whole.last_accepted)

    for code, name in enumerate(names):
        rows = slice(starts[code], starts[code + 1])
        new, old = (Tally(*(column[rows] for column in each)) for each in (tonight, accepted))
        if not is_whole[code]:
            old = old._replace(bookings=old.sold * bookings_per_unit(new))
        last = int(last_as_of[code])
        yield Feed(name, day[rows], new, old, as_of, last, bool(is_whole[code]), whole, edges)


def bookings_per_unit(*tallies: Tally) -> float:
    """Turns seats or kilograms into bookings, which are what varies by chance."""
    sold = sum(tally.sold.sum() for tally in tallies)
    return sum(tally.bookings.sum() for tally in tallies) / sold if sold else 1.0


def _tally(frame: pd.DataFrame, place: np.ndarray, size: int) -> Tally:
    def spread(column: str, unknown: float = 0.0) -> np.ndarray:
        values = np.full(size, unknown)
        if len(frame):
            values[place] = frame[column].to_numpy(float, na_value=unknown)
        return values

    listed = np.zeros(size, bool)
    listed[place] = True
    sold, cancelled, revenue = spread("sold"), spread("cancelled"), spread("revenue")
    fare, doubled, booked = ratio(revenue, sold), spread("doubled") > 0, sold + cancelled > 0
    bookings, lowest, last = (
        spread("bookings"),
        spread("lowest_price"),
        spread("last_booked", np.nan),
    )
    return Tally(listed, bookings, sold, cancelled, revenue, fare, doubled, booked, lowest, last)
