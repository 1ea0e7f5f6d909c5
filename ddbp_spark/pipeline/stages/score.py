"""The scorecard: each departure that has flown, against the controls that it was sold under."""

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
from ddbp_spark.pipeline.runtime.columns import day_number, departure_key
from ddbp_spark.pipeline.runtime.parts import cogrouped, partition_count
from ddbp_spark.pipeline.sources.columns import CAPACITIES, CAPACITY_OF, KEYS
from ddbp_spark.review.scorecard import SUMS, Scorecard
from ddbp_spark.review.scores import Flown, Nights, Score, score

Costs = float | dict[str, float] | None  # of a denied unit
_ROWS_PER_BUCKET, _ROWS_PER_PARTITION = 100_000, 1_000_000
_COPIED = ["resource", "departure", "dimension", "fingerprint"]
_TYPES = {
    "resource": "string",
    "departure": "date",
    "dimension": "string",
    "capacity": "double",
    **dict.fromkeys(Score._fields, "double"),
    "nights": "long",
    "early_sell_out": "boolean",
    "fingerprint": "long",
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
    pairs = cogrouped(nights, demand, F.col("key"), buckets, partitions)
    costs = config.overbooking.denied_cost if config.overbooking else None
    work = partial(_score_bucket, dimensions=dimensions, costs=costs, per_day=config.units_per_day)
    schema = ", ".join(f"{name} {kind}" for name, kind in _TYPES.items())
    scored = pairs.applyInArrow(lambda nights, demand: work(nights, demand), schema)
    return scored.withColumn("sold_out_lead_time", F.col("sold_out_lead_time").cast("int"))


def sum_scores(scores: DataFrame, config: Config) -> Scorecard:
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
    # Refused fares are restored from a log of whole units' prices, unless that is turned off.
    sees_refusals = config.availability is not False and (both["dimension"] == "units").all()
    resources = both[~of_day].drop(columns="day")
    return Scorecard(days, resources, bool(sees_refusals), has_feedback=bool(config.feedback))


def _sum_of(name: str) -> Column:
    return F.expr(f"coalesce(sum(double({name})), 0D) AS {name}")


def _score_bucket(
    nights: pa.Table,
    demand: pa.Table,
    dimensions: list[str],
    costs: Costs,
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
        flown = _as_flown(
            {name: each[own] for name, each in legs.items()}, about, dimensions, costs
        )
        place = dimensions.index(about["dimension"])
        found = score(flown, place, Nights(lead_time[first:end], bid_price[first:end]), per_day)
        copied = {name: about[name] for name in _COPIED}
        rows.append({**copied, "capacity": flown.capacity[place], **found._asdict()})
    return _as_table(rows)


def _as_flown(
    legs: dict[str, Array], about: dict[str, Any], dimensions: list[str], costs: Costs
) -> Flown:
    """One departure. A shipment's revenue is shared out as Algorithm 1 does it."""
    price, capacity = legs["price"], np.array([about[CAPACITY_OF[name]] for name in dimensions])
    if dimensions == ["units"]:
        amount = legs["quantity"][None]
        value = amount * price
    else:
        amount = np.stack([legs[name] for name in dimensions])
        value = split_revenue(np.zeros(len(price), int), price, amount, capacity[:, None])
    cost = costs.get(about["resource"]) if isinstance(costs, dict) else costs
    is_restored = legs.get("completed", np.zeros(len(price))).astype(bool)
    return Flown(capacity, about["revenue"], cost, legs["lead_time"], is_restored, amount, value)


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
