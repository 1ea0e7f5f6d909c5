"""One departure as it stands tonight: its state, and its bid prices at today's lead time."""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa

from ddbp_spark.core.arrays import Array, offsets_of
from ddbp_spark.core.lead_times import units_per_day
from ddbp_spark.core.matrix import interpolate
from ddbp_spark.errors import DataError
from ddbp_spark.prices.overbooking import OVERBOOKING_PRICES, whole_curves

_BYTES_AT_ONCE = 16_000_000
_KEYS = ["resource", "departure", "dimension"]
_STATE = ["as_of", "time_unit", "capacity", "held", "expected_shows", "authorised"]
_PRICES = ["bid_prices", OVERBOOKING_PRICES]
COLUMNS = [*_KEYS, *_STATE, *_PRICES, "lead_time", "first_dcp", "bucket_edges"]


@dataclass(frozen=True)
class Departure:
    resource: str
    date: dt.date
    dimension: str
    as_of: dt.date  # of the publication
    time_unit: str
    capacity: float
    held: float
    expected_shows: float
    authorised: float
    lead_time: int  # today's
    remaining: Array  # rising: each unit, or for cargo each bucket's upper edge
    prices: Array  # beside `remaining`

    @property
    def in_turn(self) -> Array:
        """The prices of the first unit held, of the second, and so on up to `authorised`."""
        return self.prices[::-1]

    @property
    def ahead(self) -> Array:
        """The prices of the units that may still be sold, the next one first."""
        return self.in_turn[round(self.held) :]


def departures_in(batches: Iterable[pa.RecordBatch], today: dt.date) -> Iterator[Departure]:
    """By resource and date. The batches hold the COLUMNS of all their rows, in any order."""
    kept = [_around_today(rows, today) for rows in _gathered(batches)]
    rows = _around_today(pa.concat_tables(kept), today)
    rows = rows.sort_by([*((key, "ascending") for key in _KEYS), ("lead_time", "descending")])
    values, width, _ = whole_curves(rows)
    curves = np.split(values, offsets_of(width)[1:-1])
    each = zip(rows.drop_columns(_PRICES).to_pylist(), curves, strict=True)
    for _, group in groupby(each, lambda pair: [pair[0][key] for key in _KEYS]):
        facts, surface = zip(*group, strict=True)
        yield _departure(facts[0], [row["lead_time"] for row in facts], np.stack(surface), today)


def _gathered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Small batches joined, since pandas takes milliseconds for each, however few its rows."""
    waiting: list[pa.RecordBatch] = []
    size = 0
    for batch in batches:
        waiting.append(batch)
        size += batch.nbytes
        if size >= _BYTES_AT_ONCE:
            yield pa.Table.from_batches(waiting)
            waiting, size = [], 0
    if waiting:
        yield pa.Table.from_batches(waiting)


def _around_today(rows: pa.Table, today: dt.date) -> pa.Table:
    """Each departure's nearest row on either side of today's lead time: all that a price needs."""
    keys = rows.select([*_KEYS, "lead_time", "time_unit"]).to_pandas(date_as_object=False)
    days = (keys["departure"] - np.datetime64(today)).dt.days
    gap = keys["lead_time"] - days * units_per_day(keys["time_unit"].to_numpy())
    nearest_first = keys.assign(is_above=gap >= 0, gap=gap.abs()).sort_values("gap")
    return rows.take(nearest_first.drop_duplicates([*_KEYS, "is_above"]).index.to_numpy())


def _departure(row: dict, lead_times: list[int], surface: Array, today: dt.date) -> Departure:
    lead_time = (row["departure"] - today).days * units_per_day(row["time_unit"])
    if lead_times[0] < min(lead_time, row["first_dcp"]):
        raise DataError(
            f"{row['resource']} on {row['departure']} has no price for {today}, since it was "
            f"published as of {row['as_of']}. Correct as_of in the config."
        )
    units = np.arange(1 - surface.shape[1], 1) + round(row["capacity"])
    return Departure(
        resource=row["resource"],
        date=row["departure"],
        dimension=row["dimension"],
        lead_time=lead_time,
        remaining=np.array(row["bucket_edges"]) if row["bucket_edges"] else units,
        prices=interpolate(surface, lead_times, np.array([lead_time]))[0],
        **{name: row[name] for name in _STATE},
    )
