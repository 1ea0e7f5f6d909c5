"""Which departures there are, past and future, with the capacity and covariates of each."""

import datetime as dt
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.runtime.parts import CHECKSUMS
from ddbp_spark.pipeline.runtime.session import Cache, with_columns
from ddbp_spark.pipeline.sources.columns import (
    CAPACITIES,
    CAPACITY_OF,
    KEYS,
    covariate_columns,
    in_scope,
)
from ddbp_spark.pipeline.steps.quality import check_history, history_notes, summarise_resources


@dataclass(frozen=True)
class Departures:
    # The past ones, and future ones that have bookings: resource, departure, capacity,
    # volume_capacity, covariates (JSON), sold, held, revenue, sold_out, last_booking_lead_time,
    # and the CHECKSUMS of its demand.
    frame: DataFrame
    resources: list[Row]  # resource, departures and sold_out, of each with a history
    notes: list[str]


def list_departures(
    booked: DataFrame,
    schedule: DataFrame | None,
    config: Config,
    dimensions: list[str],
    cache: Cache,
) -> Departures:
    """Departures with no bookings count too: leaving them out would inflate every bid price."""
    past = F.col("departure") < F.lit(config.as_of)
    known = booked.drop("day")
    if schedule is not None:
        known = _with_schedule(known, schedule).where(past | F.col("held").isNotNull())
        known = cache.keep(known)
    known = _with_all_columns(in_scope(known, config), config)
    if config.runs_daily:
        daily = known.where(past)
        if isinstance(config.runs_daily, list):
            daily = daily.where(F.col("resource").isin(config.runs_daily))
        dates = F.explode(F.sequence(F.min("departure"), F.max("departure"))).alias("departure")
        known = known.join(daily.groupBy("resource").agg(dates), KEYS, "full")
    scheduled = set(schedule.columns if schedule else ())
    # Future departures are filled in when they are published, from the config of that day.
    frame = _filled(known.where(past), known, config, scheduled).unionByName(known.where(~past))
    frame = frame.withColumns({name: F.coalesce(name, F.lit(0.0)) for name in ("sold", "revenue")})
    capacity = F.col(CAPACITY_OF[dimensions[0]])
    # A capacity of zero in the schedule is a departure that did not run.
    frame = frame.where(capacity.isNull() | (capacity > 0))
    frame = cache.keep(frame.withColumn("sold_out", F.col("sold") >= capacity))

    resources = summarise_resources(frame.where(past), config, dimensions)
    check_history(resources, config, dimensions)
    stored = ("sold", "held", "revenue", "sold_out", "last_booking_lead_time", *CHECKSUMS)
    result = frame.select(*KEYS, *CAPACITIES, _as_json(config).alias("covariates"), *stored)
    return Departures(result, resources, history_notes(resources, config, schedule is not None))


def future_departures(
    stored: DataFrame, schedule: DataFrame | None, config: Config, dimensions: list[str]
) -> DataFrame:
    """Those to price: the schedule's, or else every date for every resource.

    A row per resource, departure and dimension, with capacity, covariates and what is `missing`.
    """
    last = config.as_of + dt.timedelta(config.publish.days_ahead - 1)
    ahead = F.col("departure").between(F.lit(config.as_of), F.lit(last))
    types = dict.fromkeys(config.covariates.names, "double")
    types |= dict.fromkeys(config.covariates.categorical, "string")
    given = F.from_json("covariates", "map<string,string>")
    columns = covariate_columns(config)
    known = in_scope(stored, config).select(
        *KEYS,
        *CAPACITIES,
        *(
            F.try_element_at(given, F.lit(n)).try_cast(types[n]).alias(c)
            for c, n in columns.items()
        ),
    )
    wanted = known.where(ahead)
    if (
        schedule is not None
        and not schedule.where(F.col("departure") >= F.lit(config.as_of)).isEmpty()
    ):
        wanted = _with_schedule(wanted, in_scope(schedule.where(ahead), config))
    else:
        dates = F.explode(F.sequence(F.lit(config.as_of), F.lit(last))).alias("departure")
        calendar = known.select("resource").distinct().select("resource", dates)
        wanted = calendar.join(wanted, KEYS, "left")
    scheduled = set(schedule.columns if schedule else ())
    filled = _filled(wanted, known, config, scheduled)
    needed = {CAPACITY_OF[name]: CAPACITY_OF[name] for name in dimensions} | columns
    missing = F.concat_ws(" and ", *(F.when(F.col(c).isNull(), name) for c, name in needed.items()))
    described = filled.withColumns({"covariates": _as_json(config), "missing": missing})
    each = by_dimension(described, dimensions).where(F.coalesce("capacity", F.lit(1)) > 0)
    return each.select(*KEYS, "dimension", "capacity", "covariates", "missing")


