"""The user's table of booking classes or of rates: what each costs, by resource and date."""

import datetime as dt
from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ddbp_spark.errors import DataError, a_few
from ddbp_spark.prices.exports.small_table import DATE, RESOURCE, SmallTable, Words
from ddbp_spark.prices.exports.tonight import Tonight

CLASS = ["class", "booking_class", "fare_class", "class_code", "rbd", "bucket", "code", "name"]
_RATE = ["rate_code", "rate_plan_code", "rate_plan", "rate", "rate_name", "rate_id", "code", "plan"]
_AMOUNT = ["fare", "amount", "price", "nightly_rate", "rate_amount", "fare_amount", "value", "rate"]
CLASSES: Words = {"class": CLASS, "fare": _AMOUNT}
RATES: Words = {"rate": [*_RATE, "name", "class"], "amount": _AMOUNT}
_OPTIONAL: Words = {
    "resource": [*RESOURCE, "room_type", "room", "hotel", "property"],
    "date": [*DATE, "arrival", "arrival_date"],
    "start": ["start", "start_date", "from", "from_date", "date_from", "valid_from", "begin"],
    "end": ["end", "end_date", "to", "to_date", "date_to", "valid_to", "until", "valid_until"],
}
_ANY = ""


class _Fare(NamedTuple):
    start: dt.date
    end: dt.date
    amount: float
    row: int


class Fares:
    """A resource's own row comes before one for all. Then one with dates before one without."""

    def __init__(self, file: Path, columns: Words, tonight: Tonight) -> None:
        self._table = table = SmallTable.read(file, columns, _OPTIONAL, tonight.warn)
        self._kind, amount_column = columns
        self._warn, self._lapsed = tonight.warn, set[str]()
        self._codes: dict[str, dict[str, int]] = defaultdict(dict)  # by resource, with first rows
        # By resource, code, and whether the rows have dates.
        self._fares: dict[tuple[str, str, bool], list[_Fare]] = defaultdict(list)
        names = table.texts("resource"), table.texts(self._kind, required=True)
        rows = zip(*names, _periods(table), table.numbers(amount_column), strict=True)
        for row, (resource, code, period, amount) in enumerate(rows):
            self._codes[resource].setdefault(code, row)
            is_dated = period != (dt.date.min, dt.date.max)
            self._fares[resource, code, is_dated].append(_Fare(*period, amount, row))
        self._refuse_overlaps()
        self._check_resources(tonight)

    def on(self, resource: str, date: dt.date) -> dict[str, float | None]:
        """All the resource's codes, in the table's order. None for one with no amount that day."""
        first_rows = self._codes.get(resource, {}) | self._codes.get(_ANY, {})
        codes = sorted(first_rows, key=first_rows.__getitem__)
        return {code: self._amount(resource, code, date) for code in codes}

    def check(self, resource: str, date: dt.date, amounts: dict[str, float | None]) -> None:
        """Refuse a date with nothing to sell, and warn once of each code that is closed on one."""
        lapsed = [code for code, amount in amounts.items() if amount is None]
        if len(lapsed) == len(amounts):
            raise DataError(
                f"{self._table.file} has no {self._kind} for {resource} on {date}. Add one, or "
                "narrow the export with --start and --end."
            )
        if new := [code for code in lapsed if code not in self._lapsed]:
            self._lapsed.update(new)
            self._warn(
                f"The {self._kind} {a_few(new)} is closed on the dates for which "
                f"{self._table.file} has no row, first for {resource} on {date}."
            )

    def _amount(self, resource: str, code: str, date: dt.date) -> float | None:
        for owner in (resource, _ANY):
            for is_dated in (True, False):
                fares = self._fares.get((owner, code, is_dated), [])
                after = bisect_right(fares, date, key=lambda fare: fare.start)
                if after and date <= fares[after - 1].end:
                    return fares[after - 1].amount
        return None

    def _refuse_overlaps(self) -> None:
        for (_, code, _), fares in self._fares.items():
            fares[:] = sorted({fare[:3]: fare for fare in fares}.values())
            for one, other in pairwise(fares):
                if other.start <= one.end:
                    raise self._table.error(
                        other.row,
                        f"the {self._kind} {code} is also on line {self._table.lines[one.row]}, "
                        "for the same resource and date. Keep one of them for each date.",
                    )

    def _check_resources(self, tonight: Tonight) -> None:
        file = self._table.file
        absent = [name for name in tonight.resources if name not in self._codes]
        if absent and _ANY not in self._codes:
            raise DataError(
                f"{file} has no {self._kind} for {a_few(absent)}. Add rows for it, or rows with "
                "no resource, or choose others with --resource."
            )
        if unknown := tonight.unknown(self._codes.keys() - {_ANY}):
            self._warn(f"{file} names {a_few(unknown)}, which has no bid prices. Check the name.")


def _periods(table: SmallTable) -> list[tuple[dt.date, dt.date]]:
    """Each row's first and last date."""
    periods = []
    columns = zip(*map(table.dates, ("date", "start", "end")), strict=True)
    for row, (date, start, end) in enumerate(columns):
        first, last = date or start or dt.date.min, date or end or dt.date.max
        if last < first or (date and (start or end)):
            raise table.error(row, "give either a date, or a start that is not after the end.")
        periods.append((first, last))
    return periods
