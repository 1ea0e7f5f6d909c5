"""Pools the observations on the executors, and fits the model on the result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config import Config, ModelSettings
from ddbp_spark.core.observations import Observations
from ddbp_spark.errors import DataError, examples
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import SERIES, UNITS, Examples, Pooling, pool
from ddbp_spark.model.fitting import Fit, feedback_settings, fit
from ddbp_spark.pipeline.parts import day_number, partition_count

_VALUES_PER_BUCKET = 2_000_000
_VALUES_PER_PARTITION = 30_000_000


@dataclass(frozen=True)
class Pooled:
    examples: Examples
    pooling: Pooling
    time_unit: str


def pool_observations(observations: DataFrame, settings: ModelSettings) -> Pooled:
    """Training examples on the driver. Their size is bounded however long the history is."""
    summary = observations.groupBy(day_number().alias("day"), "time_unit").agg(
        F.count("*").alias("rows"),
        F.collect_set("lead_time").alias("dcps"),
        F.sum(F.when(F.col("dimension") == UNITS, F.col("capacity")).otherwise(50)).alias("room"),
    )
    by_day = summary.collect()
    if not by_day:
        raise DataError("The observations table is empty. Run `ddbp observe` first.")
    dcps = sorted({dcp for row in by_day for dcp in row.dcps}, reverse=True)
    departures = sum(row.rows for row in by_day) // len(dcps)
    by_calendar = settings.kind == "monotone"
    days = np.array([row.day for row in by_day])
    # Many DCPs make each cell larger, so there must be fewer.
    weighted = departures * max(1, len(dcps) // 16)
    pooling = Pooling.plan(days, weighted, settings.validation_share, by_calendar)

    values = sum(row.room for row in by_day) / 2
    partitions = partition_count(observations.sparkSession, values, _VALUES_PER_PARTITION)
    buckets = max(int(values // _VALUES_PER_BUCKET), 8 * partitions if partitions > 1 else 1)
    together: list[Any] = [*SERIES, *([day_number() % 7] if by_calendar else [])]
    rows = observations.select(
        F.pmod(F.xxhash64(*together), F.lit(buckets)).alias("bucket"),
        day_number().alias("day"),
        *(*SERIES, "lead_time", "prices", "capacity", "bucket_edges", "covariates"),
    )
    precision = "float" if by_calendar else "double"
    schema = (
        "resource string, dimension string, capacity double, covariates string, split long, "
        f"day long, count long, edges array<double>, targets array<{precision}>"
    )
    cells = rows.repartition(partitions, "bucket").groupBy("bucket")
    pooled = cells.applyInArrow(lambda table: _pool_bucket(table, dcps, pooling), schema)
    return Pooled(Examples.from_arrow(pooled.toArrow(), dcps), pooling, by_day[0].time_unit)


def _pool_bucket(table: pa.Table, dcps: list[int], pooling: Pooling) -> pa.Table:
    order = [("lead_time", "descending"), *((name, "ascending") for name in (*SERIES, "day"))]
    table = table.sort_by(order)
    count = len(table) // len(dcps)
    if not np.array_equal(table["lead_time"].to_numpy(), np.repeat(dcps, count)):
        raise DataError("Some departures lack a DCP. Run `ddbp observe --set incremental=false`.")
    departures = table.slice(0, count).drop_columns("prices").to_pandas()
    lengths = pc.list_value_length(table["prices"]).to_numpy().reshape(len(dcps), count)
    observed = Observations(lengths, pc.list_flatten(table["prices"]).to_numpy())
    pooled = pool(departures, observed, dcps, pooling)
    if pooling.weeks and pooling.weeks > 1:
        pooled = _thinned(pooled, 2 * count // pooling.weeks)
    return pooled.to_arrow(np.float32 if pooling.weeks else np.float64)


def _thinned(pooled: Examples, budget: int) -> Examples:
    """Covariates that differ on each date keep departures from pooling. Then sample them."""
    cells = pooled.cells
    if len(cells) <= budget:
        return pooled
    draw = np.random.default_rng(0).random(len(cells)) * cells["count"].to_numpy() ** -1.0
    draw[~cells.duplicated([*SERIES, "split"]).to_numpy()] = 0  # every resource keeps each split
    return pooled.take(np.flatnonzero(draw <= np.partition(draw, budget)[budget]))


def fit_model(pooled: Pooled, config: Config, champion: Estimator | None) -> Fit:
    own_alphas = config.feedback.alpha_by_resource.keys() if config.feedback else set()
    if not config.schedule and (
        unknown := sorted(own_alphas - set(pooled.examples.cells["resource"]))
    ):
        raise DataError(
            f"feedback.alpha_by_resource names {examples(unknown)}, which has no history. "
            "Check the spelling."
        )
    start = champion if config.model.warm_start else None
    arguments = (pooled.examples, pooled.pooling, config.model, config.covariates, start)
    if config.model.processes > 1 and config.model.kind != "mean":
        found = _fit_in_processes(config.model.processes, arguments)
    else:
        found = fit(*arguments)
    dimensions = set(pooled.examples.cells["dimension"]) - {UNITS}
    estimator = replace(
        found.estimator,
        time_unit=pooled.time_unit,
        buckets={name: config.cargo.edges(name) for name in sorted(dimensions)},
        feedback=feedback_settings(config.feedback),
    )
    return replace(found, estimator=estimator)


def _fit_in_processes(processes: int, arguments: tuple[Any, ...]) -> Fit:
    import torch
    from pyspark.ml.torch.distributor import TorchDistributor

    from ddbp_spark.model.training import in_process_group

    progress.tick(f"training in {processes} processes")
    use_gpu = torch.cuda.device_count() >= processes
    distributor = TorchDistributor(processes, local_mode=True, use_gpu=use_gpu)
    result: Any = distributor.run(in_process_group, fit, *arguments)
    return result
