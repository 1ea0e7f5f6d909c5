"""Observations pooled into training examples, whose size does not grow with the bookings.

Squared error over departures with equal inputs has the same minimum as count-weighted error
against their mean, so departures are averaged into cells, and units into at most 32 knots.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddbp_spark.core.arrays import Array, offsets_of, ranks
from ddbp_spark.core.observations import Observations

UNITS = "units"
SERIES = ["resource", "dimension"]
TRAIN, VALIDATION, HOLDOUT = 0, 1, 2
MAX_CELLS = 100_000
_KNOTS = 32
_HOLDOUT_DATES = 14
_CELL_COLUMNS = [*SERIES, "capacity", "covariates", "split", "day", "count"]


def day_numbers(dates: "pd.Series | Sequence[object] | Array") -> Array:
    """Days since 1970."""
    return np.asarray(dates, dtype="datetime64[D]").astype(np.int64)


@dataclass(frozen=True)
class Pooling:
    """How departures are split by date and grouped into cells."""

    validation_from: int
    holdout_from: int
    weeks: int | None  # weeks of one weekday in a cell; None pools all dates and keeps every unit

    @classmethod
    def plan(cls, days: Array, departures: int, share: float, by_calendar: bool) -> "Pooling":
        """The latest `share` of the dates validate. The very latest are kept for the gate."""
        days = np.append(np.unique(days), days.max() + 1)
        dates = len(days) - 1
        holdout = min(max(dates // 40, 1), _HOLDOUT_DATES, dates - 1)
        validation = min(max(round(dates * share), holdout + 1), dates - 1)
        weeks = -(-departures // MAX_CELLS) if by_calendar else None
        return cls(int(days[dates - validation]), int(days[dates - holdout]), weeks)


@dataclass(frozen=True)
class Examples:
    dcps: list[int]
    cells: pd.DataFrame  # resource, dimension, capacity, covariates, split, day, count
    edges: Array  # (cell, knot): upper edges; past a cell's capacity they repeat it
    targets: Array  # (cell, dcp, knot): the mean observation

    @property
    def widths(self) -> Array:
        return np.diff(self.edges, axis=1, prepend=0)

    @property
    def positions(self) -> Array:
        return self.edges - self.widths / 2

    def take(self, rows: Array) -> "Examples":
        cells = self.cells.iloc[rows].reset_index(drop=True)
        return replace(self, cells=cells, edges=self.edges[rows], targets=self.targets[rows])

    def merged(self) -> "Examples":
        """The same departures, pooled over all dates and covariates within each split."""
        cell = self.cells.groupby([*SERIES, "capacity", "split"]).ngroup().to_numpy()
        count = self.cells["count"].to_numpy()
        total = np.bincount(cell, count)
        pooled = self.take(np.unique(cell, return_index=True)[1])
        targets = np.zeros_like(pooled.targets)
        for row in range(len(self.dcps)):
            share = self.targets[:, row] * (count / total[cell])[:, None]
            np.add.at(targets[:, row], cell, share.astype(targets.dtype))
        day = np.bincount(cell, count * self.cells["day"]) // total
        cells = pooled.cells.assign(count=total, day=day.astype(int))
        return replace(pooled, cells=cells, targets=targets)

    def to_arrow(self, dtype: type) -> pa.Table:
        real = self.widths > 0
        knots = offsets_of(real.sum(axis=1))
        targets: Array = self.targets[np.broadcast_to(real[:, None], self.targets.shape)].astype(
            dtype
        )
        columns = {name: pa.array(self.cells[name].to_numpy()) for name in _CELL_COLUMNS}
        columns["edges"] = pa.ListArray.from_arrays(knots, self.edges[real])
        columns["targets"] = pa.ListArray.from_arrays(knots * len(self.dcps), targets)
        return pa.table(columns)

    @classmethod
    def from_arrow(cls, table: pa.Table, dcps: list[int]) -> "Examples":
        """Rebuild examples from pieces, in an order that does not depend on the pieces'."""
        cells = table.select(_CELL_COLUMNS).to_pandas().sort_values(_CELL_COLUMNS)
        place = np.argsort(cells.index.to_numpy())
        knots = pc.list_value_length(table["edges"]).to_numpy()
        dtype = table.schema.field("targets").type.value_type.to_pandas_dtype()
        edges = np.zeros((len(cells), knots.max()))
        targets = np.zeros((len(cells), len(dcps), knots.max()), dtype)
        start = 0
        for batch in table.to_batches(2048):
            rows = slice(start, start := start + len(batch))
            real = np.arange(knots.max()) < knots[rows, None]
            for whole, name, mask in ((edges, "edges", real), (targets, "targets", real[:, None])):
                part = whole[place[rows]]
                part[np.broadcast_to(mask, part.shape)] = batch[name].flatten().to_numpy()
                whole[place[rows]] = part
        edges = np.maximum.accumulate(edges, axis=1)
        return cls(dcps, cells.reset_index(drop=True), edges, targets)


