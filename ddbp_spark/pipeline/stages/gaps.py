"""Where a departure's capacity and covariates come from, if its bookings lack them."""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.runtime.columns import with_columns
from ddbp_spark.pipeline.sources.columns import (
    CAPACITIES,
    KEYS,
    covariate_columns,
    is_past,
)


def with_schedule(known: DataFrame, schedule: DataFrame) -> DataFrame:
    """The departures of either. Where both give a value, the schedule's counts."""
    shared = [name for name in schedule.columns if name in known.columns and name not in KEYS]
    renamed = schedule.toDF(*(f"scheduled_{n}" if n in shared else n for n in schedule.columns))
    joined = known.join(renamed, KEYS, "full")
    merged = with_columns(joined, {name: F.coalesce(f"scheduled_{name}", name) for name in shared})
    return merged.drop(*(f"scheduled_{name}" for name in shared))


def with_gaps_filled(
    frame: DataFrame, known: DataFrame, config: Config, schedule: DataFrame | None
) -> DataFrame:
    """Fill the gaps: capacity from the config or else the resource's latest, and a covariate of
    the bookings, such as the route, if it never changes for the resource."""
    scheduled = schedule.columns if schedule else []
    covariates = [name for name in covariate_columns(config) if name not in scheduled]
    # The latest past capacity, or for a new resource any that is known.
    when = F.when(is_past(config), F.unix_date("departure")).otherwise(-F.unix_date("departure"))
    usual = known.groupBy("resource").agg(
        *(F.max_by(n, F.when(F.col(n) > 0, when)).alias(f"usual_{n}") for n in CAPACITIES),
        *(F.when(F.min(n) == F.max(n), F.min(n)).alias(f"usual_{n}") for n in covariates),
    )
    frame = frame.join(F.broadcast(usual), "resource", "left")
    for name in CAPACITIES:
        setting = getattr(config, name)
        if isinstance(setting, dict):
            columns = [
                pa.array([*setting], pa.string()),
                pa.array([*setting.values()], pa.float64()),
            ]
            listed = frame.sparkSession.createDataFrame(pa.table(columns, ["resource", "listed"]))
            frame = frame.join(F.broadcast(listed), "resource", "left")
        else:
            frame = frame.withColumn("listed", F.lit(setting).cast("double"))
        frame = frame.withColumn(name, F.coalesce(name, "listed", f"usual_{name}")).drop("listed")
    frame = with_columns(frame, {name: F.coalesce(name, f"usual_{name}") for name in covariates})
    return frame.drop(*(f"usual_{name}" for name in (*CAPACITIES, *covariates)))
