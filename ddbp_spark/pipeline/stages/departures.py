"""The departures of the history, with the capacity and covariates of each."""

import datetime as dt
from collections.abc import Mapping

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.runtime.columns import with_columns
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import (
    CAPACITIES,
    CAPACITY_OF,
    KEYS,
    covariate_columns,
    does_run,
    in_scope,
    is_past,
)
from ddbp_spark.pipeline.stages.book import HELD
from ddbp_spark.pipeline.stages.gaps import with_gaps_filled, with_schedule
from ddbp_spark.prices.formats import CURVE_DAYS

_TOTALS = ("sold", "revenue", "bookings", "cancelled")
_STORED = (
    *("covariates", "sold", "revenue", "sold_out", "last_booking_lead_time"),
    *("bookings", "cancelled", "doubled", "left_out", "booking_curve"),
)
# Columns of `departures` that the first release did not write, and that later steps read.
_LATER_COLUMNS = {
    "booking_curve": "array<float>",
    "bookings": "long",
    "cancelled": "double",
    "doubled": "boolean",
    "held": "double",
    "held_on": "date",
    "held_volume": "double",
    "left_out": "string",
    "proration": "string",
}


def list_departures(
    booked: DataFrame,
    schedule: DataFrame | None,
    config: Config,
    dimensions: list[str],
    cache: Cache,
    earlier_sales: Mapping[str, dt.date],
) -> DataFrame:
    """The past departures, and the future ones that have bookings.

    Each has the totals of `booked`, its capacities, its covariates, `sold_out`, and whether the
    resource's `sales_have_begun` by then. Past ones with no bookings count too: leaving them out
    would inflate every bid price. `earlier_sales` has resources' first dates with bookings, from
    history that has left a rolling source.
    """
    past = is_past(config)
    known, first_sales = booked.drop("day"), F.broadcast(_first_sales(booked, earlier_sales))
    if schedule is not None:
        known = with_schedule(known, schedule).where(past | F.col("ever_booked").isNotNull())
        known = cache.keep(known)
    known = _with_all_columns(in_scope(known, config), config)
    if config.runs_daily:
        known = known.join(_daily_dates(known.where(past), first_sales, config), KEYS, "full")
    # Future departures are filled in when they are published, from the config of that day.
    frame = with_gaps_filled(known.where(past), known, config, schedule).unionByName(
        known.where(~past)
    )
    frame = frame.withColumns({name: F.coalesce(name, F.lit(0)) for name in _TOTALS})
    frame = frame.join(first_sales, "resource", "left")
    has_begun = F.coalesce(F.col("departure") >= F.col("first_sale"), F.lit(False))
    frame = frame.where(does_run(dimensions))
    sold_out = F.coalesce("at_departure", F.lit(0)) >= F.col(CAPACITY_OF[dimensions[0]])
    return cache.keep_flat(frame.withColumns({"sold_out": sold_out, "sales_have_begun": has_begun}))


def with_covariates_as_json(departures: DataFrame, config: Config) -> DataFrame:
    """Add `covariates`: one JSON object, as the tables and the model have them."""
    named = [F.col(column).alias(name) for column, name in covariate_columns(config).items()]
    as_json = F.to_json(F.struct(*named), {"ignoreNullFields": "true"}) if named else F.lit("{}")
    return departures.withColumn("covariates", as_json)


def as_stored(departures: DataFrame, config: Config) -> DataFrame:
    """Listed departures as rows of the `departures` table, with what they hold if it is counted."""
    counted = [name for name in (*HELD, "held_on") if name in departures.columns]
    described = with_covariates_as_json(departures, config)
    stored = described.select(*KEYS, *CAPACITIES, *_STORED, *counted)
    curve = F.coalesce("booking_curve", F.array_repeat(F.lit(0).cast("float"), len(CURVE_DAYS)))
    return stored.withColumns({"booking_curve": curve, "proration": F.lit(config.proration)})


def with_later_columns(stored: DataFrame) -> DataFrame:
    """Rows of the `departures` table, with null in any column that its release did not write."""
    absent = sorted(_LATER_COLUMNS.keys() - set(stored.columns))
    return with_columns(stored, {name: F.lit(None).cast(_LATER_COLUMNS[name]) for name in absent})


def scaled(departures: DataFrame, scale: float, dimensions: list[str]) -> DataFrame:
    """The departures on `scale` of their capacity. Whole units round down, to one at least."""
    if scale == 1:
        return departures
    capacity = F.col("capacity") * scale
    if dimensions == ["units"]:
        capacity = F.greatest(F.floor(capacity + 1e-9), F.lit(1)).cast("double")
    volume = F.col("volume_capacity") * scale
    return departures.withColumns({"capacity": capacity, "volume_capacity": volume})


def by_dimension(departures: DataFrame, dimensions: list[str]) -> DataFrame:
    """A row for each kind of capacity, with its amount in `capacity`."""
    kinds = [
        F.struct(F.lit(name).alias("dimension"), F.col(CAPACITY_OF[name]).alias("capacity"))
        for name in dimensions
    ]
    others = [name for name in departures.columns if name not in CAPACITIES]
    return departures.select(*others, F.inline(F.array(*kinds)))


def _first_sales(booked: DataFrame, earlier_sales: Mapping[str, dt.date]) -> DataFrame:
    """Each resource's `first_sale`: its first date in the source on which it was on sale."""
    dates = booked.select(KEYS)
    if earlier_sales:
        # It was on sale before the source begins, so its dates without bookings count from there.
        source_begins = booked.select(F.min("departure")).collect()[0][0] or dt.date.max
        since = [max(first, source_begins) for first in earlier_sales.values()]
        table = pa.table([pa.array([*earlier_sales]), pa.array(since)], KEYS)
        dates = dates.union(booked.sparkSession.createDataFrame(table))
    return dates.groupBy("resource").agg(F.min("departure").alias("first_sale"))


def _daily_dates(past: DataFrame, first_sales: DataFrame, config: Config) -> DataFrame:
    """Every date from the first sale to the last departure of each resource that runs daily."""
    if isinstance(config.runs_daily, list):
        past = past.where(F.col("resource").isin(config.runs_daily))
    ends = past.groupBy("resource").agg(F.max("departure").alias("last"))
    spans = ends.join(first_sales, "resource", "inner").where(F.col("first_sale") <= F.col("last"))
    return spans.select("resource", F.explode(F.sequence("first_sale", "last")).alias("departure"))


def _with_all_columns(frame: DataFrame, config: Config) -> DataFrame:
    absent = [n for n in (*CAPACITIES, *covariate_columns(config)) if n not in frame.columns]
    return with_columns(frame, dict.fromkeys(absent, F.lit(None).cast("double")))
