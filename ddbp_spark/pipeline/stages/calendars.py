"""What completion needs to know of each resource: when it ran, was full, and at what prices."""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.core.itinerary import Calendar
from ddbp_spark.core.refusals import PriceLog
from ddbp_spark.core.resales import Resales, find_resales
from ddbp_spark.core.sellouts import NOT_CANCELLED, closed_stretches
from ddbp_spark.pipeline.runtime.columns import day_number, departure_key
from ddbp_spark.pipeline.runtime.parts import broadcast_if_small
from ddbp_spark.pipeline.sources.columns import KEYS


def calendars_of(
    legs: DataFrame, departures: DataFrame, log: DataFrame | None, partitions: int, buckets: int
) -> DataFrame:
    """A row per resource: its `name`, the hash of that as `resource`, and a `Calendar`'s parts."""
    departures = departures.withColumns({"key": departure_key(), "day": day_number()})
    full = departures.where(F.col("ever_booked") >= F.col("capacity")).select("key", "capacity")
    events = legs.select(
        F.xxhash64("resource").alias("resource"),
        departure_key().alias("key"),
        day_number().alias("day"),
        F.coalesce("cancel_lead", F.lit(NOT_CANCELLED)).alias("cancel_lead"),
        *("lead_time", "quantity"),
    )
    changes = (
        events.join(broadcast_if_small(full, full.count()), "key", "inner")
        .withColumn("bucket", F.pmod("resource", F.lit(buckets)))
        .repartition(partitions, "bucket")
        .groupBy("bucket")
        .applyInArrow(_stretches, "key long, first_lead long, last_lead long, lost double")
        .withColumn("bid_price", F.lit(None).cast("double"))
    )
    if log is not None:
        logged = log.select(*KEYS, F.col("lead_time").cast("long").alias("first_lead"), "bid_price")
        logged = logged.withColumn("key", departure_key()).drop(*KEYS)
        changes = changes.unionByName(logged, allowMissingColumns=True)
    parts = {"closed": "last_lead", "resold": "lost", "log": "bid_price"}
    lists = (
        F.collect_list(
            F.when(F.col(value).isNotNull(), F.struct("day", "first_lead", value))
        ).alias(part)
        for part, value in parts.items()
    )
    return (
        departures.select("resource", "key", "day")
        .join(changes, "key", "left")
        .groupBy(F.col("resource").alias("name"))
        .agg(F.sort_array(F.collect_set("day")).alias("days"), *lists)
        .withColumn("resource", F.xxhash64("name"))
    )


def as_calendars(rows: pa.Table) -> dict[int, Calendar]:
    """Rows of `calendars_of`, by `resource`."""

    def columns(part: pa.ListScalar) -> list[np.ndarray]:
        return [each.to_numpy() for each in part.values.flatten()]

    calendars = {}
    parts = rows.select(["resource", "days", "closed", "resold", "log"]).columns
    for resource, days, closed, resold, log in zip(*parts, strict=True):
        day, first_lead, last_lead = columns(closed)
        calendars[resource.as_py()] = Calendar(
            days=days.values.to_numpy(),
            closed_day=day,
            first_lead=first_lead,
            last_lead=last_lead,
            resales=Resales(*columns(resold)),
            log=PriceLog.of(*columns(log)),
        )
    return calendars


def _stretches(events: pa.Table) -> pa.Table:
    """A row for each closed stretch, and one with `lost` for each lead time of resales."""
    column = {name: events[name].to_numpy() for name in events.column_names}
    keys, first, departure = np.unique(column["key"], return_index=True, return_inverse=True)
    lead_time, cancel_lead, quantity = (
        column["lead_time"],
        column["cancel_lead"],
        column["quantity"],
    )
    owner, first_lead, last_lead = closed_stretches(
        departure, lead_time, cancel_lead, quantity, column["capacity"][first]
    )
    parts = [pa.table({"key": keys[owner], "first_lead": first_lead, "last_lead": last_lead})]
    for resource in np.unique(column["resource"]):
        own = column["resource"] == resource
        day, capacity = column["day"][own], column["capacity"][own]
        found = find_resales(day, lead_time[own], cancel_lead[own], quantity[own], capacity)
        days, one_of_day = np.unique(day, return_index=True)
        key = column["key"][own][one_of_day[np.searchsorted(days, found.day)]]
        parts.append(pa.table({"key": key, "first_lead": found.lead_time, "lost": found.lost}))
    return pa.concat_tables(parts, promote_options="default")
