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
from ddbp_spark.pipeline.stages.departures import scaled, with_covariates_as_json
from ddbp_spark.pipeline.stages.displace import displace_fares
from ddbp_spark.pipeline.stages.leave_out import is_observed
from ddbp_spark.pipeline.stages.observe import Recipe
from ddbp_spark.pipeline.steps.history import History, history_of
from ddbp_spark.pipeline.steps.restoring import restored_cargo, restored_legs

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
    log: DataFrame | None = None,
) -> PastDemand:
    """The standing legs, with the sell-out correction and displacement if the config asks.

    `dcps` replace the default ones. With `capacity_scale`, sell-outs are still judged by the
    capacity that there really was. What the bid prices in `log` refused is restored too.
    """
    bookings, dimensions = history.bookings, history.bookings.dimensions
    own = with_covariates_as_json(
        scope.inside(history.departures).where(is_observed(config)), config
    )
    departures = scaled(own, capacity_scale, dimensions)
    is_cargo = dimensions != ["units"]
    log = None if is_cargo else log
    is_linked = config.links_departures or log is not None
    network = _whole_network(history, config, cache) if is_linked else history
    network_past = network.departures.where(is_observed(config))
    rows = _ROWS_PER_CARGO_DEPARTURE if is_cargo else F.coalesce("ever_booked", F.lit(0))
    work = by_day(network_past, F.sum(F.lit(1) + rows))
    recipe = _recipe(history, config, dcps)
    columns = ["key", "day", *demand_columns(dimensions)]

    notes: list[str] = []
    size, displaces = int(sum(work.values())), config.proration == "displacement"
    # Cargo runs short of room without ever being full.
    sellouts = config.sellout_correction and (
        is_cargo or any(row.ever_full for row in network.resources)
    )
    legs = bookings.all_legs() if sellouts or log is not None or displaces else None
    added = None
    if legs and is_cargo and sellouts:
        added = restored_cargo(legs, network_past, dimensions, size, config, cache, notes.append)
    elif legs and (sellouts or log is not None):
        added = restored_legs(legs, network_past, log, sellouts, size, config, cache, notes.append)
    if not legs or not (added or displaces):

        def as_booked(days: Collection[int]) -> DataFrame:
            return _keyed(bookings.legs_on(days).where(_STANDS), config).select(columns)

        return PastDemand(departures, as_booked, work, recipe, notes)

    demand = legs.where(_STANDS).withColumn("completed", F.lit(False))
    if added:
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
    if not config.resources:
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
