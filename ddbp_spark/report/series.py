"""All that the report needs of each resource and dimension. It is worked out on the executors."""

from collections.abc import Iterator
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.examples import SERIES, UNITS
from ddbp_spark.prices.formats import CURVE_DAYS
from ddbp_spark.report.sheets import Budget, make_sheet
from ddbp_spark.review.attention import largest_items, stakes
from ddbp_spark.review.curves import Curves
from ddbp_spark.review.moves import with_moves
from ddbp_spark.review.pace import Pace, Past

# The columns of `departures` that are needed, besides `day`.
HISTORY = ["resource", "booking_curve", "sold", "revenue", "bookings", "sold_out"]
HISTORY += ["last_booking_lead_time", "capacity", "volume_capacity"]
_ITEM = pa.struct(
    {"kind": pa.string(), "day": pa.int32(), "stake": pa.float64(), "text": pa.string()}
)
SCHEMA = pa.schema(
    {
        **dict.fromkeys(SERIES, pa.string()),
        "sheet": pa.binary(),
        # Of its departures on sale: all, those in the sheet, and those with details there.
        **dict.fromkeys(("departures", "listed", "charted"), pa.int64()),
        "items": pa.list_(_ITEM),
        "held": pa.float64(),
        "revenue_to_come": pa.float64(),
        # Of its recent past departures:
        **dict.fromkeys(("past", "sold_out"), pa.int64()),
        **dict.fromkeys(("revenue", "full_at"), pa.float64()),
    }
)


def review_series(prices: pa.Table, history: pa.Table, today: int, budget: Budget) -> pa.Table:
    """A row of SCHEMA for each series with live prices.

    `prices` are as for `Curves`, and `is_live` tells them from those of the publication before.
    `history` has the same resources' recent observed departures, and those that can have charts.
    """
    live, earlier = (prices.filter(pc.field("is_live") == each) for each in (True, False))
    rows = []
    if len(live):
        curves = Curves(live)
        departures = with_moves(curves, Curves(earlier) if len(earlier) else None)
        rows = list(_each_series(departures, curves, _History(history), today, budget))
    return pa.Table.from_pylist(rows, SCHEMA)


class _History:
    def __init__(self, rows: pa.Table) -> None:
        rows = rows.sort_by([("resource", "ascending"), ("day", "ascending")])
        names = set(rows.column_names) - {"resource", "booking_curve"}
        self._columns = {name: rows[name].to_numpy() for name in names}
        curves = pc.list_flatten(rows["booking_curve"]).to_numpy().astype(float)
        self._columns["curve"] = curves.reshape(len(rows), len(CURVE_DAYS))
        self._places = rows.select(["resource"]).to_pandas().groupby("resource").indices

    def of(self, resource: str | None) -> dict[str, Array]:
        own = self._places.get(resource, np.empty(0, int))
        return {name: values[own] for name, values in self._columns.items()}


def _each_series(
    departures: pd.DataFrame, curves: Curves, history: _History, today: int, budget: Budget
) -> Iterator[dict[str, Any]]:
    starts = np.flatnonzero(~departures.duplicated(SERIES))
    with_weight = set(departures["resource"][departures["dimension"] == "weight"])
    # As arrays, since pandas takes longer to slice a frame than a series' whole review does.
    columns = {
        str(name): each.to_numpy() for name, each in departures.reset_index(names="slot").items()
    }
    for first, end in pairwise([*starts, len(departures)]):
        own = {name: values[first:end] for name, values in columns.items()}
        resource, dimension = (own[name][0] for name in SERIES)
        # The history counts a departure's first dimension only.
        is_counted = dimension != "volume" or resource not in with_weight
        known = history.of(resource if is_counted else None)
        past = {name: values[known["day"] < today] for name, values in known.items()}
        if dimension == "volume":
            past["capacity"] = past["volume_capacity"]
        state = {name: own[name] for name in ("day", "days_left", "held", "capacity")}
        has_curve = ~np.isnan(past["curve"][:, 0])  # the first release stored none
        guides = Past(**{each.name: past[each.name][has_curve] for each in fields(Past)})
        pace = Pace(guides, **state, is_cargo=dimension != UNITS)
        at_stake = stakes(own, pace)
        sheet = make_sheet(own, curves, pace, _curves_on(pace.day, known), at_stake, budget)
        full_at = past["last_booking_lead_time"][past["sold_out"]]
        yield {
            "resource": resource,
            "dimension": dimension,
            "sheet": sheet.packed,
            "departures": len(pace.day),
            "listed": sheet.listed,
            "charted": sheet.charted,
            "items": [item._asdict() for item in largest_items(own, pace, at_stake)],
            "held": pace.held.sum(),
            "revenue_to_come": np.nansum(pace.to_come * pace.fare),
            "past": len(past["day"]),
            "sold_out": len(full_at),
            "revenue": past["revenue"].sum(),
            "full_at": full_at.mean() if len(full_at) else None,
        }


def _curves_on(days: Array, known: dict[str, Array]) -> Array:
    """`(departure, CURVE_DAYS)`: NaN for one that has no row in the history."""
    padded = np.vstack((known["curve"], np.full(len(CURVE_DAYS), np.nan)))
    return padded[np.where(np.isin(days, known["day"]), known["day"].searchsorted(days), -1)]
