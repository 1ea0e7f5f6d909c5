"""The sell-out correction: adds the bookings that full departures could not take."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.core.completion import Calendar, Legs, complete_itineraries
from ddbp_spark.core.resales import Resales, find_resales
from ddbp_spark.core.sellouts import FEW_OPEN, NOT_CANCELLED, closed_stretches
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number, departure_key
from ddbp_spark.pipeline.runtime.parts import partition_count
from ddbp_spark.pipeline.runtime.session import Cache

_LEGS_PER_BUCKET = 200_000
_BUCKETS_PER_PARTITION = 10
_COMPLETED = (
    "itinerary long, booking long, resource long, day int, lead_time int, price double, "
    "quantity int, closed long, thin long"
)


def complete_sellouts(
    legs: DataFrame,
    departures: DataFrame,
    size: int,
    seed: int,
    cache: Cache,
    note: Callable[[str], None],
) -> DataFrame:
    """The legs to add: booking, resource, departure, lead_time, price and quantity.

    `legs` includes the cancelled ones, which held capacity for a while but are never copied.
    `size` is about their number. `note` is told how much was added, and on how little evidence.
    """
    spark = legs.sparkSession
    partitions = partition_count(spark, size, _LEGS_PER_BUCKET * _BUCKETS_PER_PARTITION)
    buckets = max(partitions * 8, size // _LEGS_PER_BUCKET)
    calendars = cache.keep(_calendars(legs, departures, partitions, buckets))

    booking = Window.partitionBy("booking")
    booked = legs.where(F.col("cancel_lead").isNull()).select(
        "booking",
        F.xxhash64("resource").alias("resource"),
        day_number().alias("day"),
        *("lead_time", "price", "quantity"),
    )
    # Hashes of the legs, added up, name the itinerary in whatever order its legs come.
    leg = F.xxhash64("resource", F.col("day") - F.min("day").over(booking))
    routed = booked.withColumn("leg", F.shiftright(leg, 17)).select(
        F.sum("leg").over(booking).alias("itinerary"),
        *booked.columns,
    )
    routed = cache.keep(
        routed.withColumn("bucket", F.pmod(F.xxhash64("itinerary"), F.lit(buckets)))
    )
    needed = routed.select(F.col("bucket").alias("for_bucket"), "resource").distinct()
    needed = as_new_columns(needed.join(calendars, "resource", "inner"))
    needed = needed.repartition(partitions, "for_bucket")
    grouped = routed.repartition(partitions, "bucket").groupBy("bucket")
    completed = cache.keep(
        grouped.cogroup(needed.groupBy("for_bucket")).applyInArrow(
            lambda own, theirs: _complete_bucket(own, theirs, seed), _COMPLETED
        )
    )

    totals = (F.sum("closed"), F.sum("thin"), F.count("day"))
    closed, thin, added = (each or 0 for each in completed.select(*totals).collect()[0])
    note(f"The sell-out correction added {added:,} booking legs, marked as `completed`.")
    if thin:
        note(
            f"For {thin / closed:.0%} of the time that itineraries were closed, too few "
            f"departures were open to tell (under {FEW_OPEN}). Demand there is carried forward "
            "from earlier lead times, so late high fares may still be missing."
        )
    names = F.broadcast(calendars.select("resource", "name"))
    return completed.join(names, "resource", "inner").select(
        F.xxhash64("itinerary", "booking").alias("booking"),
        F.col("name").alias("resource"),
        F.date_from_unix_date("day").alias("departure"),
        *("lead_time", "price", "quantity"),
    )


def _calendars(legs: DataFrame, departures: DataFrame, partitions: int, buckets: int) -> DataFrame:
    """A row per resource, with its dates, its closed stretches and its resales."""
    departures = departures.withColumns({"key": departure_key(), "day": day_number()})
    full = departures.where(F.col("ever_booked") >= F.col("capacity")).select("key", "capacity")
    events = legs.select(
        F.xxhash64("resource").alias("resource"),
        departure_key().alias("key"),
        F.coalesce("cancel_lead", F.lit(NOT_CANCELLED)).alias("cancel_lead"),
        *("lead_time", "quantity"),
    )
    stretches = (
        events.join(F.broadcast(full), "key", "inner")
        .withColumn("bucket", F.pmod("resource", F.lit(buckets)))
        .repartition(partitions, "bucket")
        .groupBy("bucket")
        .applyInArrow(_stretches, "key long, first_lead long, last_lead long, lost double")
    )
    closed = F.when(F.col("last_lead").isNotNull(), F.struct("day", "first_lead", "last_lead"))
    resold = F.when(F.col("lost").isNotNull(), F.struct("day", "first_lead", "lost"))
    return (
        departures.join(stretches, "key", "left")
        .groupBy(F.col("resource").alias("name"))
        .agg(
            F.sort_array(F.collect_set("day")).alias("days"),
            F.collect_list(closed).alias("closed"),
            F.collect_list(resold).alias("resold"),
        )
        .withColumn("resource", F.xxhash64("name"))
    )


def _stretches(events: pa.Table) -> pa.Table:
    """A row for each closed stretch, and one with `lost` for each lead time of resales."""
    column = partial(_numbers, events)
    keys, first, departure = np.unique(column("key"), return_index=True, return_inverse=True)
    lead_time, cancel_lead, quantity = map(column, ("lead_time", "cancel_lead", "quantity"))
    capacity, resource = column("capacity")[first], column("resource")
    owner, first_lead, last_lead = closed_stretches(
        departure, lead_time, cancel_lead, quantity, capacity
    )
    parts = [pa.table({"key": keys[owner], "first_lead": first_lead, "last_lead": last_lead})]
    for each in np.unique(resource):
        own = resource == each
        found = find_resales(
            departure[own], lead_time[own], cancel_lead[own], quantity[own], capacity
        )
        resold = {"key": keys[found.departure], "first_lead": found.lead_time, "lost": found.lost}
        parts.append(pa.table(resold))
    return pa.concat_tables(parts, promote_options="default")


def _numbers(table: pa.Table, name: str) -> np.ndarray:
    return table[name].to_numpy()


def _complete_bucket(booked: pa.Table, resources: pa.Table, seed: int) -> pa.Table:
    calendars = {}
    columns = resources.select(["resource", "days", "closed", "resold"]).columns
    for resource, days, closed, resold in zip(*columns, strict=True):
        day, first_lead, last_lead = (part.to_numpy() for part in closed.values.flatten())
        resales = Resales(*(part.to_numpy() for part in resold.values.flatten()))
        calendars[resource.as_py()] = Calendar(
            days.values.to_numpy(), day, first_lead, last_lead, resales
        )
    legs = Legs(**{name: _numbers(booked, name) for name in booked.column_names[:-1]})
    made = complete_itineraries(legs, calendars, seed)
    schema = booked.drop_columns("bucket").schema
    table = pa.table(made.legs.columns()).cast(schema)
    totals = pa.table({"closed": [made.closed], "thin": [made.thin]})
    return pa.concat_tables([table, totals], promote_options="default")
