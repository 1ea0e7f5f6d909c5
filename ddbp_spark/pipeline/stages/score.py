"""The scorecard: each departure that has flown, against the controls that it was sold under."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.arrays import Array, run_starts
from ddbp_spark.core.cargo import split_revenue
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number, departure_key
from ddbp_spark.pipeline.runtime.parts import partition_count
from ddbp_spark.pipeline.sources.columns import CAPACITIES, CAPACITY_OF, KEYS
from ddbp_spark.review.scorecard import SUMS, Scorecard
from ddbp_spark.review.scores import Demand, Nights, Score, score

_ROWS_PER_BUCKET, _ROWS_PER_PARTITION = 100_000, 1_000_000
_COPIED = ["resource", "departure", "dimension", "fingerprint"]
_TYPES = {
    "resource": "string", "departure": "date", "dimension": "string", "capacity": "double",
    **dict.fromkeys(Score._fields, "double"),
    "nights": "long", "early_sell_out": "boolean", "fingerprint": "long",
}


def score_departures(
    departures: DataFrame,
    demand: DataFrame,
    controls: DataFrame,
    dimensions: list[str],
    size: float,
    config: Config,
) -> DataFrame:
    """Rows of the `scorecard` table, for the `departures` that have rows in `controls`.

    `demand` is what Algorithm 1 is given, in about `size` rows. A `fingerprint` is copied.
    """
    buckets = int(size // _ROWS_PER_BUCKET) + 1
    partitions = partition_count(demand.sparkSession, size, _ROWS_PER_PARTITION)
    nights = departures.select(*KEYS, *CAPACITIES, "revenue", "fingerprint").join(
        controls.select(*KEYS, "dimension", "lead_time", "bid_price"), KEYS, "inner"
    )
    nights = nights.where(F.col("dimension").isin(dimensions)).withColumn("key", departure_key())
    left, right = (
        as_new_columns(each.withColumn("bucket", F.pmod("key", F.lit(buckets))))
        .repartition(partitions, "bucket")
        .groupBy("bucket")
        for each in (nights, demand)
    )
    costs = config.overbooking.denied_cost if config.overbooking else None
    work = partial(_score_bucket, dimensions=dimensions, costs=costs, per_day=config.units_per_day)
    schema = ", ".join(f"{name} {kind}" for name, kind in _TYPES.items())
    scored = left.cogroup(right).applyInArrow(lambda nights, demand: work(nights, demand), schema)
    return scored.withColumn("sold_out_lead_time", F.col("sold_out_lead_time").cast("int"))


def sum_scores(scores: DataFrame) -> Scorecard:
    """Of rows of the `scorecard` table. The driver gets a row per date, and one per resource."""
    excess = F.col("mean_bid_price") - F.col("mean_worth")
    sums = [F.count("*").alias("departures"), *map(_sum_of, SUMS)]
    by_day = scores.groupBy("dimension", day_number().alias("day")).agg(
        *sums,
        (F.count(excess) > 0).cast("long").alias("dates"),
        (F.sum(excess) ** 2).alias("squares"),
    )
    by_resource = scores.groupBy("dimension", "resource").agg(
        *sums, F.count(excess).alias("dates"), F.sum(excess**2).alias("squares")
    )
    both = by_day.unionByName(by_resource, allowMissingColumns=True).toArrow().to_pandas()
    of_day = both["resource"].isna()
    days = both[of_day].drop(columns="resource").astype({"day": int}).sort_values("day")
    return Scorecard(days, both[~of_day].drop(columns="day"))


def _sum_of(name: str) -> Column:
    return F.expr(f"coalesce(sum(double({name})), 0D) AS {name}")


def _score_bucket(
    nights: pa.Table,
    demand: pa.Table,
    dimensions: list[str],
    costs: float | dict[str, float] | None,
    per_day: int,
) -> pa.Table:
    nights = nights.sort_by([("key", "ascending"), ("dimension", "ascending")])
    demand = demand.sort_by("key")
    legs = {name: demand[name].to_numpy() for name in demand.column_names}
    key, dimension, lead_time, bid_price = (
        nights[name].to_numpy() for name in ("key", "dimension", "lead_time", "bid_price")
    )
    starts, rows = run_starts(key, dimension), []
    bounds = pairwise([*starts, len(nights)])
    for about, (first, end) in zip(nights.take(starts).to_pylist(), bounds, strict=True):
        own = slice(
            legs["key"].searchsorted(key[first]), legs["key"].searchsorted(key[first], "right")
        )
        kinds = dict(_by_dimension({n: each[own] for n, each in legs.items()}, about, dimensions))
        capacity = about[CAPACITY_OF[about["dimension"]]]
        found = score(
            kinds[about["dimension"]],
            Nights(lead_time[first:end], bid_price[first:end]),
            capacity,
            about["revenue"] * _share_of_fares(about["dimension"], kinds),
            costs.get(about["resource"]) if isinstance(costs, dict) else costs,
            per_day,
        )
        rows.append(
            {name: about[name] for name in _COPIED} | {"capacity": capacity} | found._asdict()
        )
    return _as_table(rows)


def _by_dimension(
    legs: dict[str, Array], about: dict[str, Any], dimensions: list[str]
) -> Iterator[tuple[str, Demand]]:
    """One departure's demand. A shipment's revenue is shared out as Algorithm 1 does it."""
    lead_time, price = legs["lead_time"], legs["price"]
    is_restored = legs.get("completed", np.zeros(len(price))).astype(bool)
    if dimensions == ["units"]:
        yield "units", Demand(lead_time, legs["quantity"], price, is_restored)
        return
    sizes = np.stack([legs[name] for name in dimensions])
    limits = np.array([[about[CAPACITY_OF[name]]] for name in dimensions])
    shares = split_revenue(np.zeros(len(price), int), price, sizes, limits)
    for name, size, share in zip(dimensions, sizes, shares, strict=True):
        rate = np.divide(share, size, out=np.zeros(len(size)), where=size > 0)
        yield name, Demand(lead_time, size, rate, is_restored)


def _share_of_fares(dimension: str, kinds: dict[str, Demand]) -> float:
    earned = {name: (each.amount * each.value) @ ~each.is_restored for name, each in kinds.items()}
    total = sum(earned.values())
    return earned[dimension] / total if total else 1 / len(kinds)


def _as_table(rows: list[dict[str, Any]]) -> pa.Table:
    """With null for NaN."""
    if not rows:
        return pa.table({})
    columns = {}
    for name, kind in _TYPES.items():
        values = [row[name] for row in rows]
        columns[name] = pa.array(
            values, pa.float64() if kind == "double" else None, from_pandas=True
        )
    return pa.table(columns)
