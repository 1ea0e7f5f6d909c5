"""Everything before Algorithm 1: from the sources to the demand of each past departure."""

from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config import Config
from ddbp_spark.core.dcps import choose_dcps
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.departures import Departures, list_departures
from ddbp_spark.pipeline.displacement import displace_legs
from ddbp_spark.pipeline.ingest import Ingested, check_rejects, ingest
from ddbp_spark.pipeline.parts import by_day, day_number, departure_key
from ddbp_spark.pipeline.sellouts import complete_demand
from ddbp_spark.pipeline.session import Cache


@dataclass(frozen=True)
class History:
    ingested: Ingested
    departures: Departures
    past: DataFrame  # the departures before as_of
    demand: DataFrame  # key, day, lead_time, price; quantity or sizes; perhaps completed
    work: dict[int, float]  # by day: about how many rows Algorithm 1 gets
    dcps: list[int]
    notes: list[str]


def prepare_history(
    spark: SparkSession,
    config: Config,
    cache: Cache,
    schedule: DataFrame | None,
    capacity_scale: float = 1.0,
) -> History:
    """With `capacity_scale`, sell-outs are still judged by the capacity that there really was."""
    with progress.stage("Reading the bookings"):
        ingested = ingest(spark, config, cache, set(schedule.columns if schedule else ()))
        check_rejects(ingested, config)
        legs, dimensions = ingested.legs, ingested.dimensions
        departures = list_departures(legs, schedule, config, dimensions, cache)
    notes = ingested.notes + departures.notes
    is_past = F.col("departure") < F.lit(config.as_of)
    network = departures
    if config.resources and (config.sellout_correction or config.proration == "displacement"):
        # The other resources' legs close these ones' itineraries, and displace their fares.
        everything = config.model_copy(update={"resources": None})
        network = list_departures(legs, schedule, everything, dimensions, cache)
    real = network.frame.where(is_past)
    past = scaled(departures.frame.where(is_past), capacity_scale, dimensions)
    size = F.coalesce("held", F.lit(0)) if dimensions == ["units"] else F.lit(100)
    work = by_day(real, F.sum(size + 1))

    demand = legs.where(F.col("cancel_lead").isNull()).withColumn("completed", F.lit(False))
    in_scope = is_past & (F.col("resource").isin(config.resources) if config.resources else True)
    dcps = config.dcps or _default_dcps(demand.where(is_past), config)
    corrected = config.sellout_correction and any(row.ever_full for row in network.resources)
    if corrected:
        with progress.stage("Completing sold-out departures"):
            rows = int(sum(work.values()))
            correction = complete_demand(legs, real, rows, config.model.seed, cache)
        added = correction.legs.withColumn("completed", F.lit(True))
        demand = demand.select(added.columns).unionByName(added)
        notes += correction.notes
    if config.proration == "displacement":
        with progress.stage("Prorating by displacement"):
            displaced = displace_legs(demand, scaled(real, capacity_scale, dimensions), work, cache)
        demand = displaced.legs
        notes.append(displaced.note)
    else:
        keyed = {"key": departure_key(), "day": day_number()}
        demand = demand.where(in_scope).withColumns(keyed)
    amounts = ["quantity"] if dimensions == ["units"] else dimensions
    marks = ["completed"] if corrected else []
    demand = demand.select("key", "day", "lead_time", "price", *amounts, *marks)
    return History(ingested, departures, past, demand, work, dcps, notes)


def scaled(departures: DataFrame, scale: float, dimensions: list[str]) -> DataFrame:
    """Whole units are rounded down, to one at least."""
    if scale == 1:
        return departures
    capacity = F.col("capacity") * scale
    if dimensions == ["units"]:
        capacity = F.greatest(F.floor(capacity + 1e-9), F.lit(1)).cast("double")
    volume = F.col("volume_capacity") * scale
    return departures.withColumns({"capacity": capacity, "volume_capacity": volume})


def _default_dcps(demand: DataFrame, config: Config) -> list[int]:
    curve: np.ndarray = np.array(demand.groupBy("lead_time").agg(F.sum("quantity")).collect())
    if not len(curve):
        raise DataError("Every booking in the history is cancelled. Check cancelled_at.")
    return choose_dcps(curve[:, 0], curve[:, 1], config.time_unit)
