"""Each departure's bid-price vector for today: a row per remaining capacity, with its state."""

from pathlib import Path

from ddbp_spark.prices.exports.departure import Departure
from ddbp_spark.prices.exports.targets import as_number, as_text, write_csv
from ddbp_spark.prices.exports.tonight import Tonight

_STATE = ["capacity", "held", "expected_shows", "authorised"]
_HEADER = [
    *("resource", "departure", "as_of", "lead_time", *_STATE),
    *("remaining_capacity", "bid_price", "dimension", "time_unit"),
]


def export_vectors(tonight: Tonight, file: Path) -> int:
    """Write the file, and return its count of rows."""
    return write_csv(file, _HEADER, map(_rows, tonight.departures()))


def _rows(departure: Departure) -> list[list[object]]:
    before = [as_text(departure.resource), str(departure.date), str(departure.as_of)]
    state = [departure.lead_time, *(as_number(getattr(departure, name)) for name in _STATE)]
    pairs = zip(departure.remaining.tolist(), departure.prices.tolist(), strict=True)
    return [[*before, *state, *pair, departure.dimension, departure.time_unit] for pair in pairs]
