"""A sheet is what the report's script shows of one resource and dimension, as compressed JSON.

It has a `calendar`, with a list for each figure and an entry for each departure, and `details`,
with the same for the departures that have charts. `assets/report.js` reads both.
"""

import json
import math
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.examples import UNITS
from ddbp_spark.prices.formats import CURVE_DAYS
from ddbp_spark.review.attention import KINDS
from ddbp_spark.review.curves import Curves
from ddbp_spark.review.moves import CAUSES
from ddbp_spark.review.pace import Pace

# In base64, and with the chart library and the rest of the page, this stays under 25 MB.
_BYTES_IN_ALL = 15_500_000
_CHARTED_IN_ALL, _POINTS_IN_ALL = 300_000, 2_000_000
_FEWEST_POINTS, _MOST_POINTS = 10, 60

Columns = dict[str, Array]


@dataclass(frozen=True)
class Budget:
    """What each sheet may have."""

    size: int  # bytes
    charted_days: int  # from tonight on
    points: int  # of a price curve

    @classmethod
    def of(cls, sheets: int, departures: int) -> "Budget":
        sheets, departures = max(sheets, 1), max(departures, 1)
        points = np.clip(_POINTS_IN_ALL // departures, _FEWEST_POINTS, _MOST_POINTS)
        return cls(_BYTES_IN_ALL // sheets, _CHARTED_IN_ALL // sheets, int(points))


class Sheet(NamedTuple):
    packed: bytes
    listed: int  # departures in its calendar
    charted: int  # those with details


def make_sheet(
    departures: Columns,
    curves: Curves,
    pace: Pace,
    own_curve: Array,
    at_stake: dict[str, Array],
    budget: Budget,
) -> Sheet:
    """`departures` are the columns of one series' rows of `with_moves`, and their `slot`.

    `own_curve` is their `(departure, CURVE_DAYS)` booking curves. To fit the budget, the latest
    dates lose their details first, and then their place in the calendar.
    """
    count = len(pace.day)
    charted = np.flatnonzero(curves.is_priced[departures["slot"]])  # the first few
    notes, override = _numbered(departures["override"])
    about = {"asOf": int(pace.day[0] - pace.days_left[0]), "overrides": notes}
    prices = _price_curves(departures, charted, curves, budget.points)
    digits = 2 - math.floor(
        math.log10(np.nan_to_num(prices["curve"], posinf=0).max(initial=0) or 1)
    )
    calendar = _calendar(departures, pace, at_stake, digits) | {"override": override}
    details = _details(departures, charted, pace, own_curve, digits)
    details |= {
        "at": _rounded(prices["at"], pace.digits),
        "curve": _rounded(prices["curve"], digits),
    }

    def pack(listed: int, charted: int) -> Sheet:
        parts = {"calendar": _first(listed, calendar), "details": _first(charted, details)}
        text = json.dumps(about | parts, separators=(",", ":"))
        return Sheet(zlib.compress(text.encode(), 4), listed, charted)

    sheet = pack(count, len(charted))
    if len(sheet.packed) <= budget.size:
        return sheet
    bare = pack(count, 0)
    while len(sheet.packed) > budget.size and sheet.charted:
        share = (budget.size - len(bare.packed)) / (len(sheet.packed) - len(bare.packed))
        sheet = pack(count, int(0.9 * share * sheet.charted)) if share > 0 else bare
    while len(sheet.packed) > budget.size and sheet.listed:
        sheet = pack(int(0.9 * sheet.listed * budget.size / len(sheet.packed)), 0)
    return sheet


def _calendar(departures: Columns, pace: Pace, at_stake: dict[str, Array], digits: int) -> Columns:
    flags = sum(~np.isnan(stake) << KINDS.index(kind) for kind, stake in at_stake.items())
    return {
        "gap": np.diff(pace.day, prepend=0),  # from the departure before, or from 1970
        "price": _rounded(departures["bid_price"], max(digits, 2)),  # null if closed
        "held": _rounded(pace.held, pace.digits),
        "capacity": _rounded(pace.capacity, pace.digits),
        "usual": _rounded(pace.usual, pace.digits),
        "expected": _rounded(pace.expected, pace.digits),
        "flags": np.asarray(flags),  # a bit for each of the KINDS
    }


def _details(
    departures: Columns, rows: Array, pace: Pace, own_curve: Array, digits: int
) -> Columns:
    likes = np.sort(pace.curves[rows], axis=1)  # one sort gives the range and the median
    median = (likes[:, (likes.shape[1] - 1) // 2] + likes[:, likes.shape[1] // 2]) / 2
    has_passed = np.array(CURVE_DAYS) > pace.days_left[rows, None]
    move = np.column_stack([departures[name] for name in ("earlier_bid_price", *CAUSES)])
    return {
        "weeksToLikes": _rounded((pace.day[rows, None] - pace.past.day[pace.likes[rows]]) / 7, 2),
        "lowest": _rounded(likes[:, 0], pace.digits),
        "median": _rounded(median, pace.digits),
        "highest": _rounded(likes[:, -1], pace.digits),
        "own": _rounded(np.where(has_passed, own_curve[rows], np.nan), pace.digits),
        "shows": _rounded(departures["expected_shows"][rows], pace.digits),
        "authorised": _rounded(departures["authorised"][rows], pace.digits),
        "move": _rounded(move[rows], max(digits, 2)),
    }


def _price_curves(departures: Columns, rows: Array, curves: Curves, points: int) -> Columns:
    """`(departure, point)`: some numbers held, and tonight's price at each."""
    authorised = departures["authorised"][rows, None]
    if departures["dimension"][0] == UNITS:
        points = int(min(points, authorised.max(initial=1)))
        held = np.round((authorised - 1) * np.linspace(0, 1, points))
    else:
        held = authorised * np.linspace(0, 1, points, endpoint=False)
    slot, lead_time = departures["slot"][rows], departures["lead_time"][rows]
    prices = curves.price(slot.repeat(points), lead_time.repeat(points), held.ravel())
    return {"at": held, "curve": prices.reshape(held.shape)}


def _numbered(texts: Array) -> tuple[list[str], Array]:
    """The distinct texts, and each one's place among them, or -1."""
    place, distinct = pd.factorize(texts)
    return distinct.tolist(), place


def _rounded(values: Array, digits: int) -> Array:
    """As Python's numbers, with None where a value is not finite."""
    is_known = np.isfinite(values)
    rounded = np.where(is_known, values, 0).round(digits)
    listed = (rounded if digits > 0 else rounded.astype(np.int64)).astype(object)
    listed[~is_known] = None
    return listed


def _first(count: int, columns: Columns) -> dict[str, Any]:
    return {name: values[:count].tolist() for name, values in columns.items()}
