"""Evaluates a model on the executors, for the bid-price matrices of future departures."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config, Override
from ddbp_spark.core.arrays import Array, offsets_of
from ddbp_spark.core.lead_times import at_last_hour, units_per_day
from ddbp_spark.core.matrix import bracket, interpolate, is_valid, make_monotone, next_unit
from ddbp_spark.errors import ConfigError, DataError
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS, day_numbers
from ddbp_spark.pipeline.runtime.columns import array_length, day_number
from ddbp_spark.pipeline.runtime.parts import DateRanges, by_day, partition_count

_VALUES_PER_PARTITION = 30_000_000
_VALUES_PER_BATCH = 2_000_000
_RESULT = (
    "resource string, departure date, lead_time int, bid_prices array<double>, dimension string, "
    "capacity double, bucket_edges array<double>, mean_bid_price double, new_resource boolean, "
    "override string, base_bid_price double, overbooking_prices array<double>, held double, "
    "expected_shows double, authorised double, next_bid_price double, "
    "shows_variance double, covariates string"
)


def price(future: DataFrame, model: Estimator, config: Config) -> DataFrame:
    """For the rows of `future_departures`, those of `bid_prices` without a publication's labels."""
    spark = future.sparkSession
    rows = model.lead_times[0] + 1 if config.publish.grid == "every" else len(model.lead_times)
    departures = future.withColumn("day", day_number()).drop("missing")
    if work := by_day(future, F.sum(array_length() * rows)):
        partitions = partition_count(spark, sum(work.values()), _VALUES_PER_PARTITION)
        departures = DateRanges(spark, work, partitions).spread(departures).drop("part")
    ordered = departures.sortWithinPartitions("resource", "dimension", "day")
    grid = _Grid(model, int(day_numbers([config.as_of])[0]), config)
    return ordered.mapInArrow(grid.price_batches, _RESULT).withColumns(
        {"first_dcp": F.lit(model.lead_times[0]), "time_unit": F.lit(model.time_unit)}
    )


def check_override_dimensions(config: Config, dimensions: Collection[str]) -> None:
    """Refuse an override of a dimension that the prices lack, since it would change nothing."""
    for override in config.publish.overrides:
        if override.dimension is not None and override.dimension not in dimensions:
            raise ConfigError(
                f'The override "{override.note}" in publish.overrides is for {override.dimension}, '
                f"but the prices are for {' and '.join(sorted(dimensions))}. "
                "Correct its dimension, or remove the override."
            )


