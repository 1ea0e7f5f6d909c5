"""From the history to what Algorithm 1 is given: the demand of each past departure."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.core.dcps import choose_dcps
from ddbp_spark.pipeline.changes.fingerprints import with_checksums_of
from ddbp_spark.pipeline.runtime.columns import day_number, departure_key
from ddbp_spark.pipeline.runtime.parts import by_day
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import demand_columns, in_scope
from ddbp_spark.pipeline.stages.complete import complete_sellouts
from ddbp_spark.pipeline.stages.complete_cargo import complete_cargo
from ddbp_spark.pipeline.stages.departures import scaled, with_covariates_as_json
from ddbp_spark.pipeline.stages.displace import displace_fares
from ddbp_spark.pipeline.stages.leave_out import is_observed
from ddbp_spark.pipeline.stages.observe import Recipe
from ddbp_spark.pipeline.steps.history import History, history_of

_STANDS = "cancel_lead IS NULL"
_ROWS_PER_CARGO_DEPARTURE = 100  # a guess, which only sizes partitions


@dataclass(frozen=True)
class PastDemand:
    departures: DataFrame  # those to observe, with their capacities and covariates
    # The demand on the given days: key, day, the demand columns, and perhaps `completed`.
    # That of other days may come with it.
    on: Callable[[Collection[int]], DataFrame]
    work: dict[int, float]  # by day: about how many rows Algorithm 1 gets
    recipe: Recipe
    notes: list[str]


def past_demand(
    history: History,
    config: Config,
    cache: Cache,
    scope: Scope,
    dcps: list[int] | None = None,
    capacity_scale: float = 1.0,
) -> PastDemand:
    """The standing legs, with the sell-out correction and displacement if the config asks.

    `dcps` replace the default ones. With `capacity_scale`, sell-outs are still judged by the
    capacity that there really was.
    """
    bookings, dimensions = history.bookings, history.bookings.dimensions
    own = with_covariates_as_json(
        scope.inside(history.departures).where(is_observed(config)), config
    )
    departures = scaled(own, capacity_scale, dimensions)
    network = _whole_network(history, config, cache)
    network_past = network.departures.where(is_observed(config))
    rows = (
        F.coalesce("ever_booked", F.lit(0))
        if dimensions == ["units"]
        else _ROWS_PER_CARGO_DEPARTURE
    )
    work = by_day(network_past, F.sum(F.lit(1) + rows))
    recipe = _recipe(history, config, dcps)
    columns = ["key", "day", *demand_columns(dimensions)]

    is_cargo = dimensions != ["units"]  # it runs short of room without ever being full
    ever_full = any(row.ever_full for row in network.resources)
    completes = config.sellout_correction and (is_cargo or ever_full)
    displaces = config.proration == "displacement"
    if not (completes or displaces):

        def as_booked(days: Collection[int]) -> DataFrame:
            legs = bookings.legs_on(days).where(_STANDS)
            return _keyed(legs, config).select(columns)

        return PastDemand(departures, as_booked, work, recipe, [])

    notes: list[str] = []
    legs = bookings.all_legs()
    demand = legs.where(_STANDS).withColumn("completed", F.lit(False))
    if completes:
        with progress.stage("Completing sold-out departures"):
            size, seed = int(sum(work.values())), config.model.seed
            if is_cargo:
                added = complete_cargo(
                    legs, network_past, dimensions, size, seed, cache, notes.append
                )
            else:
                added = complete_sellouts(legs, network_past, size, seed, cache, notes.append)
        added = added.withColumn("completed", F.lit(True))
        demand = demand.select(added.columns).unionByName(added)
        columns.append("completed")
    if displaces:
        with progress.stage("Prorating by displacement"):
            capacities = scaled(network_past, capacity_scale, dimensions)
            demand = displace_fares(demand, capacities, work, cache, notes.append)
    else:
        demand = _keyed(demand, config)
    demand = demand.select(columns)
    return PastDemand(with_checksums_of(demand, departures), lambda _: demand, work, recipe, notes)


def _whole_network(history: History, config: Config, cache: Cache) -> History:
    """Other resources' legs close the itineraries of the run's own, and displace their fares."""
    if not (config.resources and config.links_departures):
        return history
    every_resource = config.model_copy(update={"resources": None})
    return history_of(history.bookings, history.schedule, every_resource, cache, history.accepted)


def _keyed(legs: DataFrame, config: Config) -> DataFrame:
    return in_scope(legs, config).withColumns({"key": departure_key(), "day": day_number()})


def _recipe(history: History, config: Config, dcps: list[int] | None) -> Recipe:
    dcps = config.dcps or dcps or _default_dcps(history.bookings.summary.curve, config)
    dimensions = history.bookings.dimensions
    buckets = {name: None if name == "units" else config.cargo.edges(name) for name in dimensions}
    return Recipe(dcps, config.time_unit, buckets)


def _default_dcps(curve: DataFrame, config: Config) -> list[int]:
    past = curve.where(F.col("day") < F.unix_date(F.lit(config.as_of)))
    booked = past.groupBy("lead_time").agg(F.sum("quantity")).dropna().collect()
    lead_times, quantities = np.array(booked).T
    return choose_dcps(lead_times, quantities, config.time_unit)
