"""Reads published bid prices, with no JVM."""

import datetime as dt
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from ddbp_spark.core.arrays import Array, spans
from ddbp_spark.core.lookup import PriceIndex
from ddbp_spark.core.matrix import BidPriceMatrix, optimal_price
from ddbp_spark.errors import DataError
from ddbp_spark.prices.reader import Date, as_date, open_prices

COLUMNS = [
    *("resource", "dimension", "departure", "lead_time", "bid_prices"),
    *("capacity", "bucket_edges", "first_dcp", "time_unit"),
]


class Leg(NamedTuple):
    """One resource and date of a request. For cargo, `remaining_capacity` is the weight left."""

    resource: str
    departure: Date
    lead_time: int
    remaining_capacity: float
    remaining_volume: float | None = None


@dataclass(frozen=True)
class Quote:
    """`bid_price` is for the whole request: all legs, all units. It is infinite if closed."""

    bid_price: float
    quantity: int = 1

    @property
    def closed(self) -> bool:
        return math.isinf(self.bid_price)

    def accepts(self, fare: float) -> bool:
        """Whether a fare for the whole request is worth the capacity that it takes."""
        if not math.isfinite(fare):
            raise DataError(f"The fare {fare} is not a number. Give the request's whole fare.")
        return fare >= self.bid_price

    def price(self, alpha: float, p0: float = 0.0) -> float:
        """Equation 6's price for the whole request. `alpha` and `p0` are per unit."""
        if not (0 < alpha < math.inf and 0 <= p0 < math.inf):
            raise DataError("alpha must be above zero, and p0 at least zero.")
        total = np.array(self.bid_price)
        return float(optimal_price(total, alpha * self.quantity, p0 * self.quantity))