class _Grid:
    """Turns departures into the table's rows, on the executors."""

    def __init__(self, model: Estimator, today: int, config: Config) -> None:
        self.model, self.today, self.settings = model, today, config.publish
        self.per_day = units_per_day(model.time_unit)
        self.dimensions = model.dimensions
        own = np.array(model.lead_times)
        self.lead_times = np.arange(own[0], -1, -1) if self.settings.grid == "every" else own
        if any(each.floor for each in self.settings.overrides):
            # Below its last row the look-up falls to zero, which would pass through a floor.
            self.lead_times = np.union1d(self.lead_times, [0])[::-1]

    def price_batches(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            departures = batch.to_pandas()
            longest = min(departures["capacity"].max(), 1e4)  # cargo's capacity is no length
            at_once = np.clip(_VALUES_PER_BATCH // (len(self.lead_times) * longest), 1, 256)
            for rows, surface in self.model.matrices(departures, int(at_once)):
                yield self._as_rows(departures.iloc[rows], surface)

    def _as_rows(self, departures: pd.DataFrame, plain: Array) -> pa.RecordBatch:
        dimension, capacity = departures.iloc[0][["dimension", "capacity"]]
        edges = self.model.edges(dimension, capacity)
        widths = np.diff(edges, prepend=0)
        # The price guard compares these, so the bookings on hand must not move them.
        base_mean = (self._on_grid(plain) * widths).sum(axis=2) / capacity  # (departure, lead time)
        surface, notes = self._final(departures, plain)
        beyond = surface.shape[2] - len(edges)

        wanted = np.ones(surface.shape[:2], bool)
        if self.settings.reachable_only:
            # A look-up needs the rows up to the first one at or beyond today's lead time.
            reach = at_last_hour(self._tonight(departures), self.per_day)
            wanted = np.append(self.lead_times[1:], -1) < reach[:, None]
        owner, row = np.nonzero(wanted)
        past_capacity, values = np.split(surface[wanted], [beyond], axis=1)
        stored_edges = pa.array([None if dimension == UNITS else edges], pa.list_(pa.float64()))
        next_price = self._next_price(departures, surface, edges)
        expected_shows, shows_variance = self._shows(departures)
        columns = {
            "resource": pa.array(departures["resource"].to_numpy()).take(owner),
            "departure": pa.array(departures["day"].to_numpy(np.int32)[owner], pa.date32()),
            "lead_time": self.lead_times[row].astype(np.int32),
            "bid_prices": _as_lists(values),
            "dimension": pa.repeat(dimension, len(owner)),
            "capacity": np.full(len(owner), capacity),
            "bucket_edges": stored_edges.take(np.zeros(len(owner), int)),
            "mean_bid_price": (values * widths).sum(axis=1) / capacity,
            "new_resource": (self.model.series_of(departures) < 0)[owner],
            "override": pa.array(notes, pa.string()).take(owner),
            "base_bid_price": base_mean[wanted],
            "overbooking_prices": _as_lists(past_capacity[:, ::-1]),
            "held": departures["held"].to_numpy()[owner],
            "expected_shows": expected_shows[owner],
            "authorised": np.full(len(owner), capacity + beyond),
            "next_bid_price": pa.array(next_price[owner], mask=np.isinf(next_price[owner])),
            "shows_variance": shows_variance[owner],
            "covariates": pa.array(departures["covariates"].to_numpy(), pa.string()).take(owner),
        }
        return pa.RecordBatch.from_pydict(columns)

    def _tonight(self, departures: pd.DataFrame) -> Array:
        """Each one's lead time at the start of `as_of`."""
        return (departures["day"].to_numpy() - self.today) * self.per_day

    def _on_grid(self, plain: Array) -> Array:
        if len(self.lead_times) == plain.shape[1]:
            return plain
        return make_monotone(interpolate(plain, self.model.lead_times, self.lead_times))

    def _final(self, departures: pd.DataFrame, plain: Array) -> tuple[Array, Array]:
        """The prices to publish, with those beyond capacity first, and the overrides' notes."""
        allows = self.model.allowance is not None
        if allows:
            surface = self.model.with_allowance(departures, plain)
            surface = interpolate(surface, self.model.lead_times, self.lead_times)
        else:
            surface = self._on_grid(plain)
        past_capacity = surface[..., : surface.shape[2] - plain.shape[2]]
        before = past_capacity.copy()
        notes = np.full(len(departures), None, object)
        for override in self.settings.overrides:
            if part := override.within(departures["dimension"].iloc[0], self.dimensions):
                _apply(part, departures, surface, notes)
        # A sale that lowers the prices must not make it cheap to turn customers away.
        np.maximum(past_capacity, before, out=past_capacity)
        if not is_valid(surface, rises_with_lead_time=not allows):
            raise DataError(
                f"The bid prices of {departures['resource'].iloc[0]} are not all finite, monotone "
                "and at least zero, so nothing was published. Train again, or roll back."
            )
        return surface, notes

    def _next_price(self, departures: pd.DataFrame, surface: Array, edges: Array) -> Array:
        """Tonight's price of one more unit, beside those held: infinite if none may be sold."""
        beyond, capacity = surface.shape[2] - len(edges), edges[-1]
        left, each = capacity - departures["held"].to_numpy(), np.arange(len(departures))
        is_cargo = departures["dimension"].iloc[0] != UNITS
        unit, is_closed = next_unit(left, capacity, beyond, edges if is_cargo else None)
        by_lead_time = surface[each, ::-1, beyond + unit - 1]
        tonight = self._tonight(departures)
        below, below_weight, above, above_weight = bracket(self.lead_times[::-1], tonight)
        price = by_lead_time[each, below] * below_weight + by_lead_time[each, above] * above_weight
        return np.where(is_closed, np.inf, price)

    def _shows(self, departures: pd.DataFrame) -> tuple[Array, Array]:
        """The mean and the variance of the units held that will show."""
        held = departures["held"].to_numpy()
        if self.model.allowance is None:
            return held, np.zeros(len(held))
        in_book, expected, variance = self.model.allowance.book.figures_of(departures).T
        if (in_book != held).any():
            raise DataError(
                "The `book` and `departures` tables are of different runs, so nothing was "
                "published. Run `ddbp observe` with this config, or `ddbp run`."
            )
        return expected, variance


def _as_lists(rows: Array) -> pa.ListArray:
    return pa.ListArray.from_arrays(offsets_of(np.full(len(rows), rows.shape[1])), rows.ravel())


def _apply(override: Override, departures: pd.DataFrame, surface: Array, notes: Array) -> None:
    first, last = day_numbers([override.start, override.end])
    rows = departures["day"].between(first, last).to_numpy()
    if override.resource is not None:
        rows = rows & (departures["resource"].to_numpy() == override.resource)
    factor = 1.0 if override.multiplier is None else override.multiplier
    surface[rows] = np.clip(surface[rows] * factor, override.floor or 0.0, override.ceiling)
    notes[rows] = [f"{old}; {override.note}" if old else override.note for old in notes[rows]]
