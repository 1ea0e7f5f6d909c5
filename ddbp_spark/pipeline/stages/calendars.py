"""What completion needs to know of each resource: when it ran, was full, and at what prices."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.core.arrays import run_starts, stable_order
from ddbp_spark.core.itinerary import SalesCalendar
from ddbp_spark.core.refusals import PriceLog
from ddbp_spark.core.resales import Resales, find_resales
from ddbp_spark.core.sellouts import closed_stretches
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number, departure_key
from ddbp_spark.pipeline.sources.columns import KEYS
from ddbp_spark.pipeline.stages.packs import slot_of, unpack


def calendars_of(
    packs: DataFrame, departures: DataFrame, log: DataFrame | None, partitions: int, buckets: int
) -> DataFrame:
    """A row per resource: its `name`, the hash of that as `resource`, and its `SalesCalendar`."""
    departures = departures.withColumns({"key": departure_key(), "day": day_number()})
    full = departures.where(F.col("ever_booked") >= F.col("capacity"))
    full = full.select(F.xxhash64("resource").alias("of"), "key", "day", "capacity")
    full = full.withColumn("of_bucket", F.pmod("of", F.lit(buckets)))
    in_buckets = F.transform("resources", lambda resource: F.pmod(resource, F.lit(buckets)))
    sent = packs.withColumn("bucket", F.explode(F.array_distinct(in_buckets))).drop("resources")
    changes = (
        sent.repartition(partitions, "bucket")
        .groupBy("bucket")
        .cogroup(as_new_columns(full).repartition(partitions, "of_bucket").groupBy("of_bucket"))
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


def as_calendars(rows: pa.Table) -> dict[int, SalesCalendar]:
    """Rows of `calendars_of`, by `resource`."""

    def columns(part: pa.ListScalar) -> list[np.ndarray]:
        return [each.to_numpy() for each in part.values.flatten()]

    calendars = {}
    parts = rows.select(["resource", "days", "closed", "resold", "log"]).columns
    for resource, days, closed, resold, log in zip(*parts, strict=True):
        day, first_lead, last_lead = columns(closed)
        calendars[resource.as_py()] = SalesCalendar(
            days=days.values.to_numpy(),
            closed_day=day,
            first_lead=first_lead,
            last_lead=last_lead,
            resales=Resales(*columns(resold)),
            log=PriceLog.of(*columns(log)),
        )
    return calendars


def _stretches(packs: pa.Table, full: pa.Table) -> pa.Table:
    """For the departures that were ever `full`: a row for each closed stretch, and one with `lost`
    for each lead time of resales."""
    if not (len(packs) and len(full)):
        return pa.table({})
    full = full.sort_by([("of", "ascending"), ("day", "ascending")])
    resource, days, keys, capacity = (full[n].to_numpy() for n in ("of", "day", "key", "capacity"))
    legs, cancel_lead, _ = unpack(packs, with_cancelled=True)
    slots = pd.Index(slot_of(resource, days))
    departure = slots.get_indexer(pd.Index(slot_of(legs.resource, legs.day)))
    on_full = np.flatnonzero(departure >= 0)
    on_full = on_full[stable_order(departure[on_full])]
    departure = departure[on_full]
    lead_time, cancel_lead, quantity = (
        a[on_full] for a in (legs.lead_time, cancel_lead, legs.quantity)
    )

    owner, first_lead, last_lead = closed_stretches(
        departure, lead_time, cancel_lead, quantity, capacity
    )
    parts = [pa.table({"key": keys[owner], "first_lead": first_lead, "last_lead": last_lead})]
    for first, end in pairwise([*run_starts(resource), len(resource)]):
        own = slice(*np.searchsorted(departure, [first, end]))
        on = departure[own]
        found = find_resales(
            days[on], lead_time[own], cancel_lead[own], quantity[own], capacity[on]
        )
        key = keys[first + np.searchsorted(days[first:end], found.day)]
        parts.append(pa.table({"key": key, "first_lead": found.lead_time, "lost": found.lost}))
    return pa.concat_tables(parts, promote_options="default")
