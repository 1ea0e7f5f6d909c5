"""Everything before Algorithm 1: from the sources to the demand of each past departure."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.core.dcps import choose_dcps
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.changes.memo import Memo
from ddbp_spark.pipeline.runtime.parts import (
    CHECKSUMS,
    by_day,
    checksums,
    day_number,
    departure_key,
)
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import demand_columns, in_scope
from ddbp_spark.pipeline.stages.complete import complete_demand
from ddbp_spark.pipeline.stages.departures import Departures, list_departures
from ddbp_spark.pipeline.stages.displace import displace_legs
from ddbp_spark.pipeline.steps.bookings import Ingested

_STANDING = "cancel_lead IS NULL"


@dataclass(frozen=True)
class History:
    ingested: Ingested
    departures: Departures
    past: DataFrame  # the departures before as_of, with the CHECKSUMS of their demand
    # That of the given days, at least: key, day, the demand columns, and perhaps completed.
    demand_on: Callable[[Collection[int]], DataFrame]
    work: dict[int, float]  # by day: about how many rows Algorithm 1 gets
    dcps: list[int]
    notes: list[str]


def prepare_history(
    spark: SparkSession,
    config: Config,
    cache: Cache,
    schedule: DataFrame | None,
    capacity_scale: float = 1.0,
    memo: Memo | None = None,
) -> History:
    """With `capacity_scale`, sell-outs are still judged by the capacity that there really was."""
    # With either of these, a departure's demand depends on dates that no booking links it to.
    needs_network = config.sellout_correction or config.proration == "displacement"
    with progress.stage("Reading the bookings"):
        scheduled = set(schedule.columns if schedule else ())
        ingested = Ingested(spark, config, cache, scheduled, None if needs_network else memo)
        ingested.check()
        booked, dimensions = ingested.summary.booked, ingested.dimensions
        departures = network = list_departures(booked, schedule, config, dimensions, cache)
    notes = ingested.notes + departures.notes
    is_past = F.col("departure") < F.lit(config.as_of)
    if config.resources and needs_network:
        # The other resources' legs close these ones' itineraries, and displace their fares.
        everything = config.model_copy(update={"resources": None})
        network = list_departures(booked, schedule, everything, dimensions, cache)
    real = network.frame.where(is_past)
    past = scaled(departures.frame.where(is_past), capacity_scale, dimensions)
    size = F.coalesce("held", F.lit(0)) if dimensions == ["units"] else F.lit(100)
    work = by_day(real, F.sum(size + 1))
    dcps = config.dcps or _default_dcps(ingested.summary.curve, config)

    columns = ["key", "day", *demand_columns(dimensions)]
    corrected = config.sellout_correction and any(row.ever_full for row in network.resources)
    if not corrected and config.proration != "displacement":

        def demand_on(days: Collection[int]) -> DataFrame:
            return _keyed(ingested.legs_on(days).where(_STANDING), config).select(columns)

        return History(ingested, departures, past, demand_on, work, dcps, notes)

    demand = ingested.legs.where(_STANDING).withColumn("completed", F.lit(False))
    if corrected:
        with progress.stage("Completing sold-out departures"):
            rows = int(sum(work.values()))
            correction = complete_demand(ingested.legs, real, rows, config.model.seed, cache)
        added = correction.legs.withColumn("completed", F.lit(True))
        demand = demand.select(added.columns).unionByName(added)
        notes += correction.notes
    if config.proration == "displacement":
        with progress.stage("Prorating by displacement"):
            displaced = displace_legs(demand, scaled(real, capacity_scale, dimensions), work, cache)
        demand = displaced.legs
        notes.append(displaced.note)
    else:
        demand = _keyed(demand, config)
    demand = demand.select(*columns, *(["completed"] if corrected else []))
    sums = demand.groupBy("key").agg(*checksums(F.xxhash64(*demand.columns)))
    past = past.drop(*CHECKSUMS).withColumn("key", departure_key()).join(sums, "key", "left")
    return History(ingested, departures, past, lambda _: demand, work, dcps, notes)


def _keyed(legs: DataFrame, config: Config) -> DataFrame:
    return in_scope(legs, config).withColumns({"key": departure_key(), "day": day_number()})


def scaled(departures: DataFrame, scale: float, dimensions: list[str]) -> DataFrame:
    """Whole units are rounded down, to one at least."""
    if scale == 1:
        return departures
    capacity = F.col("capacity") * scale
    if dimensions == ["units"]:
        capacity = F.greatest(F.floor(capacity + 1e-9), F.lit(1)).cast("double")
    volume = F.col("volume_capacity") * scale
    return departures.withColumns({"capacity": capacity, "volume_capacity": volume})


def _default_dcps(by_date: DataFrame, config: Config) -> list[int]:
    past = by_date.where(F.col("day") < F.unix_date(F.lit(config.as_of)))
    curve: np.ndarray = np.array(past.groupBy("lead_time").agg(F.sum("quantity")).collect())
    if not len(curve):
        raise DataError("Every booking in the history is cancelled. Check cancelled_at.")
    return choose_dcps(curve[:, 0], curve[:, 1], config.time_unit)
