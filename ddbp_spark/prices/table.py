"""Rows of the `bid_prices` table, indexed in memory to price arrays of legs.

`BidPrices` and the Spark tasks of `quote_requests` both stand on this.
"""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.arrays import Array, spans
from ddbp_spark.core.lookup import PriceIndex
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.errors import DataError
from ddbp_spark.prices.age import AS_OF, oldest
from ddbp_spark.prices.amounts import as_dates, cargo_amount, remaining_units, whole_numbers
from ddbp_spark.prices.overbooking import whole_curves

COLUMNS = [
    *("resource", "dimension", "departure", "lead_time", "bid_prices"),
    *("capacity", "bucket_edges", "first_dcp", "time_unit"),
]
_UNITS = "units"
_NO_SLOT = -1


class PriceTable:
    """The `COLUMNS` of some published rows, and any `as_of` and `overbooking_prices`.

    A slot is one resource, date and dimension.
    """

    def __init__(self, table: pa.Table) -> None:
        keys = ("resource", "dimension", "departure", "lead_time")
        table = table.sort_by([(name, "ascending") for name in keys])
        self._resources = pd.Index(pc.unique(table["resource"]).to_pylist(), object)
        self._dimensions = sorted(pc.unique(table["dimension"]).to_pylist())
        self.is_cargo = self._dimensions not in ([_UNITS], [])
        self.time_unit: str = table["time_unit"][0].as_py() if len(table) else "day"

        resource, dimension = (
            pc.index_in(table[name], pa.array(list(known), table[name].type)).to_numpy()
            for name, known in (("resource", self._resources), ("dimension", self._dimensions))
        )
        day = table["departure"].cast(pa.int32()).to_numpy()
        self._first_day = int(day.min()) if len(day) else 0
        day = day - self._first_day
        # A spare resource and a spare day are never filled. Whatever is unknown lands there.
        shape = (len(self._dimensions), len(self._resources) + 1, day.max(initial=0) + 2)
        place = np.ravel_multi_index((dimension, resource, day), shape) if len(day) else day
        starts = np.flatnonzero(np.diff(place, prepend=-1))  # each slot's first row
        self._slots = np.full(shape, _NO_SLOT, np.int32)  # (dimension, resource, day)
        self._slots.ravel()[place[starts]] = np.arange(len(starts))

        by_slot = table.select(["capacity", "bucket_edges", "first_dcp"]).take(starts)
        self._capacity, self._edges = by_slot["capacity"].to_numpy(), by_slot["bucket_edges"]
        dates = table[AS_OF] if AS_OF in table.column_names else pa.nulls(len(table), pa.date32())
        self.as_of = oldest(dates)
        # By slot. An unknown date is NaT, which is also the minimum of any dates that include it.
        self._as_of = np.minimum.reduceat(dates.to_numpy(zero_copy_only=False), starts)
        self._beyond = np.zeros(0, np.int64)  # by slot: the units that may be held past capacity
        if len(table):
            values, width, beyond = whole_curves(table)
            self._beyond = beyond[starts]
            self._index = PriceIndex(
                rows=np.diff(starts, append=len(table)),
                width=width[starts],
                lead_times=table["lead_time"].to_numpy(),
                values=values,
                beyond=self._beyond,
            )
            # Past the first DCP prices are flat. Past a row that was left out, they are unknown.
            has_first_dcp = self._index.top >= by_slot["first_dcp"].to_numpy()
            longest_lead = np.where(has_first_dcp, np.inf, self._index.top)
            self._limits = np.column_stack((self._capacity, longest_lead))
        self._overbooks = bool(self._beyond.any())

    def next_unit(
        self, resource: Any, departure: Any, lead_time: ArrayLike, remaining_capacity: ArrayLike
    ) -> Array:
        """The bid price of one more unit on each leg: infinite where none may be sold."""
        lead_time = whole_numbers(lead_time, "lead_time")
        remaining = remaining_units(remaining_capacity)
        slot = self._find(resource, departure, _UNITS, lead_time, remaining)
        limit = -self._beyond.take(slot) if self._overbooks else 0
        if self._overbooks:
            remaining = np.maximum(remaining, limit)
        prices = self._index.at(slot, lead_time, remaining) if len(slot) else np.empty(0)
        prices[remaining == limit] = np.inf
        return prices

    def leg_totals(self, resource: Any, departure: Any, amounts: Mapping[str, Array]) -> Array:
        """The bid price of all that each leg takes: infinite where that does not fit.

        `amounts` holds lead_time and remaining_capacity by leg. Whole units also need quantity.
        Cargo needs weight, or volume and remaining_volume, or all three, and ignores quantity.
        """
        lead_time = whole_numbers(amounts["lead_time"], "lead_time")
        if self.is_cargo:
            return self._cargo_totals(resource, departure, lead_time, amounts)
        return self._unit_totals(resource, departure, lead_time, amounts)

    def as_of_legs(self, resources: list[str], departures: list[dt.date]) -> dt.date | None:
        """The oldest `as_of` of some legs that have prices, or None if any is unknown."""
        places = [self._resources.get_loc(name) for name in resources]
        days = np.array(departures, "datetime64[D]").view(np.int64) - self._first_day
        return self._as_of[self._slots[:, places, days]].min().item()

    def _unit_totals(
        self, resource: Any, departure: Any, lead_time: Array, amounts: Mapping[str, Array]
    ) -> Array:
        if self._dimensions and ("weight" in amounts or "volume" in amounts):
            raise DataError("These prices are for whole units. Give quantity, not weight.")
        remaining = remaining_units(amounts["remaining_capacity"])
        quantity = whole_numbers(amounts["quantity"], "quantity", least=1)
        slot = self._find(resource, departure, _UNITS, lead_time, remaining)
        has_room = fits(quantity, remaining + self._beyond.take(slot))
        taken = np.where(has_room, quantity, 0)
        leg = np.repeat(np.arange(len(slot)), taken)
        unit = spans(remaining - taken + 1, taken)
        unit_prices = self._index.at(slot[leg], lead_time[leg], unit)
        return np.where(has_room, np.bincount(leg, unit_prices, len(slot)), np.inf)

    def _cargo_totals(
        self, resource: Any, departure: Any, lead_time: Array, amounts: Mapping[str, Array]
    ) -> Array:
        totals = np.zeros(len(lead_time))
        for dimension in self._dimensions:
            size = cargo_amount(amounts, dimension)
            name = "remaining_volume" if dimension == "volume" else "remaining_capacity"
            remaining = cargo_amount(amounts, name, least=-np.inf)
            slots = self._find(resource, departure, dimension, lead_time, remaining)
            remaining = remaining.clip(0, self._capacity.take(slots))
            for leg, slot in enumerate(slots.tolist()):
                edges = self._edges[slot].values.to_numpy()
                matrix = BidPriceMatrix(*self._index.rows_of(slot), edges)
                totals[leg] += matrix.total(lead_time[leg], remaining[leg], size[leg])
        return totals

    def _find(
        self, resource: Any, departure: Any, dimension: str, lead_time: Array, remaining: Array
    ) -> Array:
        """Each leg's slot. A leg that the table cannot answer is an error."""
        if self._dimensions and dimension not in self._dimensions:
            raise DataError("These prices are for cargo. Use `quote`, with weight and volume.")
        names, dates = pd.Categorical(resource), as_dates(departure)
        if not len(names) == len(dates) == len(lead_time) == len(remaining):
            raise DataError("The arrays of a look-up differ in length. Give one value per request.")
        if not len(names):
            return np.empty(0, int)
        slot = self._slots_of(names, dates, dimension)

        def refuse(wrong: Array, problem: str) -> None:
            if wrong.any():
                at = int(wrong.argmax())
                capacity = 0 if slot[at] == _NO_SLOT else self._capacity[slot[at]]
                problem = problem.format(lead=lead_time[at], left=remaining[at], capacity=capacity)
                others = f" So do {wrong.sum() - 1:,} more requests." if wrong.sum() > 1 else ""
                raise DataError(f"{names[at]} on {dates[at]} {problem}{others}")

        refuse(
            slot == _NO_SLOT,
            "has no bid prices. Check the name and the date, or publish further ahead.",
        )
        capacity, longest_lead = self._limits.take(slot, axis=0).T
        # Cargo that comes and goes leaves rounding at either end of the capacity.
        refuse(
            remaining > capacity if dimension == _UNITS else ~fits(remaining, capacity),
            "has a capacity of {capacity:g}, but {left:g} are said to remain. "
            "If its capacity changed, publish again.",
        )
        if remaining.min() < 0:
            refuse(
                ~fits(capacity - remaining, capacity) & (self._beyond.take(slot) == 0),
                "has no prices past capacity, so what remains must be at least 0, and not "
                "{left:g}. Give 0 if it is full, or publish with `overbooking`.",
            )
        refuse(
            lead_time > longest_lead,
            "has no price at lead time {lead}, which had passed when it was published. "
            "Publish with publish.reachable_only: false to keep those.",
        )
        return slot

    def _slots_of(self, names: pd.Categorical, dates: Array, dimension: str) -> Array:
        """The slot of each resource and date, or `_NO_SLOT`."""
        if not self._dimensions:
            return np.full(len(names), _NO_SLOT)
        slots = self._slots[self._dimensions.index(dimension)]
        resources, days = slots.shape
        # pandas gives -1 for an unknown name and for a missing one: that is the spare resource.
        resource_of_code = np.append(self._resources.get_indexer(names.categories), -1) % resources
        # Unsigned, a date before the first is a huge number, so one minimum clips both ends.
        day = (dates.view(np.int64) - self._first_day).view(np.uint64)
        place = np.minimum(day, days - 1).view(np.int64)
        place += (resource_of_code * days).take(names.codes)
        return slots.take(place)
