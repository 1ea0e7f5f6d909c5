"""Displacement proration in Spark.

Each task iterates a run of dates to its fixed point in memory. Only an itinerary that crosses
from one run into another needs a further round, in which the neighbours' bid prices are known.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.core.displacement import displace
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number, departure_key
from ddbp_spark.pipeline.runtime.parts import DateRanges
from ddbp_spark.pipeline.runtime.session import Cache

LEGS_PER_RANGE = 500_000
_MAX_ROUNDS = 6
_PASSED = ("key", "day", "lead_time", "quantity", "completed")
_RESULT = (
    "key long, day int, lead_time int, quantity int, completed boolean, price double, "
    "bid double, shared boolean, moved boolean, iterations long, unsettled long"
)


def displace_fares(
    legs: DataFrame,
    departures: DataFrame,
    work: Mapping[int, float],
    cache: Cache,
    note: Callable[[str], None],
) -> DataFrame:
    """Replace each leg's price by the fare less the other legs' bid prices.

    The result has key, day, lead_time, quantity, completed and price. `note` is told whether
    the bid prices converged.
    """
    # The count comes from the data alone, so that the result is the same on any cluster.
    ranges = DateRanges(legs.sparkSession, work, int(sum(work.values()) // LEGS_PER_RANGE) + 1)
    legs = legs.withColumns({"key": departure_key(), "day": day_number()})
    # Legs that are still on sale belong to no range, but their fares count.
    legs = ranges.label(legs, "left").withColumnRenamed("part", "home")
    if ranges.count == 1:
        homes = F.array(F.lit(int(ranges.labels[0])))
    else:
        homes = F.collect_set("home").over(Window.partitionBy("booking"))
    sent = legs.withColumn("homes", homes).select(
        F.explode("homes").alias("part"),
        F.coalesce(F.col("home") == F.col("part"), F.lit(False)).alias("own"),
        (F.size("homes") > 1).alias("crosses"),
        "booking",
        F.xxhash64("resource").alias("resource"),
        *(*_PASSED, "price"),
    )
    sent = sent.repartition(ranges.count, "part")
    slots = ranges.label(
        departures.select(departure_key().alias("key"), day_number().alias("day"), "capacity")
    )
    slots = slots.select(F.col("part").alias("of_part"), "key", "capacity")

    spark, iterations = legs.sparkSession, 0
    known = slots.withColumn("bid", F.lit(0.0))
    for _ in range(_MAX_ROUNDS):
        grouped = as_new_columns(known).repartition(ranges.count, "of_part").groupBy("of_part")
        result = sent.groupBy("part").cogroup(grouped).applyInArrow(_displace_range, _RESULT)
        result = cache.keep(result)
        status = result.select(F.max("iterations"), F.sum("unsettled"), F.count_if("moved"))
        most, unsettled, moved = status.collect()[0]
        iterations += most
        if not moved:
            break
        # Through the driver, so that the plan does not nest a round deeper each time. There is
        # a row per full departure, and none per booking.
        found = collect_arrow(result.select("key", "bid", "shared").dropna(), "key")
        bids = spark.createDataFrame(found)
        for_all = F.explode(F.lit(ranges.labels.tolist())).alias("of_part")
        shared = bids.where("shared").select(for_all, "key", "bid")
        known = slots.join(bids.drop("shared"), "key", "left")
        known = known.unionByName(shared, allowMissingColumns=True)
    if unsettled or moved:
        note(
            f"Displacement proration did not converge: {unsettled + moved:,} departures' bid "
            f"prices were still moving after {iterations} iterations. Their last values were used."
        )
    else:
        note(f"Displacement proration converged in {iterations} iterations.")
    return result.where(F.col("day").isNotNull()).select(*_PASSED, "price")


def _displace_range(legs: pa.Table, slots: pa.Table) -> pa.Table:
    """The range's own legs with their values, then a row per bid price, then one of status."""
    column = {name: legs[name].to_numpy() for name in legs.column_names}
    departure, keys = pd.factorize(column["key"], sort=True)
    booking = pd.factorize(column["booking"])[0]
    # In a fixed order, so that the sums come out the same to the last bit.
    order = np.lexsort((column["quantity"], column["price"], departure))
    departure, booking = departure[order], booking[order]
    column = {name: values[order] for name, values in column.items()}

    about = slots.to_pandas().groupby("key").max().reindex(keys)
    start = about["bid"].fillna(0).to_numpy()
    fixed = about["capacity"].isna().to_numpy()
    resource = np.zeros(len(keys), np.int64)
    resource[departure] = pd.factorize(column["resource"])[0]
    capacity = about["capacity"].fillna(0).to_numpy(np.int64)
    price, quantity, own = column["price"], column["quantity"], column["own"]
    found = displace(booking, departure, price, quantity, resource, capacity, start, fixed)
    bid = found.bid_price
    valued = pa.table({name: column[name][own] for name in _PASSED} | {"price": found.value[own]})
    shared = np.bincount(departure, column["crosses"], len(keys)) > 0
    priced = ~fixed & ((bid > 0) | (start > 0))
    bids = {
        "key": keys[priced],
        "bid": bid[priced],
        "shared": shared[priced],
        "moved": (shared & (bid != start))[priced],
    }
    status = {"iterations": [found.iterations], "unsettled": [found.unsettled]}
    return pa.concat_tables([valued, pa.table(bids), pa.table(status)], promote_options="default")
