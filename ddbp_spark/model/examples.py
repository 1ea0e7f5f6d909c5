"""Observations pooled into training examples, whose size does not grow with the bookings.

Squared error over departures with equal inputs has the same minimum as count-weighted error
against their mean, so departures are averaged into cells, and units into at most 32 knots. A
cell by calendar also keeps three numbers for each of its departures, so that no single day is lost.

All the rules of pooling are in this one module, because stored cells are trusted only while its
source is unchanged.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array, offsets_of, ranks
from ddbp_spark.core.observations import Observations
from ddbp_spark.model import knots
from ddbp_spark.model.kinds import KINDS
from ddbp_spark.model.splits import HOLDOUT, TRAIN, VALIDATION

UNITS = "units"  # the dimension of seats and rooms; cargo has "weight" and "volume"
SERIES = ["resource", "dimension"]  # the columns that name a series
MAX_CELLS = 100_000
_MAX_KNOTS = 32
_DATES_PER_HOLDOUT_DATE = 40
_MAX_HOLDOUT_DATES = 14
_CELLS_PER_BLOCK = 2
_CELLS_AT_ONCE = 2048
_CELL_COLUMNS = [*SERIES, "capacity", "covariates", "split", "day", "count"]
# A departure in a cell. Its revenue and the capacity that it sold are summed over the DCPs.
_MEMBER = np.dtype([("day", "<i4"), ("revenue", "<f4"), ("sold", "<f4")])


def day_numbers(dates: "pd.Series | Sequence[object] | Array") -> Array:
    """Each date as days since 1970."""
    return np.asarray(dates, dtype="datetime64[D]").astype(np.int64)


def members_of(cells: pd.DataFrame) -> tuple[Array, Array]:
    """The cells' departures: each one's row in `cells`, and its `day`, `revenue` and `sold`."""
    packed = cells["members"].tolist()
    counts = np.fromiter(map(len, packed), int, len(packed)) // _MEMBER.itemsize
    return np.arange(len(cells)).repeat(counts), np.frombuffer(b"".join(packed), _MEMBER)


@dataclass(frozen=True)
class Pooling:
    """How departures are split by date and grouped into cells."""

    validation_from: int  # the first day of the split
    holdout_from: int
    weeks: int | None  # weeks of one weekday in a cell; None pools all dates and keeps every unit

    @classmethod
    def for_model(cls, days: Array, departures: int, settings: ModelSettings) -> "Pooling":
        """The pooling that the settings' kind of model needs, for `departures` on `days`."""
        by_calendar = KINDS[settings.kind].uses_features
        return cls.plan(days, departures, settings.validation_share, by_calendar)

    @classmethod
    def plan(cls, days: Array, departures: int, share: float, by_calendar: bool) -> "Pooling":
        """The latest `share` of the dates validate. The very latest of those are held out instead.

        The first date always trains. With `by_calendar`, a cell pools as few weeks as will fit
        the departures into about `MAX_CELLS` cells.
        """
        distinct = np.unique(days)
        dates = len(distinct)
        held_out = min(max(dates // _DATES_PER_HOLDOUT_DATE, 1), _MAX_HOLDOUT_DATES, dates - 1)
        not_trained = min(max(round(dates * share), held_out + 1), dates - 1)
        starts = np.append(distinct, distinct[-1] + 1)  # an empty split starts after the last date
        return cls(
            validation_from=int(starts[dates - not_trained]),
            holdout_from=int(starts[dates - held_out]),
            weeks=math.ceil(departures / MAX_CELLS) if by_calendar else None,
        )

    @property
    def precision(self) -> type:
        """The targets' type. Averages over all dates need doubles: `mean` publishes them."""
        return np.float32 if self.weeks else np.float64

    def split(self, day: Array) -> Array:
        """TRAIN, VALIDATION or HOLDOUT for each day."""
        later = np.where(day >= self.holdout_from, HOLDOUT, VALIDATION)
        return np.where(day >= self.validation_from, later, TRAIN)

    def block(self, day: Array, phase: Array) -> Array:
        """Which run of `weeks` weeks a day lies in.

        A resource's `phase` is its name's CRC-32 modulo `weeks`. So runs start on other weeks for
        each resource and weekday, or together they would blur the season at the same places.
        """
        week, weekday = day // 7, day % 7
        return (week + phase + weekday * 3) // (self.weeks or 1)

    def cell_mates(self, days: Array) -> tuple[Array, Array]:
        """Each pair of a day and a phase that can share a cell with one of `days`."""
        weeks = self.weeks or 1
        day, shift, phase = np.meshgrid(days, np.arange(1 - weeks, weeks) * 7, np.arange(weeks))
        mate = day + shift
        same_block = self.block(mate, phase) == self.block(day, phase)
        mate_days, mate_phases = np.unique([mate[same_block], phase[same_block]], axis=1)
        return mate_days, mate_phases


@dataclass(frozen=True)
class Examples:
    """Cells of pooled departures, each with the mean of their observations."""

    dcps: list[int]  # descending
    # resource, dimension, capacity, covariates, split, day (the middle one), count (of departures),
    # and members: bytes for `members_of`, empty where all dates are pooled
    cells: pd.DataFrame
    edges: Array  # (cell, knot): upper edges; past a cell's capacity they repeat it
    targets: Array  # (cell, dcp, knot): the mean observation

    @property
    def widths(self) -> Array:
        """`(cell, knot)`: the capacity that each knot spans; zero past the cell's capacity."""
        return knots.widths(self.edges)

    @property
    def positions(self) -> Array:
        """`(cell, knot)`: the remaining capacity at each knot's middle."""
        return knots.middles(self.edges)

    def take(self, rows: Array) -> "Examples":
        """The cells with these row numbers."""
        cells = self.cells.iloc[rows].reset_index(drop=True)
        return replace(self, cells=cells, edges=self.edges[rows], targets=self.targets[rows])

    def merged(self) -> "Examples":
        """The same departures, pooled over all dates and covariates within each split."""
        group = self.cells.groupby([*SERIES, "capacity", "split"]).ngroup().to_numpy()
        count = self.cells["count"].to_numpy()
        group_count = np.bincount(group, count)
        share = count / group_count[group]
        merged = self.take(_first_rows(group))
        targets = np.zeros_like(merged.targets)
        for dcp in range(len(self.dcps)):
            weighted = self.targets[:, dcp] * share[:, None]
            np.add.at(targets[:, dcp], group, weighted.astype(targets.dtype))
        mean_day = np.bincount(group, count * self.cells["day"]) // group_count
        cells = merged.cells.assign(count=group_count, day=mean_day.astype(int), members=b"")
        return replace(merged, cells=cells, targets=targets)

    def to_arrow(self, precision: type) -> pa.Table:
        """A row per cell, with its knots up to its capacity, and its targets in `precision`.

        The arrays go as bytes, which Spark copies whole and not value by value.
        """
        within_capacity = self.widths > 0
        offsets = offsets_of(within_capacity.sum(axis=1))
        targets = self.targets[np.broadcast_to(within_capacity[:, None], self.targets.shape)]
        columns = {name: pa.array(self.cells[name].to_numpy()) for name in _CELL_COLUMNS}
        columns["members"] = pa.array(self.cells["members"].tolist(), pa.binary())
        columns["edges"] = _as_bytes(offsets, self.edges[within_capacity])
        columns["targets"] = _as_bytes(offsets * len(self.dcps), targets.astype(precision))
        return pa.table(columns)

    @classmethod
    def from_arrow(cls, table: pa.Table, dcps: list[int], precision: type) -> "Examples":
        """The inverse of `to_arrow`. The cells are sorted, so the rows may come in any order."""
        cells = table.select([*_CELL_COLUMNS, "members"]).to_pandas().sort_values(_CELL_COLUMNS)
        cell_of_row = np.argsort(cells.index.to_numpy())
        knot_counts = pc.binary_length(table["edges"]).to_numpy() // np.dtype(float).itemsize
        most_knots = knot_counts.max()
        edges = np.zeros((len(cells), most_knots))
        targets: Array = np.zeros((len(cells), len(dcps), most_knots), precision)
        start = 0
        for batch in table.to_batches(_CELLS_AT_ONCE):
            rows = slice(start, start + len(batch))
            within_capacity = np.arange(most_knots) < knot_counts[rows, None]
            _fill_from_bytes(edges, cell_of_row[rows], within_capacity, batch["edges"])
            _fill_from_bytes(targets, cell_of_row[rows], within_capacity[:, None], batch["targets"])
            start = rows.stop
        edges = np.maximum.accumulate(edges, axis=1)  # past the capacity, repeat it
        return cls(dcps, cells.reset_index(drop=True), edges, targets)


def pool(
    departures: pd.DataFrame, observations: Observations, dcps: list[int], pooling: Pooling
) -> Examples:
    """Average the departures' observations into cells.

    `departures` has resource, dimension, day, capacity, covariates and, for cargo, bucket_edges.
    """
    cells, cell_of_departure = _group_into_cells(departures, pooling)
    # An observation is a run of prices: one for each unit sold, or for cargo each bucket reached.
    if is_cargo := bool((cells["dimension"] != UNITS).any()):
        edges = _padded(list(cells["bucket_edges"]))
        prices_per_knot = np.ones(edges.shape, int)
    else:
        capacities, capacity_of_cell = np.unique(
            cells["capacity"].to_numpy(int), return_inverse=True
        )
        edges = _padded([_unit_edges(each, pooling) for each in capacities])[capacity_of_cell]
        prices_per_knot = knots.widths(edges).astype(int)

    sums = _sum_by_knot(observations, cell_of_departure, prices_per_knot, len(dcps))
    prices_summed = cells["count"].to_numpy()[:, None] * np.maximum(prices_per_knot, 1)
    members = [b""] * len(cells)
    if pooling.weeks:
        totals = _totals(observations, edges[cell_of_departure] if is_cargo else None)
        members = _packed(cell_of_departure, departures["day"].to_numpy(), *totals)
    described = cells[_CELL_COLUMNS].assign(members=pd.Series(members, dtype=object))
    examples = Examples(dcps, described, edges, sums / prices_summed[:, None])
    if (pooling.weeks or 1) > _CELLS_PER_BLOCK:
        return examples.take(_sample_of_each_block(cells))
    return examples


def _group_into_cells(departures: pd.DataFrame, pooling: Pooling) -> tuple[pd.DataFrame, Array]:
    """A row per cell, and the `(departure,)` number of each one's cell."""
    day = departures["day"].to_numpy()
    labelled = departures.assign(split=pooling.split(day), weekday=0, block=0)
    keys = [*SERIES, "capacity", "split", "weekday", "block"]
    if pooling.weeks:
        resource, names = pd.factorize(departures["resource"])
        phases = np.array([zlib.crc32(name.encode()) for name in names]) % pooling.weeks
        labelled = labelled.assign(weekday=day % 7, block=pooling.block(day, phases[resource]))
        keys.append("covariates")
    cell = labelled.groupby(keys).ngroup().to_numpy()
    count = np.bincount(cell)
    cells = labelled.iloc[_first_rows(cell)].reset_index(drop=True)
    middle_week = np.rint(np.bincount(cell, day // 7) / count).astype(int)
    return cells.assign(count=count, day=middle_week * 7 + cells["day"] % 7), cell


def _unit_edges(capacity: int, pooling: Pooling) -> Array:
    """The upper edges of the knots of whole units. Cells by calendar are many, and get few."""
    if not pooling.weeks or capacity <= _MAX_KNOTS:
        return np.arange(1.0, capacity + 1)
    # Narrow knots at first: near departure, only the first few units have any value.
    knot = np.arange(1, _MAX_KNOTS + 1)
    return knot + np.floor((capacity - _MAX_KNOTS) * (knot / _MAX_KNOTS) ** 2)


def _padded(edges: list[Array]) -> Array:
    """The edges as rows of one length. The shorter ones repeat their last."""
    longest = max(map(len, edges))
    return np.array([np.append(own, [own[-1]] * (longest - len(own))) for own in edges])


def _sum_by_knot(
    observations: Observations, cell_of_departure: Array, prices_per_knot: Array, dcps: int
) -> Array:
    """`(cell, dcp, knot)` sums of the observed prices.

    `prices_per_knot` is `(cell, knot)`: how many successive prices of a run each knot takes.
    """
    cells, most_knots = prices_per_knot.shape
    run_lengths = observations.lengths.ravel()  # a run for each DCP and departure
    cell_of_run = np.tile(cell_of_departure, dcps)
    dcp_of_run = np.repeat(np.arange(dcps), len(cell_of_departure))

    # A slot is a place in a run. Those of all cells lie end to end.
    knot_of_slot = np.repeat(np.tile(np.arange(most_knots), cells), prices_per_knot.ravel())
    first_slot = offsets_of(prices_per_knot.sum(axis=1))[cell_of_run]
    knot_of_price = knot_of_slot[np.repeat(first_slot, run_lengths) + ranks(run_lengths)]

    first_sum = (cell_of_run * dcps + dcp_of_run) * most_knots
    sum_of_price = np.repeat(first_sum, run_lengths) + knot_of_price
    sums = np.bincount(sum_of_price, observations.prices, cells * dcps * most_knots)
    return sums.reshape(cells, dcps, most_knots)


def _totals(observations: Observations, buckets: Array | None) -> tuple[Array, Array]:
    """Each departure's revenue and the capacity that it sold, summed over the DCPs.

    `buckets` is `(departure, bucket)` upper edges, for cargo.
    """
    dcps, departures = observations.lengths.shape
    run_lengths = observations.lengths.ravel()
    owner = np.tile(np.arange(departures), dcps).repeat(run_lengths)
    if buckets is None:
        return np.bincount(owner, observations.prices, departures), observations.lengths.sum(axis=0)
    size = knots.widths(buckets)[owner, ranks(run_lengths)]
    revenue = np.bincount(owner, observations.prices * size, departures)
    return revenue, np.bincount(owner, size * (observations.prices > 0), departures)


def _packed(cell: Array, day: Array, revenue: Array, sold: Array) -> list[bytes]:
    """Each cell's members, by day, from `(departure,)` arrays."""
    members = np.rec.fromarrays([day, revenue, sold], _MEMBER)[np.lexsort((day, cell))]
    whole, ends = members.tobytes(), offsets_of(np.bincount(cell)) * _MEMBER.itemsize
    return [whole[start:stop] for start, stop in pairwise(ends.tolist())]


def _sample_of_each_block(cells: pd.DataFrame) -> Array:
    """The row numbers of a few cells of each block, the larger ones more likely.

    Covariates that differ on each date keep departures from pooling, and would multiply the cells.
    The draw depends on the cell alone, so it is the same however the cells are partitioned.
    """
    identity = cells[["resource", "day", "capacity", "covariates"]]
    draw = pd.util.hash_pandas_object(identity, index=False) / cells["count"]
    blocks = cells.assign(draw=draw).groupby([*SERIES, "split", "weekday", "block"])
    return np.flatnonzero(blocks["draw"].rank("first") <= _CELLS_PER_BLOCK)


def _first_rows(group: Array) -> Array:
    """The first row of each group, given each row's group number."""
    return np.unique(group, return_index=True)[1]


def _as_bytes(offsets: Array, values: Array) -> pa.Array:
    """A binary column whose rows are the runs of `values` between the offsets."""
    byte_offsets = (offsets * values.itemsize).astype(np.int32)
    buffers = [None, pa.py_buffer(byte_offsets), pa.py_buffer(values)]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)


def _fill_from_bytes(array: Array, rows: Array, mask: Array, column: pa.Array) -> None:
    """Write a binary column's values into those places of `array[rows]` that `mask` selects."""
    part = array[rows]
    values = np.frombuffer(b"".join(column.to_pylist()), array.dtype)
    part[np.broadcast_to(mask, part.shape)] = values
    array[rows] = part
