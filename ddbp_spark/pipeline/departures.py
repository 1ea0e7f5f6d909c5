"""Which departures there are, past and future, with the capacity and covariates of each."""

import datetime as dt
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from ddbp_spark.config import Config
from ddbp_spark.pipeline.columns import CAPACITIES, CAPACITY_OF, covariate_columns
from ddbp_spark.pipeline.quality import check_history, history_notes, summarise_resources
from ddbp_spark.pipeline.session import Cache, with_columns

KEYS = ["resource", "departure"]


@dataclass(frozen=True)
class Departures:
    # The past ones, and future ones that have bookings: resource, departure, capacity,
    # volume_capacity, covariates (JSON), sold, held, revenue, sold_out, last_booking_lead_time.
    frame: DataFrame
    resources: list[Row]  # resource, departures and sold_out, of each with a history
    notes: list[str]


def list_departures(
    legs: DataFrame, schedule: DataFrame | None, config: Config, dimensions: list[str], cache: Cache
) -> Departures:
    """Departures with no bookings count too: leaving them out would inflate every bid price."""
    past = F.col("departure") < F.lit(config.as_of)
    known = _booked(legs, config, dimensions)
    if schedule is not None:
        known = _with_schedule(known, schedule).where(past | F.col("held").isNotNull())
    known = cache.keep(_with_all_columns(_only(known, config), config))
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
    stored = ("sold", "held", "revenue", "sold_out", "last_booking_lead_time")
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
    known = _only(stored, config).select(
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
        wanted = _with_schedule(wanted, _only(schedule.where(ahead), config))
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


def _only(frame: DataFrame, config: Config) -> DataFrame:
    return frame.where(F.col("resource").isin(config.resources)) if config.resources else frame


def _booked(legs: DataFrame, config: Config, dimensions: list[str]) -> DataFrame:
    kept, price, lead = F.col("cancel_lead").isNull(), F.col("price"), F.col("lead_time")
    amount = F.col("quantity" if dimensions == ["units"] else dimensions[0]).cast("double")
    covariates = [name for name in covariate_columns(config) if name in legs.columns]
    varying = [F.when(F.min(c) != F.max(c), covariate_columns(config)[c]) for c in covariates]
    unit_price = F.when(price > 0, F.try_divide(price * F.col("quantity"), amount))
    return legs.groupBy(*KEYS).agg(
        F.sum(F.when(kept, amount)).alias("sold"),
        F.sum(amount).alias("held"),
        F.round(F.sum(F.when(kept, price * F.col("quantity"))), 2).alias("revenue"),
        F.min(lead).alias("last_booking_lead_time"),
        F.max(unit_price).alias("highest_price"),
        F.avg(F.log(unit_price)).alias("log_price"),
        F.coalesce(*varying, F.lit(None).cast("string")).alias("varying"),
        # After a change of equipment, the latest booking knows best.
        *(
            F.min_by(name, F.when(F.col(name).isNotNull(), lead * 1e9 - F.col(name))).alias(name)
            for name in CAPACITIES
            if name in legs.columns
        ),
        *(F.min(name).alias(name) for name in covariates),
    )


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