class BidPrices:
    """A snapshot of the `bid_prices` table in memory. Get one from `BidPrices.load`."""

    def __init__(self, table: pa.Table) -> None:
        keys = ("resource", "dimension", "departure", "lead_time")
        table = table.sort_by([(name, "ascending") for name in keys])
        self._resources = pd.Index(pc.unique(table["resource"]).to_pylist(), object)
        self._dimensions = sorted(pc.unique(table["dimension"]).to_pylist())
        self.time_unit: str = table["time_unit"][0].as_py() if len(table) else "day"
        resource, dimension = (
            pc.index_in(table[name], pa.array(list(known), table[name].type)).to_numpy()
            for name, known in (("resource", self._resources), ("dimension", self._dimensions))
        )
        day = table["departure"].cast(pa.int32()).to_numpy()
        # Each axis ends in a slot that is never filled, where whatever is unknown lands.
        self._first_day = int(day.min()) if len(day) else 0
        day = day - self._first_day
        shape = (len(self._dimensions), len(self._resources) + 1, day.max(initial=0) + 2)
        place = np.ravel_multi_index((dimension, resource, day), shape) if len(day) else day
        starts = np.flatnonzero(np.diff(place, prepend=-1))
        self._slots = np.full(shape, -1, np.int32)
        self._slots.ravel()[place[starts]] = np.arange(len(starts))

        first = table.drop_columns("bid_prices").take(starts)
        self._capacity, self._edges = first["capacity"].to_numpy(), first["bucket_edges"]
        if len(table):
            self._index = PriceIndex(
                np.diff(starts, append=len(table)),
                pc.list_value_length(table["bid_prices"]).to_numpy()[starts],
                table["lead_time"].to_numpy(),
                pc.list_flatten(table["bid_prices"]).to_numpy(),
            )
            # Past the first DCP prices are flat. Past a row that was left out, they are unknown.
            whole = self._index.top >= first["first_dcp"].to_numpy()
            self._limits = np.column_stack(
                (self._capacity, np.where(whole, np.inf, self._index.top))
            )

    @classmethod
    def load(
        cls,
        output: str | os.PathLike[str],
        *,
        resources: Sequence[str] | None = None,
        start: Date | None = None,
        end: Date | None = None,
        storage_options: dict[str, str] | None = None,
    ) -> "BidPrices":
        """Read the live prices under a job's `output` folder or URI, or just some of them."""
        return cls(open_prices(output, COLUMNS, resources, start, end, storage_options).to_table())

    def quote(
        self,
        legs: Sequence[Leg],
        quantity: int = 1,
        *,
        weight: float | None = None,
        volume: float | None = None,
    ) -> Quote:
        """The total bid price of `quantity` units, or of one shipment, over all the legs."""
        legs = [Leg(*leg) for leg in legs]
        dates = [as_date(leg.departure) for leg in legs]
        names = [leg.resource for leg in legs]
        if not legs or len(set(zip(names, dates, strict=True))) < len(legs):
            raise DataError("Give each leg of the request once, and use quantity for a group.")
        columns = {
            name: np.array([getattr(leg, name) for leg in legs], float)
            for name in ("lead_time", "remaining_capacity", "remaining_volume")
        }
        amounts = {"quantity": quantity, "weight": weight, "volume": volume}
        columns |= {k: np.full(len(legs), v, float) for k, v in amounts.items() if v is not None}
        return Quote(float(self._totals(names, dates, columns).sum()), quantity)

    def lookup(
        self,
        resource: ArrayLike,
        departure: ArrayLike,
        lead_time: ArrayLike,
        remaining_capacity: ArrayLike,
    ) -> Array:
        """For arrays of equal length, the value of the next unit: infinite where none is left.

        It is fastest with a pandas Categorical of resources and `datetime64[D]` dates.
        """
        lead_time, remaining = (
            _whole(lead_time, "lead_time"),
            _whole(remaining_capacity, "remaining_capacity"),
        )
        slot = self._find(resource, departure, "units", lead_time, remaining)
        prices = self._index.at(slot, lead_time, remaining) if len(slot) else np.empty(0)
        prices[remaining == 0] = np.inf
        return prices

    def _totals(self, resource: Any, departure: Any, columns: dict[str, Array]) -> Array:
        """Each leg's bid price, for its quantity or for its weight and volume."""
        lead_time = _whole(columns["lead_time"], "lead_time")
        if self._dimensions in (["units"], []):
            if {"weight", "volume"} & columns.keys() and self._dimensions:
                raise DataError("These prices are for whole units. Give quantity, not weight.")
            remaining = _whole(columns["remaining_capacity"], "remaining_capacity")
            quantity = _whole(columns["quantity"], "quantity", least=1)
            slot = self._find(resource, departure, "units", lead_time, remaining)
            taken = np.where(quantity <= remaining, quantity, 0)
            leg = np.repeat(np.arange(len(slot)), taken)
            values = self._index.at(slot[leg], lead_time[leg], spans(remaining - taken + 1, taken))
            return np.where(taken > 0, np.bincount(leg, values, len(slot)), np.inf)

        totals = np.zeros(len(lead_time))
        for dimension in self._dimensions:
            left = "remaining_volume" if dimension == "volume" else "remaining_capacity"
            for name in (dimension, left):
                if (
                    name not in columns
                    or not (np.isfinite(columns[name]) & (columns[name] >= 0)).all()
                ):
                    raise DataError(f"These prices are for cargo. Give {name}, at least zero.")
            slots = self._find(resource, departure, dimension, lead_time, columns[left])
            for at, own in enumerate(slots.tolist()):
                edges = self._edges[own].values.to_numpy()
                matrix = BidPriceMatrix(*self._index.rows_of(own), edges)
                totals[at] += matrix.total(lead_time[at], columns[left][at], columns[dimension][at])
        return totals

    def _find(
        self, resource: Any, departure: Any, dimension: str, lead_time: Array, remaining: Array
    ) -> Array:
        """Each request's departure in the index, once the request is known to be answerable."""
        if self._dimensions and dimension not in self._dimensions:
            raise DataError("These prices are for cargo. Use `quote`, with weight and volume.")
        names, dates = pd.Categorical(resource), _dates(departure)
        if not len(names) == len(dates) == len(lead_time) == len(remaining):
            raise DataError("The arrays of a look-up differ in length. Give one value per request.")
        if not len(names):
            return np.empty(0, int)
        slot = np.full(len(names), -1)
        if self._dimensions:
            slots = self._slots[self._dimensions.index(dimension)]
            known = np.append(self._resources.get_indexer(names.categories), -1) % len(slots)
            day = (dates.view(np.int64) - self._first_day).view(np.uint64)
            place = np.minimum(day, slots.shape[1] - 1).view(np.int64)
            place += (known * slots.shape[1]).take(names.codes)
            slot = slots.take(place)

        def refuse(wrong: Array, problem: str) -> None:
            if wrong.any():
                at = int(wrong.argmax())
                facts = {"lead": lead_time[at], "left": remaining[at]}
                facts["capacity"] = self._capacity[slot[at]] if slot[at] >= 0 else 0
                others = f" So do {wrong.sum() - 1:,} more requests." if wrong.sum() > 1 else ""
                raise DataError(f"{names[at]} on {dates[at]} {problem.format(**facts)}{others}")

        refuse(
            slot < 0, "has no bid prices. Check the name and the date, or publish further ahead."
        )
        capacity, latest = self._limits.take(slot, axis=0).T
        refuse(
            remaining > capacity,
            "has a capacity of {capacity:g}, but {left:g} are said to remain. "
            "If its capacity changed, publish again.",
        )
        refuse(
            lead_time > latest,
            "has no price at lead time {lead}, which had passed when it was published. "
            "Publish with publish.reachable_only: false to keep those.",
        )
        return slot


def _dates(values: Any) -> Array:
    given = np.asarray(values)
    if given.dtype.kind == "M":
        return given.astype("datetime64[D]", copy=False)
    code, distinct = pd.factorize(given, use_na_sentinel=False)
    plain: list[dt.date] = [as_date(each) for each in distinct]
    return np.array(plain, "datetime64[D]")[code]


def _whole(values: ArrayLike, name: str, least: int = 0) -> Array:
    given = np.asarray(values)
    is_whole = given.dtype.kind in "iu" or (
        given.dtype.kind == "f" and ((np.abs(given) < 2**53) & (given == np.floor(given))).all()
    )
    if not is_whole or given.min(initial=least) < least:
        raise DataError(f"{name} must be a whole number, at least {least}.")
    return given.astype(np.int64, copy=False)
