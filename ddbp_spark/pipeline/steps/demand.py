"""From the history to what Algorithm 1 is given: the demand of each past departure."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.core.dcps import choose_dcps
from ddbp_spark.errors import DataError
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
from ddbp_spark.pipeline.steps.restoring import restored_legs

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
    notes: list[str] = []
    network = _network(history, config, log is not None, cache, notes.append)
    network_past = network.departures.where(is_observed(config))
    work = _work(network_past, dimensions)
    recipe = _recipe(history, config, dcps)
    columns = ["key", "day", *demand_columns(dimensions)]

    def as_booked(days: Collection[int]) -> DataFrame:
        return _keyed(bookings.legs_on(days).where(_STANDS), config).select(columns)

    all_legs = functools.cache(bookings.all_legs)  # a pass over the whole source, so once at most
    size = int(sum(work.values()))
    added = restored_legs(all_legs, network, log, size, config, cache, notes.append)
    if added is None and config.proration != "displacement":
        return PastDemand(departures, as_booked, work, recipe, notes)

    demand = all_legs().where(_STANDS).withColumn("completed", F.lit(False))
    if added is not None:
        added = added.withColumn("completed", F.lit(True))
        demand = demand.select(added.columns).unionByName(added)
    if config.proration == "displacement":
        with progress.stage("Prorating by displacement"):
            capacities = scaled(network_past, capacity_scale, dimensions)
            demand = displace_fares(demand, capacities, work, cache, notes.append)
    else:
        demand = _keyed(demand, config)
    demand = demand.select(columns if added is None else [*columns, "completed"])
    return PastDemand(with_checksums_of(demand, departures), lambda _: demand, work, recipe, notes)


def _network(
    history: History, config: Config, has_log: bool, cache: Cache, note: Callable[[str], None]
) -> History:
    """Other resources' legs close the itineraries of the run's own, and displace their fares."""
    if not config.resources or not (config.links_departures or has_log):
        return history
    everything = config.model_copy(update={"resources": None})
    try:
        return history_of(history.bookings, history.schedule, everything, cache, history.accepted)
    except DataError as error:
        if config.links_departures:
            raise
        # Nobody asked for the job's own log, so it must not stop a config that ran without it.
        note(f"No refused fares are restored on itineraries that leave `resources`. {error}")
        return history


def _work(departures: DataFrame, dimensions: list[str]) -> dict[int, float]:
    is_cargo = dimensions != ["units"]
    rows = _ROWS_PER_CARGO_DEPARTURE if is_cargo else F.coalesce("ever_booked", F.lit(0))
    return by_day(departures, F.sum(F.lit(1) + rows))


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