def by_dimension(departures: DataFrame, dimensions: list[str]) -> DataFrame:
    """A row for each kind of capacity, with its amount in `capacity`."""
    kinds = [
        F.struct(F.lit(name).alias("dimension"), F.col(CAPACITY_OF[name]).alias("capacity"))
        for name in dimensions
    ]
    others = [name for name in departures.columns if name not in CAPACITIES]
    return departures.select(*others, F.inline(F.array(*kinds)))


def _with_schedule(known: DataFrame, schedule: DataFrame) -> DataFrame:
    shared = [name for name in schedule.columns if name in known.columns and name not in KEYS]
    renamed = schedule.toDF(*(f"scheduled_{n}" if n in shared else n for n in schedule.columns))
    joined = known.join(renamed, KEYS, "full")
    merged = with_columns(joined, {name: F.coalesce(f"scheduled_{name}", name) for name in shared})
    return merged.drop(*(f"scheduled_{name}" for name in shared))


def _with_all_columns(frame: DataFrame, config: Config) -> DataFrame:
    absent = [n for n in (*CAPACITIES, *covariate_columns(config)) if n not in frame.columns]
    return with_columns(frame, dict.fromkeys(absent, F.lit(None).cast("double")))


def _filled(frame: DataFrame, known: DataFrame, config: Config, scheduled: set[str]) -> DataFrame:
    """Fill the gaps: capacity from the config or else the resource's latest, and a covariate of
    the bookings, such as the route, if it never changes for the resource."""
    past = F.col("departure") < F.lit(config.as_of)
    covariates = [name for name in covariate_columns(config) if name not in scheduled]
    # The latest past capacity, or for a new resource any that is known.
    when = F.when(past, F.unix_date("departure")).otherwise(-F.unix_date("departure"))
    usual = known.groupBy("resource").agg(
        *(F.max_by(n, F.when(F.col(n) > 0, when)).alias(f"usual_{n}") for n in CAPACITIES),
        *(F.when(F.min(n) == F.max(n), F.min(n)).alias(f"usual_{n}") for n in covariates),
    )
    frame = frame.join(F.broadcast(usual), "resource", "left")
    for name in CAPACITIES:
        setting = getattr(config, name)
        if isinstance(setting, dict):
            columns = [
                pa.array([*setting], pa.string()),
                pa.array([*setting.values()], pa.float64()),
            ]
            listed = frame.sparkSession.createDataFrame(pa.table(columns, ["resource", "listed"]))
            frame = frame.join(F.broadcast(listed), "resource", "left")
        else:
            frame = frame.withColumn("listed", F.lit(setting).cast("double"))
        frame = frame.withColumn(name, F.coalesce(name, "listed", f"usual_{name}")).drop("listed")
    frame = with_columns(frame, {name: F.coalesce(name, f"usual_{name}") for name in covariates})
    return frame.drop(*(f"usual_{name}" for name in (*CAPACITIES, *covariates)))


def _as_json(config: Config) -> Column:
    named = [F.col(column).alias(name) for column, name in covariate_columns(config).items()]
    return F.to_json(F.struct(*named), {"ignoreNullFields": "true"}) if named else F.lit("{}")
