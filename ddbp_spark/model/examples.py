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
_CELLS_PER_BLOCK = 2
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

    @property
    def precision(self) -> type:
        """Only `mean` publishes the averages themselves, and it pools all dates."""
        return np.float32 if self.weeks else np.float64

    def split(self, day: Array) -> Array:
        return (day >= self.validation_from).astype(int) + (day >= self.holdout_from)

    def block(self, day: Array, phase: Array) -> Array:
        """Which run of `weeks` a date lies in, for a resource whose CRC-32 leaves `phase`.

        Runs start on other weeks for each resource and weekday, or together they would blur the
        season at the same places.
        """
        return (day // 7 + phase + day % 7 * 3) // (self.weeks or 1)

    def cell_mates(self, days: Array) -> tuple[Array, Array]:
        """Each pair of a date and a phase that can share a cell with one of `days`."""
        weeks = self.weeks or 1
        day, later, phase = np.meshgrid(days, np.arange(1 - weeks, weeks) * 7, np.arange(weeks))
        shared = self.block(day + later, phase) == self.block(day, phase)
        pairs = np.unique([(day + later)[shared], phase[shared]], axis=1)
        return pairs[0], pairs[1]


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

    def to_arrow(self, precision: type) -> pa.Table:
        """The arrays go as bytes, which Spark copies whole and not value by value."""
        real = self.widths > 0
        knots = offsets_of(real.sum(axis=1))
        targets = self.targets[np.broadcast_to(real[:, None], self.targets.shape)]
        columns = {name: pa.array(self.cells[name].to_numpy()) for name in _CELL_COLUMNS}
        columns["edges"] = _as_bytes(knots, self.edges[real])
        columns["targets"] = _as_bytes(knots * len(self.dcps), targets.astype(precision))
        return pa.table(columns)

    @classmethod
    def from_arrow(cls, table: pa.Table, dcps: list[int], precision: type) -> "Examples":
        """Rebuild examples from pieces, in an order that does not depend on the pieces'."""
        cells = table.select(_CELL_COLUMNS).to_pandas().sort_values(_CELL_COLUMNS)
        place = np.argsort(cells.index.to_numpy())
        knots = pc.binary_length(table["edges"]).to_numpy() // 8
        edges = np.zeros((len(cells), knots.max()))
        targets: Array = np.zeros((len(cells), len(dcps), knots.max()), precision)
        start = 0
        for batch in table.to_batches(2048):
            rows = slice(start, start := start + len(batch))
            real = np.arange(knots.max()) < knots[rows, None]
            for whole, name, mask in ((edges, "edges", real), (targets, "targets", real[:, None])):
                part = whole[place[rows]]
                values = np.frombuffer(b"".join(batch[name].to_pylist()), whole.dtype)
                part[np.broadcast_to(mask, part.shape)] = values
                whole[place[rows]] = part
        edges = np.maximum.accumulate(edges, axis=1)
        return cls(dcps, cells.reset_index(drop=True), edges, targets)


def _as_bytes(offsets: Array, values: Array) -> pa.Array:
    buffers = pa.py_buffer((offsets * values.itemsize).astype(np.int32)), pa.py_buffer(values)
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, [None, *buffers])


def pool(
    departures: pd.DataFrame, observations: Observations, dcps: list[int], pooling: Pooling
) -> Examples:
    """Average observations into cells.

    `departures` has resource, dimension, day, capacity, covariates and, for cargo, bucket_edges.
    """
    day = departures["day"].to_numpy()
    code, names = pd.factorize(departures["resource"])
    checksum = np.array([zlib.crc32(name.encode()) for name in names])[code]
    frame = departures.assign(split=pooling.split(day), weekday=0, block=0)
    keys = [*SERIES, "capacity", "split", "weekday", "block"]
    if pooling.weeks:
        frame = frame.assign(weekday=day % 7, block=pooling.block(day, checksum % pooling.weeks))
        keys.append("covariates")
    cell = frame.groupby(keys).ngroup().to_numpy()
    count = np.bincount(cell)
    cells = frame.iloc[np.unique(cell, return_index=True)[1]].reset_index(drop=True)
    week = np.rint(np.bincount(cell, day // 7) / count).astype(int)
    cells = cells.assign(count=count, day=week * 7 + cells["day"] % 7)

    is_cargo = (cells["dimension"] != UNITS).any()
    knots, kind = list(cells["bucket_edges"]) if is_cargo else [], np.arange(len(cells))
    if not is_cargo:
        sizes, kind = np.unique(cells["capacity"].to_numpy(int), return_inverse=True)
        knots = [_unit_knots(size, bool(pooling.weeks)) for size in sizes]
    most = max(map(len, knots))
    edges = np.array([np.append(own, [own[-1]] * (most - len(own))) for own in knots])[kind]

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
    pooled = Examples(dcps, cells[_CELL_COLUMNS], edges, targets)
    return pooled.take(_sampled(cells)) if (pooling.weeks or 1) > _CELLS_PER_BLOCK else pooled


def _sampled(cells: pd.DataFrame) -> Array:
    """Covariates that differ on each date keep departures from pooling. Then keep a few cells of
    each block, the larger ones more likely, by a draw that depends on the cell alone."""
    draw = pd.util.hash_pandas_object(cells[["resource", "day", "capacity", "covariates"]], False)
    blocks = cells.assign(draw=draw / cells["count"]).groupby(
        [*SERIES, "split", "weekday", "block"]
    )
    return np.flatnonzero(blocks["draw"].rank("first") <= _CELLS_PER_BLOCK)


def _unit_knots(capacity: int, few: bool) -> Array:
    """Narrow knots at first: near departure, only the first few units have any value."""
    if not few or capacity <= _KNOTS:
        return np.arange(1.0, capacity + 1)
    steps = np.arange(1, _KNOTS + 1)
    return steps + np.floor((capacity - _KNOTS) * (steps / _KNOTS) ** 2)