def pool(
    departures: pd.DataFrame, observations: Observations, dcps: list[int], pooling: Pooling
) -> Examples:
    """Average observations into cells.

    `departures` has resource, dimension, day, capacity, covariates and, for cargo, bucket_edges.
    """
    day = departures["day"].to_numpy()
    split = (day >= pooling.validation_from).astype(int) + (day >= pooling.holdout_from)
    frame = departures.assign(split=split, weekday=0, block=0)
    keys = [*SERIES, "capacity", "split", "weekday", "block"]
    if pooling.weeks:
        # Blocks start on other weeks for each resource and weekday, or together they would
        # blur the season at the same places.
        code, names = pd.factorize(frame["resource"])
        stagger = np.array([zlib.crc32(name.encode()) for name in names])[code] + day % 7 * 3
        frame = frame.assign(weekday=day % 7, block=(day // 7 + stagger) // pooling.weeks)
        keys.append("covariates")
    cell = frame.groupby(keys).ngroup().to_numpy()
    count = np.bincount(cell)
    cells = frame.iloc[np.unique(cell, return_index=True)[1]].reset_index(drop=True)
    week = np.rint(np.bincount(cell, day // 7) / count).astype(int)
    cells = cells.assign(count=count, day=week * 7 + cells["day"] % 7)

    is_cargo = (cells["dimension"] != UNITS).any()
    knots = (
        list(cells["bucket_edges"])
        if is_cargo
        else [_unit_knots(int(size), bool(pooling.weeks)) for size in cells["capacity"]]
    )
    most = max(map(len, knots))
    edges = np.repeat(cells["capacity"].to_numpy(float)[:, None], most, axis=1)
    for row, own in zip(edges, knots, strict=True):
        row[: len(own)] = own

    lengths = observations.lengths.ravel()
    owner = np.tile(cell, len(dcps))
    knot = ranks(lengths)
    widths = np.ones_like(edges) if is_cargo else np.diff(edges, axis=1, prepend=0)
    if not is_cargo:
        units = widths.astype(int)
        knot_of_unit = np.repeat(np.tile(np.arange(most), len(cells)), units.ravel())
        knot = knot_of_unit[np.repeat(offsets_of(units.sum(axis=1))[owner], lengths) + knot]
    row_start = (owner * len(dcps) + np.repeat(np.arange(len(dcps)), len(cell))) * most
    size = len(cells) * len(dcps) * most
    sums = np.bincount(np.repeat(row_start, lengths) + knot, observations.prices, size)
    divisor = count[:, None] * np.maximum(widths, 1)
    targets = sums.reshape(len(cells), len(dcps), most) / divisor[:, None]
    return Examples(dcps, cells[_CELL_COLUMNS], edges, targets)


def _unit_knots(capacity: int, few: bool) -> Array:
    """Narrow knots at first: near departure, only the first few units have any value."""
    if not few or capacity <= _KNOTS:
        return np.arange(1.0, capacity + 1)
    steps = np.arange(1, _KNOTS + 1)
    return steps + np.floor((capacity - _KNOTS) * (steps / _KNOTS) ** 2)
