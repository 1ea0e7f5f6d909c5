"""From the history to what Algorithm 1 is given: the demand of each past departure."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.core.dcps import choose_dcps
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.changes.fingerprints import (
    checksums_by_key,
    with_added_checksums,
    with_checksums,
)
from ddbp_spark.pipeline.changes.memo import DISPLACED_MEMO
from ddbp_spark.pipeline.runtime.columns import day_number, departure_key
from ddbp_spark.pipeline.runtime.parts import by_day
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import demand_columns, in_scope
from ddbp_spark.pipeline.stages.departures import scaled, with_covariates_as_json
from ddbp_spark.pipeline.stages.displace import block_days
from ddbp_spark.pipeline.stages.leave_out import is_observed
from ddbp_spark.pipeline.stages.observe import Recipe
from ddbp_spark.pipeline.stages.packs import standing_legs
from ddbp_spark.pipeline.steps.displacing import Displacement
from ddbp_spark.pipeline.steps.history import History, history_of
from ddbp_spark.pipeline.steps.packing import pack_bookings
from ddbp_spark.pipeline.steps.restoring import restored_cargo, restored_packs, restores_sellouts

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
    memos: tuple[Callable[[], None], ...] = ()  # each stores something for the next run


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

    demand = PastDemand(departures, as_booked, work, recipe, notes)
    if dimensions != ["units"]:  # cargo runs short of room without ever being full
        if not config.sellout_correction:
            return demand
        shipments = restored_cargo(network, int(sum(work.values())), config, cache, notes.append)
        return _completed(demand, _keyed(shipments, config).select(columns))
    displaces = config.proration == "displacement"
    if not (displaces or restores_sellouts(network, config) or log is not None):
        return demand

    packs, store_packs = pack_bookings(bookings, work, cache)
    demand = replace(demand, memos=(store_packs,))
    added = restored_packs(packs, network, log, config, cache, notes.append)
    if not displaces:
        if added is None:
            return demand
        return _completed(demand, _legs_of(added, own, cache).select(columns))
    with progress.stage("Prorating by displacement"):
        displacement = Displacement(
            packs=packs.rows if added is None else packs.rows.unionByName(added),
            departures=scaled(network_past, capacity_scale, dimensions),
            days=block_days(work),
            columns=columns if added is None else [*columns, "completed"],
            memo=bookings.memo(DISPLACED_MEMO),
            cache=cache,
        )
        notes.append(displacement.note())
    return _displaced(demand, displacement)


def _completed(demand: PastDemand, added: DataFrame) -> PastDemand:
    """With legs that were restored, and never sold."""

    def on(days: Collection[int]) -> DataFrame:
        real = demand.on(days).withColumn("completed", F.lit(False))
        return real.unionByName(added.withColumn("completed", F.lit(True)))

    hashed = with_added_checksums(demand.departures, checksums_by_key(added))
    return replace(demand, departures=hashed, on=on)


def _displaced(demand: PastDemand, displacement: Displacement) -> PastDemand:
    """With the legs' values in place of their shares of the fare."""
    hashed = with_checksums(demand.departures, displacement.checksums)
    memos = (displacement.store, *demand.memos)  # it may still read the packs' memo
    return replace(demand, departures=hashed, on=displacement.on, memos=memos)


def _legs_of(packs: DataFrame, departures: DataFrame, cache: Cache) -> DataFrame:
    """The legs on the resources of the `departures`, with `key` and `day`."""
    names = departures.select(F.col("resource").alias("name")).distinct()
    named = standing_legs(packs).join(F.broadcast(names), F.col("resource") == F.xxhash64("name"))
    keys = {"resource": F.col("name"), "departure": F.date_from_unix_date("day")}
    return cache.keep_flat(named.withColumns(keys).withColumn("key", departure_key()))


def _network(
    history: History, config: Config, has_log: bool, cache: Cache, note: Callable[[str], None]
) -> History:
    """Other resources' legs close the itineraries of the run's own, and displace their fares."""
    if not config.resources or not (config.links_departures or has_log):
        return history
    try:
        return _whole_history(history, config, cache)
    except DataError as error:
        if config.links_departures:
            raise
        # Nobody asked for the job's own log, so it must not stop a config that ran without it.
        note(f"No refused fares are restored on itineraries that leave `resources`. {error}")
        return history


def _whole_history(history: History, config: Config, cache: Cache) -> History:
    """That of every resource in the source. Raises DataError if the others' rows are unusable."""
    if history.bookings.shares.whole.is_too_large(config):
        raise DataError("Too many of the other resources' rows are rejected.")
    everything = config.model_copy(update={"resources": None})
    return history_of(history.bookings, history.schedule, everything, cache, history.accepted)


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
