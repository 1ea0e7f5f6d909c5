"""What the later stages need to know of the bookings, short of the bookings themselves."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.lead_times import at_last_hour
from ddbp_spark.core.limits import MAX_LEAD_TIME
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.sources.columns import (
    CAPACITIES,
    KEYS,
    amount_column,
    covariate_columns,
    demand_columns,
)
from ddbp_spark.pipeline.sources.fields import KEPT, SET_ASIDE
from ddbp_spark.pipeline.sources.opened import PROBLEM
from ddbp_spark.pipeline.stages.prorate import ITINERARY_PROBLEM, to_legs
from ddbp_spark.prices.formats import CURVE_DAYS


class Summary(NamedTuple):
    """Each part has a `day`, so that one date's rows can be replaced alone."""

    # Counts of rows by reason, kept, wanted, currency and set_aside, and their itineraries' dates.
    fates: DataFrame
    spoilt: DataFrame  # each itinerary with an ITINERARY_PROBLEM, as its `booking`
    booked: DataFrame  # a row per departure, with its totals, capacities and covariates
    curve: DataFrame  # at each lead time: the quantity that stands, and the number of all legs

    def each(self, change: Callable[[DataFrame], DataFrame]) -> "Summary":
        return Summary(*map(change, self))


def summarise(
    prorated: DataFrame, config: Config, dimensions: list[str], also: Mapping[str, Sequence[Column]]
) -> Summary:
    """`also` has further aggregates for fates, booked and curve, taken in the same passes."""
    legs = to_legs(prorated, config)
    curve = legs.groupBy(day_number().alias("day"), "lead_time").agg(
        F.sum(F.when(F.col("cancel_lead").isNull(), F.col("quantity"))).alias("quantity"),
        F.count("*").alias("legs"),
        *also["curve"],
    )
    # A row that is rejected for a fault of its own needs no entry.
    sound = prorated.where(F.col(KEPT) & F.col(PROBLEM).isNull())
    spoilt = sound.select("day", "booking", ITINERARY_PROBLEM).dropna()
    booked = _booked(legs, config, dimensions, also["booked"])
    return Summary(_fates(prorated, config, also["fates"]), spoilt, booked, curve)


def _fates(rows: DataFrame, config: Config, also: Sequence[Column]) -> DataFrame:
    reason = F.when(F.col(KEPT), F.coalesce(PROBLEM, ITINERARY_PROBLEM))
    in_scope = F.col("resource").isin(config.resources) if config.resources else F.lit(True)
    currency = F.upper("currency") if "currency" in rows.columns else F.lit(None).cast("string")
    set_aside = F.col(SET_ASIDE) if SET_ASIDE in rows.columns else F.lit(None).cast("string")
    usable = F.col(KEPT) & reason.isNull()
    return rows.groupBy(
        "day",
        reason.alias("reason"),
        F.col(KEPT).alias("kept"),
        (F.col(KEPT) & in_scope).alias("wanted"),
        F.when(usable, currency).alias("currency"),
        set_aside.alias("set_aside"),
    ).agg(
        F.count("*").alias("rows"),
        F.count_if(usable & F.col("cut_by_where")).alias("cut"),
        F.min("first_day").alias("first_day"),
        F.max("last_day").alias("last_day"),
        *also,
    )


def _booked(
    legs: DataFrame, config: Config, dimensions: list[str], also: Sequence[Column]
) -> DataFrame:
    stands, price, lead_time = F.col("cancel_lead").isNull(), F.col("price"), F.col("lead_time")
    amount = F.col(amount_column(dimensions)).cast("double")
    volume = F.col("volume") if len(dimensions) > 1 else F.lit(None).cast("double")
    revenue = price * F.col("quantity")
    unit_price = F.when(price > 0, F.try_divide(revenue, amount))
    covariates = {c: name for c, name in covariate_columns(config).items() if c in legs.columns}
    varying = [F.when(F.min(c) != F.max(c), name) for c, name in covariates.items()]
    totals = legs.groupBy(*KEYS).agg(
        F.sum(F.when(stands, amount)).alias("sold"),
        F.sum(F.when(stands, volume)).alias("sold_volume"),
        F.sum(F.when(~stands, amount)).alias("cancelled"),
        F.count_if(stands).alias("bookings"),
        # A no-show held its units to the end.
        F.sum(F.when(stands | (F.col("cancel_lead") == 0), amount)).alias("at_departure"),
        # Equal hashes cancel out in pairs.
        (F.bit_xor(F.when(stands, F.xxhash64(*demand_columns(dimensions)))) == 0).alias("doubled"),
        _booking_curve(config, dimensions),
        F.sum(amount).alias("ever_booked"),  # the cancelled ones too
        F.round(F.sum(F.when(stands, revenue)), 2).alias("revenue"),
        F.min(lead_time).alias("last_booking_lead_time"),
        F.min(F.least(lead_time, "cancel_lead")).alias("last_event_lead_time"),
        F.min(unit_price).alias("lowest_price"),
        F.max(unit_price).alias("highest_price"),
        F.avg(F.log(unit_price)).alias("log_price"),
        F.coalesce(*varying, F.lit(None).cast("string")).alias("varying"),
        *(_of_latest_booking(name, config) for name in CAPACITIES if name in legs.columns),
        *(F.min(column).alias(column) for column in covariates),
        *also,
    )
    return totals.withColumn("day", day_number())


def _booking_curve(config: Config, dimensions: list[str]) -> Column:
    """The amount held at the start of each of the CURVE_DAYS before departure."""
    amount = amount_column(dimensions)
    per_day = config.units_per_day
    starts = (at_last_hour(days * per_day, per_day) for days in CURVE_DAYS)
    held = (
        f"sum(if(lead_time > {start} AND coalesce(cancel_lead, 0) <= {start}, {amount}, 0))"
        for start in starts
    )
    return F.expr(f"CAST(array({', '.join(held)}) AS array<float>) AS booking_curve")


def _of_latest_booking(capacity: str, config: Config) -> Column:
    """After a change of equipment the latest booking knows best. Of equally late, the largest.

    A stay's capacity is that of its first night, so the latest arrivals come before all others.
    """
    night = F.col("later") / config.units_per_day
    # One number, since Spark would have to sort the legs to rank them by a struct.
    age = night * MAX_LEAD_TIME + F.col("lead_time")
    rank = age * 1e9 - F.col(capacity)  # NULL, and passed over, without a capacity
    return F.min_by(capacity, rank).alias(capacity)
