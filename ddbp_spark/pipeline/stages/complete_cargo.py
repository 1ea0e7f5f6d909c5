"""The sell-out correction for cargo: adds the shipments that departures had no room for."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.core.room.arrivals import FEW_WITH_ROOM
from ddbp_spark.core.room.completion import complete_loads
from ddbp_spark.core.room.timeline import Loads
from ddbp_spark.core.sellouts import NOT_CANCELLED
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number
from ddbp_spark.pipeline.runtime.parts import partition_count
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import CAPACITY_OF, KEYS

_LEGS_PER_PARTITION = 500_000
_NOTABLE_SHARE = 0.005


def complete_cargo(
    legs: DataFrame,
    departures: DataFrame,
    dimensions: list[str],
    size: int,
    seed: int,
    cache: Cache,
    note: Callable[[str], None],
) -> DataFrame:
    """The legs to add: resource, departure, lead_time, price and each of the `dimensions`.

    `legs` includes the cancelled ones, which held room for a while but are never copied. `size`
    is about their number. `note` is told how much was added, and on how little evidence.
    """
    partitions = partition_count(legs.sparkSession, size, _LEGS_PER_PARTITION)
    booked = legs.select(
        "resource",
        day_number().alias("day"),
        F.coalesce("cancel_lead", F.lit(NOT_CANCELLED)).alias("cancel_lead"),
        *("lead_time", "price", *dimensions),
    )
    holds = departures.select(
        "resource",
        F.xxhash64("resource", F.lit(seed).cast("long")).alias("seed"),
        day_number().alias("day"),
        *(F.col(CAPACITY_OF[name]).alias(name) for name in dimensions),
    )
    shipments, calendars = (
        as_new_columns(each).repartition(partitions, "resource").groupBy("resource")
        for each in (booked, holds)
    )
    amounts = ", ".join(f"{name} double" for name in ("price", "borrowed", *dimensions))
    added = shipments.cogroup(calendars).applyInArrow(
        lambda own, theirs: _complete_resource(own, theirs, dimensions),
        f"resource string, day int, lead_time int, {amounts}",
    )
    added = cache.keep(added.withColumn("departure", F.date_from_unix_date("day")))
    _describe(added, departures, dimensions[0], note)
    return added.select(*KEYS, "lead_time", "price", *dimensions)


def _describe(
    added: DataFrame, departures: DataFrame, dimension: str, note: Callable[[str], None]
) -> None:
    amount = F.col(dimension)
    totals = added.select(
        F.count("*"), F.count_distinct(*KEYS), F.sum(amount), F.sum(amount * F.col("borrowed"))
    )
    found = totals.crossJoin(departures.select(F.sum("sold"))).collect()[0]
    shipments, completed, restored, borrowed, sold = (each or 0 for each in found)
    note(
        f"The sell-out correction added {shipments:,} shipments to {completed:,} departures, "
        f"marked as `completed`: {restored / (sold or 1):.0%} on top of the {dimension} that was "
        "sold."
    )
    if borrowed > _NOTABLE_SHARE * restored:
        note(
            f"For {borrowed / restored:.0%} of the added {dimension}, too few departures still had "
            f"room for such shipments to tell (under {FEW_WITH_ROOM}). Their mix of sizes is "
            "carried forward from earlier lead times, so late demand may be too high or too low."
        )


def _complete_resource(booked: pa.Table, holds: pa.Table, dimensions: list[str]) -> pa.Table:
    def amounts(table: pa.Table) -> np.ndarray:
        return np.stack([table[name].to_numpy().astype(float) for name in dimensions])

    holds = holds.sort_by("day")
    days = holds["day"].to_numpy()
    booked = booked.filter(np.isin(booked["day"].to_numpy(), days))
    loads = Loads(
        day=days,
        capacity=amounts(holds),
        departure=np.searchsorted(days, booked["day"].to_numpy()),
        lead_time=booked["lead_time"].to_numpy(),
        cancel_lead=booked["cancel_lead"].to_numpy(),
        revenue=booked["price"].to_numpy(),
        size=amounts(booked),
    )
    refused = complete_loads(loads, holds["seed"][0].as_py() if len(days) else 0)
    columns = {
        "resource": holds["resource"].take(refused.departure),
        "day": days[refused.departure].astype(np.int32),
        "lead_time": refused.lead_time.astype(np.int32),
        "price": refused.revenue,
        "borrowed": refused.borrowed,
    }
    return pa.table(columns | dict(zip(dimensions, refused.size, strict=True)))
