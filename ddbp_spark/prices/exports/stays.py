"""Minimum and full-pattern length of stay by arrival date and rate, from a table of rates."""

import datetime as dt
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from ddbp_spark.core.acceptance import accepts
from ddbp_spark.core.limits import MAX_NIGHTS
from ddbp_spark.errors import ConfigError
from ddbp_spark.prices.exports.departure import Departure
from ddbp_spark.prices.exports.fares import RATES, Fares
from ddbp_spark.prices.exports.targets import as_number, as_text, write_csv
from ddbp_spark.prices.exports.tonight import Tonight

_HEADER = ["resource", "arrival", "as_of", "held", "authorised", "rate", "min_los", "pattern"]


def export_stays(tonight: Tonight, file: Path, rates_file: Path, max_nights: int) -> int:
    """Write a row per resource, arrival date and rate, and return their count."""
    if not 1 <= max_nights <= MAX_NIGHTS:
        raise ConfigError(f"--max-nights is {max_nights}. Give 1 to {MAX_NIGHTS:,}.")
    tonight.require_units("stays", by_day=True)
    rates = Fares(rates_file, RATES, tonight)
    by_resource = groupby(tonight.departures(max_nights - 1), lambda night: night.resource)
    groups = (
        rows
        for _, nights in by_resource
        for rows in _arrivals(list(nights), rates, max_nights, tonight.end)
    )
    return write_csv(file, _HEADER, groups)


def _arrivals(
    nights: list[Departure], rates: Fares, max_nights: int, last_arrival: dt.date
) -> Iterator[list[list[object]]]:
    """The rows of each arrival at one resource. A night with no price or no amount is closed."""
    days = [(night.date - nights[0].date).days for night in nights]
    offers = [rates.on(night.resource, night.date) for night in nights]
    prices = np.full(days[-1] + max_nights, np.inf)
    prices[days] = [night.ahead[0] if len(night.ahead) else np.inf for night in nights]
    amounts = np.full((len(prices), len(offers[0])), np.nan)  # (day, rate)
    amounts[days] = np.array([list(offer.values()) for offer in offers], float)

    for night, day, offer in zip(nights, days, offers, strict=True):
        if night.date > last_arrival:
            break
        rates.check(night.resource, night.date, offer)
        stay = slice(day, day + max_nights)
        is_open = accepts(amounts[stay].T.cumsum(axis=1), prices[stay].cumsum())  # (rate, nights)
        patterns = ["".join(letters) for letters in np.where(is_open, "Y", "N").tolist()]
        before = [as_text(night.resource), night.date, night.as_of]
        state = [as_number(night.held), as_number(night.authorised)]
        yield [
            [*before, *state, as_text(code), pattern.find("Y") + 1 or None, pattern]
            for code, pattern in zip(offer, patterns, strict=True)
        ]
