"""Pools the observations into training cells, on the executors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.observations import Observations
from ddbp_spark.errors import DataError
from ddbp_spark.model.examples import SERIES, Pooling, pool
from ddbp_spark.pipeline.runtime.columns import array_length, cargo_edges, day_number
from ddbp_spark.pipeline.runtime.parts import part_labels, partition_count

_VALUES_PER_BUCKET = 1_000_000
_VALUES_PER_PARTITION = 20_000_000
_USUAL_DCPS = 16
_CELLS = (
    "resource string, dimension string, capacity double, covariates string, split long, "
    "day long, count long, members binary, edges binary, targets binary"
)


@dataclass(frozen=True)
class CellLayout:
    """How a table of observations is cut into cells."""

    by_date: pd.DataFrame  # a row per day and DCP: its `rows`, and the `room` in their arrays
    dcps: list[int]
    pooling: Pooling
    time_unit: str

    @property
    def values(self) -> "pd.Series[float]":
        """By day, about how many prices its observations hold: the arrays are half full."""
        return self.by_date.groupby("day")["room"].sum() / 2


def lay_out_cells(
    observations: DataFrame, settings: ModelSettings, also: Sequence[Column] = ()
) -> CellLayout:
    """Choose cells whose number is bounded however long the history is.

    `also` are further aggregates for `by_date`, which are taken in the same pass.
    """
    groups = observations.groupBy(day_number().alias("day"), "lead_time", "time_unit")
    totals = F.count("*").alias("rows"), F.sum(array_length()).alias("room")
    by_date = groups.agg(*totals, *also).toArrow().to_pandas()
    if by_date.empty:
        raise DataError("The observations table is empty. Run `ddbp observe` first.")
    if by_date["time_unit"].nunique() > 1:
        raise DataError(
            "The observations table has lead times both in days and in hours. Run `ddbp observe` "
            "on the whole history, for all resources, or choose a new `output`."
        )
    dcps = sorted(set(by_date["lead_time"].tolist()), reverse=True)
    departures = int(by_date["rows"].sum()) // len(dcps)
    # Many DCPs make each cell larger, so there must be fewer.
    weight = max(1, len(dcps) // _USUAL_DCPS)
    pooling = Pooling.for_model(by_date["day"].to_numpy(), departures * weight, settings)
    return CellLayout(by_date, dcps, pooling, by_date["time_unit"].iloc[0])


def pool_cells(observations: DataFrame, layout: CellLayout, values: float) -> DataFrame:
    """Average observations, which hold about `values` prices, into a row per cell."""
    dcps, pooling = layout.dcps, layout.pooling
    partitions = partition_count(observations.sparkSession, values, _VALUES_PER_PARTITION)
    buckets_each = max(int(values / partitions // _VALUES_PER_BUCKET), 1)
    labels = part_labels(partitions, buckets_each).ravel()
    # Departures that can share a cell go to one bucket.
    cell_mates = F.xxhash64(*SERIES, F.dayofweek("departure") if pooling.weeks else F.lit(0))
    choice = F.pmod(cell_mates, F.lit(len(labels))).cast("int")
    rows = observations.select(
        F.get(F.expr(f"array({', '.join(map(str, labels))})"), choice).alias("bucket"),
        day_number().alias("day"),
        *(*SERIES, "lead_time", "prices", "capacity", "covariates"),
        cargo_edges().alias("bucket_edges"),
    )
    grouped = rows.repartition(partitions, "bucket").groupBy("bucket")
    return grouped.applyInArrow(lambda table: _pool_bucket(table, dcps, pooling), _CELLS)


def _pool_bucket(table: pa.Table, dcps: list[int], pooling: Pooling) -> pa.Table:
    table = table.combine_chunks()
    series = (pc.dictionary_encode(table[name]).chunk(0).indices.to_numpy() for name in SERIES)
    lead_time = table["lead_time"].to_numpy()
    # By falling DCP, with the departures in the same order under each.
    order = np.lexsort((*series, table["day"].to_numpy(), -lead_time))
    count = len(table) // len(dcps)
    if not np.array_equal(lead_time[order], np.repeat(dcps, count)):
        raise DataError("Some departures lack a DCP. Run `ddbp observe --set incremental=false`.")
    departures = table.drop_columns("prices").take(order[:count]).to_pandas()
    prices = table["prices"].take(order)
    lengths = pc.list_value_length(prices).to_numpy().reshape(len(dcps), count)
    observed = Observations(lengths, pc.list_flatten(prices).to_numpy())
    return pool(departures, observed, dcps, pooling).to_arrow(pooling.precision)
