"""Writes the bid-price matrices of future departures from the executors, in one commit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config, Override
from ddbp_spark.core.arrays import Array, offsets_of
from ddbp_spark.core.matrix import interpolate, is_valid, make_monotone
from ddbp_spark.errors import ConfigError, DataError, a_few
from ddbp_spark.model.estimator import Estimator, Version
from ddbp_spark.model.examples import UNITS, day_numbers
from ddbp_spark.pipeline.runtime.parts import DateRanges, by_day, day_number, partition_count
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, DEPARTURES, Tables, sql_in
from ddbp_spark.pipeline.stages.departures import future_departures

_VALUES_PER_PARTITION = 30_000_000
_VALUES_PER_BATCH = 2_000_000
_RESULT = (
    "resource string, departure date, lead_time int, bid_prices array<double>, dimension string, "
    "capacity double, bucket_edges array<double>, mean_bid_price double, new_resource boolean, "
    "override string"
)


@dataclass(frozen=True)
class Published:
    departures: int
    notes: list[str]


def publish_prices(
    tables: Tables, schedule: DataFrame | None, version: Version, config: Config, cache: Cache
) -> Published:
    """Replace the rows of the resources that are priced. The other resources' rows stay."""
    model = version.estimator
    if absent := sorted(set(model.features.covariates) - set(config.covariates.names)):
        raise ConfigError(
            f"Model version {version.number} uses the covariates {a_few(absent)}. "
            "List them under `covariates`, or train again."
        )
    dimensions = sorted({dimension for _, dimension in model.series})
    future = future_departures(tables.read(DEPARTURES), schedule, config, dimensions)
    future = cache.keep(future.withColumn("day", day_number()))
    resources = check_future(future, config)
    size = F.when(F.col("dimension") == UNITS, F.col("capacity")).otherwise(50)
    rows = model.lead_times[0] + 1 if config.publish.grid == "every" else len(model.lead_times)
    work = by_day(future, F.sum(size * rows))
    count = partition_count(tables.spark, sum(work.values()), _VALUES_PER_PARTITION)

    ordered = DateRanges(tables.spark, work, count).spread(future)
    ordered = ordered.sortWithinPartitions("resource", "dimension", "day").drop("missing", "part")
    grid = _Grid(model, int(day_numbers([config.as_of])[0]), config)
    priced = ordered.mapInArrow(grid.price_batches, _RESULT).withColumns(
        {
            "first_dcp": F.lit(model.lead_times[0]),
            "time_unit": F.lit(model.time_unit),
            "model_version": F.lit(version.number),
            "run_id": F.lit(version.run_id),
        }
    )
    note = {"model_version": version.number, "run_id": version.run_id, "as_of": str(config.as_of)}
    tables.write(BID_PRICES, priced, replace_where=sql_in("resource", resources), note=note)

    notes = []
    if new := sorted(resources.keys() - {resource for resource, _ in model.series}):
        notes.append(
            f"{a_few(new)}: no history in the model, so priced from the most similar "
            "resources, and flagged as `new_resource`."
        )
    return Published(sum(resources.values()) // len(dimensions), notes)


def check_future(future: DataFrame, config: Config) -> dict[str, int]:
    """Each resource's count of rows, once every one of them can be priced."""
    gap = F.when(F.col("missing") != "", F.struct("departure", "missing"))
    found = future.groupBy("resource").agg(F.count("*"), F.min(gap), F.count(gap)).collect()
    if not found:
        raise DataError(
            f"There is no departure to price in the {config.publish.days_ahead} days from "
            f"{config.as_of}. Check the schedule, as_of and publish.days_ahead."
        )
    if gaps := sorted(f"{g.missing} for {name} on {g.departure}" for name, _, g, _ in found if g):
        raise DataError(
            f"{sum(row[3] for row in found):,} future departures lack a value, first "
            f"{a_few(gaps, 3)}. Give it in the schedule, or lower publish.days_ahead."
        )
    resources = {row[0]: row[1] for row in sorted(found)}
    named = {each.resource for each in config.publish.overrides if each.resource}
    if not config.resources and (unknown := sorted(named - resources.keys())):
        raise ConfigError(
            f"publish.overrides names {a_few(unknown)}, which has no departure to price. "
            "Correct the name, or remove the override."
        )
    return resources


class _Grid:
    """Turns departures into the table's rows, on the executors."""

    def __init__(self, model: Estimator, today: int, config: Config) -> None:
        self.model, self.today, self.settings = model, today, config.publish
        self.per_day = 24 if model.time_unit == "hour" else 1
        own = np.array(model.lead_times)
        self.lead_times = np.arange(own[0], -1, -1) if self.settings.grid == "every" else own
        if any(each.floor for each in self.settings.overrides):
            # Below its last row the look-up falls to zero, which would pass through a floor.
            self.lead_times = np.union1d(self.lead_times, [0])[::-1]

    def price_batches(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            departures = batch.to_pandas()
            most = _VALUES_PER_BATCH // (
                len(self.lead_times) * min(departures["capacity"].max(), 1e4)
            )
            for rows, surface in self.model.matrices(departures, int(np.clip(most, 1, 256))):
                yield self._as_rows(departures.iloc[rows], surface)

    def _as_rows(self, departures: pd.DataFrame, surface: Array) -> pa.RecordBatch:
        if len(self.lead_times) != surface.shape[1]:
            surface = make_monotone(interpolate(surface, self.model.lead_times, self.lead_times))
        notes = np.full(len(departures), None, object)
        for override in self.settings.overrides:
            _apply(override, departures, surface, notes)
        if not is_valid(surface):
            raise DataError(
                f"The bid prices of {departures['resource'].iloc[0]} are not all finite, monotone "
                "and at least zero, so nothing was published. Train again, or roll back."
            )
        wanted = np.ones(surface.shape[:2], bool)
        if self.settings.reachable_only:
            # A look-up needs the rows up to the first one at or beyond today's lead time.
            reach = (departures["day"].to_numpy() - self.today + 1) * self.per_day - 1
            wanted = np.append(self.lead_times[1:], -1) < reach[:, None]
        owner, row = np.nonzero(wanted)
        values = surface[wanted]
        dimension, capacity = departures.iloc[0][["dimension", "capacity"]]
        edges = self.model.edges(dimension, capacity)
        offsets = offsets_of(np.full(len(owner), len(edges)))
        stored_edges = pa.array([None if dimension == UNITS else edges], pa.list_(pa.float64()))
        columns = {
            "resource": pa.array(departures["resource"].to_numpy()).take(owner),
            "departure": pa.array(departures["day"].to_numpy(np.int32)[owner], pa.date32()),
            "lead_time": self.lead_times[row].astype(np.int32),
            "bid_prices": pa.ListArray.from_arrays(offsets, values.ravel()),
            "dimension": pa.repeat(dimension, len(owner)),
            "capacity": np.full(len(owner), capacity),
            "bucket_edges": stored_edges.take(np.zeros(len(owner), int)),
            "mean_bid_price": (values * np.diff(edges, prepend=0)).sum(axis=1) / capacity,
            "new_resource": (self.model.series_of(departures) < 0)[owner],
            "override": pa.array(notes, pa.string()).take(owner),
        }
        return pa.RecordBatch.from_pydict(columns)


def _apply(override: Override, departures: pd.DataFrame, surface: Array, notes: Array) -> None:
    first, last = day_numbers([override.start, override.end])
    rows = departures["day"].between(first, last).to_numpy()
    if override.resource is not None:
        rows = rows & (departures["resource"].to_numpy() == override.resource)
    factor = 1.0 if override.multiplier is None else override.multiplier
    surface[rows] = np.clip(surface[rows] * factor, override.floor or 0.0, override.ceiling)
    notes[rows] = [f"{old}; {override.note}" if old else override.note for old in notes[rows]]
