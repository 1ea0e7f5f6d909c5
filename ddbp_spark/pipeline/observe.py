"""Algorithm 1 as a grouped pandas UDF."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.cargo import bucket_edges, build_bucket_observations, split_revenue
from ddbp_spark.core.observations import Observations, build_observations
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.columns import CAPACITY_OF
from ddbp_spark.pipeline.parts import DateRanges, day_number, departure_key, partition_count

UNITS_PER_PARTITION = 2_500_000
_UNITS_PER_BUCKET = 100_000
_RESULT = (
    "resource string, day int, dimension string, lead_time int, prices array<double>, "
    "completed array<boolean>, capacity double, bucket_edges array<double>, covariates string, "
    "fingerprint long"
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
    """A row per departure, dimension and DCP, for those of `departures` on the days in `work`."""
    spark, total = demand.sparkSession, sum(work.values())
    ranges = DateRanges(spark, work, partition_count(spark, total, UNITS_PER_PARTITION))
    # A departure rides along as a row of its own, so that one with no bookings is observed too,
    # and so that the bookings carry nothing but numbers.
    about = ("resource", "day", "capacity", "volume_capacity", "covariates", "fingerprint")
    zeros = [(name, dtype) for name, dtype in demand.dtypes if name not in ("key", "day")]
    if "fingerprint" not in departures.columns:
        departures = departures.withColumn("fingerprint", F.lit(0))
    markers = departures.withColumn("day", day_number()).select(
        departure_key().alias("key"),
        "day",
        *(F.lit(-1 if name == "lead_time" else 0).cast(dtype).alias(name) for name, dtype in zeros),
        F.to_json(F.struct(*about), {"ignoreNullFields": "false"}).alias("about"),
    )
    rows = ranges.label(demand.unionByName(markers, allowMissingColumns=True)).drop("day")
    # One group per bucket: pandas costs milliseconds per group, more than a departure's own work.
    buckets = int(total / ranges.count // _UNITS_PER_BUCKET) + 1
    bucketed = rows.withColumn("bucket", F.pmod("key", F.lit(buckets)).cast("int"))
    grouped = bucketed.repartition(ranges.count, "part").groupBy("part", "bucket")
    return grouped.applyInPandas(lambda rows: _observe_bucket(rows, recipe), _RESULT).select(
        "resource",
        F.date_from_unix_date("day").alias("departure"),
        *(
            "lead_time",
            "prices",
            "completed",
            "dimension",
            "capacity",
            "bucket_edges",
            "covariates",
        ),
        F.lit(recipe.time_unit).alias("time_unit"),
        "fingerprint",
    )


def _observe_bucket(rows: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    is_marker = rows["lead_time"].to_numpy() < 0
    keys = pd.Index(rows["key"].to_numpy()[is_marker])
    if not len(keys):
        return pd.DataFrame()
    if not keys.is_unique:
        raise DataError("Two departures have the same 64-bit key. Rename one of the resources.")
    departures = pd.DataFrame(json.loads(f"[{','.join(rows['about'].to_numpy()[is_marker])}]"))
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
        return _as_rows(departures, found, recipe, "units", None)

    sizes = np.stack([legs[name] for name in recipe.buckets])
    limits = np.stack([departures[CAPACITY_OF[name]].to_numpy(float) for name in recipe.buckets])
    shares = split_revenue(departure, price, sizes, limits)
    frames = []
    for (name, own), share, size, limit in zip(
        recipe.buckets.items(), shares, sizes, limits, strict=True
    ):
        edges = [bucket_edges(each, own) for each in limit]
        found = build_bucket_observations(departure, lead_time, share, size, edges, recipe.dcps)
        frames.append(_as_rows(departures, found, recipe, name, edges))
    return pd.concat(frames, ignore_index=True)


def _as_rows(
    departures: pd.DataFrame,
    found: Observations,
    recipe: Recipe,
    dimension: str,
    edges: list[Array] | None,
) -> pd.DataFrame:
    def runs(values: Array) -> list[list[object]]:
        # Spark makes a list of each array anyway, and takes far longer over NumPy's scalars.
        plain = values.tolist()
        return [plain[start:end] for start, end in pairwise(found.offsets.tolist())]

    count = len(recipe.dcps)
    repeated = departures.iloc[np.tile(np.arange(len(departures)), count)].reset_index(drop=True)
    return repeated[["resource", "day", "covariates", "fingerprint"]].assign(
        dimension=dimension,
        lead_time=np.repeat(recipe.dcps, len(departures)),
        prices=pd.Series(runs(found.prices), dtype=object),
        completed=None
        if found.completed is None
        else pd.Series(runs(found.completed), dtype=object),
        capacity=repeated[CAPACITY_OF[dimension]].astype(float),
        bucket_edges=edges and pd.Series([each.tolist() for each in edges] * count, dtype=object),
    )
