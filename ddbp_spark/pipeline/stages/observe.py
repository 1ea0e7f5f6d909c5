"""Algorithm 1 as a grouped pandas UDF."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.json
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.core.cargo import bucket_edges, build_bucket_observations, split_revenue
from ddbp_spark.core.observations import Observations, build_observations
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.columns import day_number, departure_key
from ddbp_spark.pipeline.runtime.parts import DateRanges, partition_count
from ddbp_spark.pipeline.sources.columns import CAPACITY_OF

UNITS_PER_PARTITION = 2_500_000
_UNITS_PER_BUCKET = 250_000
_COLUMNS = {
    "resource": "string",
    "departure": "date",
    "lead_time": "int",
    "prices": "array<double>",
    "completed": "array<boolean>",
    "dimension": "string",
    "capacity": "double",
    "bucket_edges": "array<double>",
    "covariates": "string",
    "time_unit": "string",
    "fingerprint": "long",
}
_ABOUT = pa.schema(
    {
        "resource": pa.string(),
        "day": pa.int32(),
        "capacity": pa.float64(),
        "volume_capacity": pa.float64(),
        "covariates": pa.string(),
        "fingerprint": pa.int64(),
    }
)


@dataclass(frozen=True)
class Recipe:
    """All that shapes a departure's observations, besides its own data."""

    dcps: list[int]
    time_unit: str
    buckets: dict[str, list[float] | None]  # by dimension; for whole units, {"units": None}


def observe(
    demand: DataFrame, departures: DataFrame, recipe: Recipe, work: Mapping[int, float]
) -> DataFrame:
    """The rows of the `observations` table, for those of `departures` on the days in `work`.

    `work` says about how many rows of `demand` each day has. A departure's capacity, covariates
    and fingerprint are copied to its rows. A change to the outcome needs a new METHOD_VERSION.
    """
    spark, total = demand.sparkSession, sum(work.values())
    ranges = DateRanges(spark, work, partition_count(spark, total, UNITS_PER_PARTITION))
    # A departure rides along as a row of its own, so that one with no bookings is observed too,
    # and so that the bookings carry nothing but numbers.
    zeros = [(name, dtype) for name, dtype in demand.dtypes if name not in ("key", "day")]
    markers = departures.withColumn("day", day_number()).select(
        departure_key().alias("key"),
        "day",
        *(F.lit(-1 if name == "lead_time" else 0).cast(dtype).alias(name) for name, dtype in zeros),
        F.to_json(F.struct(*_ABOUT.names)).alias("about"),
    )
    rows = demand.unionByName(markers, allowMissingColumns=True)
    # One group per bucket: pandas costs milliseconds per group, more than a departure's own work.
    # Each DCP repeats the prices, so with many of them a bucket must hold fewer.
    grouped = ranges.in_buckets(rows, _UNITS_PER_BUCKET / max(len(recipe.dcps) / 16, 1))
    # Spark copies each column of each row, so those that cannot vary are added afterwards.
    constant = {"time_unit": F.lit(recipe.time_unit)}
    if "units" in recipe.buckets:
        constant |= {"dimension": F.lit("units"), "bucket_edges": F.lit(None)}
    if "completed" not in demand.columns:
        constant["completed"] = F.lit(None)
    varying = [name for name in _COLUMNS if name not in constant]
    schema = ", ".join(f"{name} {_COLUMNS[name]}" for name in varying)
    observed = grouped.applyInPandas(lambda rows: _observe_bucket(rows, recipe, varying), schema)
    typed = (constant.get(name, F.col(name)).cast(kind) for name, kind in _COLUMNS.items())
    return observed.select(*typed).toDF(*_COLUMNS)


def _observe_bucket(rows: pd.DataFrame, recipe: Recipe, columns: list[str]) -> pd.DataFrame:
    is_marker = rows["lead_time"].to_numpy() < 0
    keys = pd.Index(rows["key"].to_numpy()[is_marker])
    if not len(keys):
        return pd.DataFrame()
    if not keys.is_unique:
        raise DataError("Two departures have the same 64-bit key. Rename one of the resources.")
    departures = _parse_about("\n".join(rows["about"].to_numpy()[is_marker]).encode())
    departure = keys.get_indexer(pd.Index(rows["key"]))
    booked = np.flatnonzero(~is_marker & (departure >= 0))
    legs = {name: rows[name].to_numpy()[booked] for name in rows.columns if name != "about"}
    departure, lead_time, price = departure[booked], legs["lead_time"], legs["price"]

    if "units" in recipe.buckets:
        capacity = departures["capacity"].to_numpy(np.int64)
        found = build_observations(
            departure,
            lead_time,
            price,
            legs["quantity"],
            capacity,
            recipe.dcps,
            legs.get("completed"),
        )
        return _as_frame(_as_rows(departures, found, recipe, "units").select(columns))

    sizes = np.stack([legs[name] for name in recipe.buckets])
    limits = np.stack([departures[CAPACITY_OF[name]].to_numpy(float) for name in recipe.buckets])
    shares = split_revenue(departure, price, sizes, limits)
    tables = []
    for (name, own), share, size, limit in zip(
        recipe.buckets.items(), shares, sizes, limits, strict=True
    ):
        edges = [bucket_edges(each, own) for each in limit]
        found = build_bucket_observations(
            departure, lead_time, share, size, edges, recipe.dcps, legs.get("completed")
        )
        table = _as_rows(departures, found, recipe, name)
        tables.append(table.append_column("bucket_edges", pa.array(edges * len(recipe.dcps))))
    return _as_frame(pa.concat_tables(tables).select(columns))


def _parse_about(lines: bytes) -> pd.DataFrame:
    at_once = pa.json.ReadOptions(use_threads=False, block_size=len(lines) + 1)
    typed = pa.json.ParseOptions(explicit_schema=_ABOUT)
    return pa.json.read_json(pa.BufferReader(lines), at_once, typed).to_pandas()


def _as_rows(
    departures: pd.DataFrame, found: Observations, recipe: Recipe, dimension: str
) -> pa.Table:
    about = {
        "resource": departures["resource"],
        "departure": pa.array(departures["day"].to_numpy(np.int32), pa.date32()),
        "dimension": pa.repeat(dimension, len(departures)),
        "capacity": departures[CAPACITY_OF[dimension]].astype(float),
        "covariates": departures["covariates"],
        "fingerprint": departures["fingerprint"],
    }
    table = pa.concat_tables([pa.table(about)] * len(recipe.dcps))
    lead_times = np.repeat(np.array(recipe.dcps, np.int32), len(departures))
    table = table.append_column("lead_time", [lead_times])
    for name, values in (("prices", found.prices), ("completed", found.completed)):
        if values is not None:
            table = table.append_column(name, pa.ListArray.from_arrays(found.offsets, values))
    return table


class _Ready(pd.arrays.ArrowExtensionArray):
    """A column that is already in Spark's format.

    PySpark maps `list` over a column of arrays before it converts it to Arrow. That makes a
    Python object of every price, which takes five times as long as Algorithm 1 itself.
    """

    def map(self, *_: Any, **__: Any) -> Self:
        return self


def _as_frame(table: pa.Table) -> pd.DataFrame:
    table = table.combine_chunks()
    return pd.DataFrame({name: _Ready(table[name]) for name in table.column_names}, copy=False)
