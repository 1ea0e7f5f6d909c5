"""Pools the observations into training examples, on the executors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.observations import Observations
from ddbp_spark.errors import DataError
from ddbp_spark.model import examples
from ddbp_spark.model.examples import SERIES, UNITS, Examples, Pooling, pool
from ddbp_spark.pipeline.changes.memo import Memo, signature
from ddbp_spark.pipeline.runtime.parts import (
    CHECKSUMS,
    checksums,
    day_number,
    on_dates,
    part_labels,
    partition_count,
)
from ddbp_spark.pipeline.runtime.session import cargo_edges, cores

_VALUES_PER_BUCKET = 1_000_000
_VALUES_PER_PARTITION = 20_000_000
_CELLS = (
    "resource string, dimension string, capacity double, covariates string, split long, "
    "day long, count long, edges binary, targets binary"
)


@dataclass(frozen=True)
class Pooled:
    examples: Examples
    pooling: Pooling
    time_unit: str


def pool_observations(
    observations: DataFrame, settings: ModelSettings, memo: Memo | None = None
) -> Pooled:
    """Training examples on the driver. Their size is bounded however long the history is.

    With a `memo`, only the cells in which a date has changed are pooled again.
    """
    rows = _describe(observations)
    dcps = sorted(set(rows["lead_time"].tolist()), reverse=True)
    # Many DCPs make each cell larger, so there must be fewer.
    weighted = int(rows["rows"].sum()) // len(dcps) * max(1, len(dcps) // 16)
    by_calendar = settings.kind == "monotone"
    pooling = Pooling.plan(rows["day"].to_numpy(), weighted, settings.validation_share, by_calendar)
    if memo and pooling.weeks and pooling.weeks > 1:
        cells = _through_memo(observations, rows, dcps, pooling, memo)
    else:
        cells = _cells(observations, rows["room"].sum() / 2, dcps, pooling)
    found = Examples.from_arrow(cells.toArrow(), dcps, pooling.precision)
    return Pooled(found, pooling, rows["time_unit"].iloc[0])


def _describe(observations: DataFrame) -> pd.DataFrame:
    """A row per date and DCP."""
    groups = observations.groupBy(day_number().alias("day"), "lead_time", "time_unit")
    found = groups.agg(
        F.count("*").alias("rows"),
        F.sum(F.when(F.col("dimension") == UNITS, F.col("capacity")).otherwise(50)).alias("room"),
        *checksums(F.xxhash64("resource", "fingerprint")),
    ).toArrow()
    if not len(found):
        raise DataError("The observations table is empty. Run `ddbp observe` first.")
    return found.to_pandas()


def _cells(observations: DataFrame, values: float, dcps: list[int], pooling: Pooling) -> DataFrame:
    partitions = partition_count(observations.sparkSession, values, _VALUES_PER_PARTITION)
    each = max(int(values / partitions // _VALUES_PER_BUCKET), 1)
    labels = F.expr(f"array({', '.join(map(str, part_labels(partitions, each).ravel()))})")
    together = F.xxhash64(*SERIES, F.dayofweek("departure") if pooling.weeks else F.lit(0))
    rows = observations.select(
        F.get(labels, F.pmod(together, F.lit(partitions * each)).cast("int")).alias("bucket"),
        day_number().alias("day"),
        *(*SERIES, "lead_time", "prices", "capacity", "covariates"),
        cargo_edges().alias("bucket_edges"),
    )
    grouped = rows.repartition(partitions, "bucket").groupBy("bucket")
    return grouped.applyInArrow(lambda table: _pool_bucket(table, dcps, pooling), _CELLS)


def _pool_bucket(table: pa.Table, dcps: list[int], pooling: Pooling) -> pa.Table:
    table = table.combine_chunks()
    names = (pc.dictionary_encode(table[name]).chunk(0).indices.to_numpy() for name in SERIES)
    lead_time = table["lead_time"].to_numpy()
    order = np.lexsort((*names, table["day"].to_numpy(), -lead_time))
    count = len(table) // len(dcps)
    if not np.array_equal(lead_time[order], np.repeat(dcps, count)):
        raise DataError("Some departures lack a DCP. Run `ddbp observe --set incremental=false`.")
    departures = table.drop_columns("prices").take(order[:count]).to_pandas()
    prices = table["prices"].take(order)
    lengths = pc.list_value_length(prices).to_numpy().reshape(len(dcps), count)
    observed = Observations(lengths, pc.list_flatten(prices).to_numpy())
    return pool(departures, observed, dcps, pooling).to_arrow(pooling.precision)


def _through_memo(
    observations: DataFrame, rows: pd.DataFrame, dcps: list[int], pooling: Pooling, memo: Memo
) -> DataFrame:
    """The memo holds the cells, and a row per date with the `state` that they were pooled in."""
    spark, weeks = observations.sparkSession, pooling.weeks or 1
    code = signature((dcps, weeks), examples)
    values = rows.groupby("day")["room"].sum() / 2
    states = rows.groupby("day")[["rows", *CHECKSUMS]].min()
    states["split"] = pooling.split(states.index.to_numpy())
    now = {day: f"{code} {state}" for day, *state in states.itertuples()}
    stored = memo.read()
    marks = [] if stored is None else stored.select("day", "state").dropna().collect()
    then = {mark.day: mark.state for mark in marks}
    changed = {day for day, _ in then.items() ^ now.items()}
    if stored is None or 2 * len(changed) > len(now):
        cells = _cells(observations, values.sum(), dcps, pooling)
    elif not changed:
        return stored.where(F.col("state").isNull())
    else:
        day, phase = pooling.cell_mates(np.array(sorted(changed)))
        mates = F.broadcast(spark.createDataFrame(pa.table({"day": day, "phase": phase})))
        own_phase = F.crc32(F.encode("resource", "UTF-8")) % weeks
        near = observations.where(on_dates(set(day.tolist())))
        near = near.withColumns({"day": day_number(), "phase": own_phase})
        size = values.reindex(day).sum() / weeks
        fresh = _cells(near.join(mates, ["day", "phase"], "left_semi"), size, dcps, pooling)
        kept = stored.where(F.col("state").isNull()).withColumn("phase", own_phase)
        kept = kept.join(mates, ["day", "phase"], "left_anti").select(fresh.columns)
        cells = kept.coalesce(cores(spark)).unionByName(fresh)
    marked = spark.createDataFrame(pa.table({"day": [*now], "state": [*now.values()]}))
    memo.write(cells.unionByName(marked.coalesce(1), allowMissingColumns=True))
    return memo.tables.read(memo.name).where(F.col("state").isNull())
