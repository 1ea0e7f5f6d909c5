"""Nested booking limits and authorisation levels, from a table of classes and fares."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from ddbp_spark.core.acceptance import accepts
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.prices.exports.departure import Departure
from ddbp_spark.prices.exports.fares import CLASS, CLASSES, Fares
from ddbp_spark.prices.exports.small_table import DATE, RESOURCE, SmallTable
from ddbp_spark.prices.exports.targets import as_number, as_text, write_csv
from ddbp_spark.prices.exports.tonight import Tonight

_HEADER = [
    *("resource", "departure", "as_of", "lead_time", "capacity", "held"),
    *("class", "fare", "limit", "authorisation_level"),
]
_HELD = ["held", "units_held", "booked", "bookings", "sold", "seats", "units", "quantity", "count"]


def export_classes(tonight: Tonight, file: Path, fares_file: Path, held_file: Path | None) -> int:
    """Write a row per departure and class, from the highest fare down, and return their count."""
    tonight.require_units("classes")
    fares = Fares(fares_file, CLASSES, tonight)
    book = _HeldByClass(held_file, tonight) if held_file else None

    def rows(departure: Departure) -> list[list[object]]:
        amounts = fares.on(departure.resource, departure.date)
        fares.check(departure.resource, departure.date, amounts)
        held = book.of(departure, amounts) if book else None
        before = [as_text(departure.resource), departure.date, departure.as_of, departure.lead_time]
        state = [as_number(departure.capacity), as_number(departure.held)]
        return [[*before, *state, *nest] for nest in _nests(departure, amounts, held)]

    return write_csv(file, _HEADER, map(rows, tonight.departures()))


def _nests(
    departure: Departure, fares: dict[str, float | None], held: Counter[str] | None
) -> Iterator[list[object]]:
    """Each class with its fare, its limit and its level. One with no fare is closed, and last."""
    total = at_and_below = round(departure.held)
    for code in sorted(fares, key=lambda code: (fares[code] is None, -(fares[code] or 0))):
        fare = fares[code]
        # Prices never fall as a departure fills, so the units that a fare covers are the first.
        level = 0 if fare is None else int(accepts(fare, departure.in_turn).sum())
        limit = max(level - total, 0)
        if held is not None:
            level = limit + at_and_below
            at_and_below -= held[code]
        yield [as_text(code), None if fare is None else as_number(fare), limit, level]


class _HeldByClass:
    """The user's count of the units held. Rows of one departure and class add up."""

    def __init__(self, file: Path, tonight: Tonight) -> None:
        columns = {"resource": RESOURCE, "departure": DATE, "class": CLASS, "held": _HELD}
        table = SmallTable.read(file, columns, {}, tonight.warn)
        self._file = file
        self._held: dict[tuple[str, dt.date | None], Counter[str]] = defaultdict(Counter)
        resources, codes = (table.texts(name, required=True) for name in ("resource", "class"))
        dates, counts = table.dates("departure", required=True), table.numbers("held")
        for row, count in enumerate(counts):
            if not count.is_integer():
                raise table.error(row, f"{count:g} units are held. Give a whole number.")
            self._held[resources[row], dates[row]][codes[row]] += int(count)

    def of(self, departure: Departure, fares: dict[str, float | None]) -> Counter[str]:
        held = self._held.get((departure.resource, departure.date), Counter())
        named = f"{departure.resource} on {departure.date}"
        if unknown := [code for code in +held if code not in fares]:
            raise DataError(
                f"{self._file} has bookings of {named} in the class {a_few(unknown)}, which has "
                "no fare. Add it to the table of classes."
            )
        if held.total() != round(departure.held):
            raise DataError(
                f"{self._file} has {held.total():,} units held for {named}, but the run as of "
                f"{departure.as_of} counted {departure.held:,.0f}. Count them from the same "
                "bookings, or leave out --held."
            )
        return held
