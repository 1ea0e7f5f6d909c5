"""The legs that a backtest replays, and what its user should know about them."""

import datetime as dt

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.runtime.columns import day_number, with_columns
from ddbp_spark.pipeline.sources.columns import in_scope
from ddbp_spark.pipeline.steps.bookings import Bookings

_FEW_CONTROLLED = 0.5  # of the replayed legs
_MANY_BLANKED = 0.05  # of the cancelled legs, beyond the share of the others that are free


def legs_with_spans(bookings: Bookings, config: Config) -> DataFrame:
    """Every leg, with the `first` and the `last` day of its booking, and when that was `booked`."""
    legs = in_scope(bookings.all_legs(), config).withColumn("day", day_number())
    optional = {"segment": F.lit(""), "cancellation_fee": F.lit(0.0)}
    legs = with_columns(legs, {n: optional[n] for n in optional if n not in legs.columns})
    booking = Window.partitionBy("booking")
    booked = F.col("day").cast("long") * config.units_per_day - F.col("lead_time")
    sizes = [name for name in bookings.dimensions if name != "units"]
    return legs.select(
        "booking",
        F.min("day").over(booking).alias("first"),
        F.max("day").over(booking).alias("last"),
        F.min(booked).over(booking).alias("booked"),
        *("resource", "day", "lead_time", "cancel_lead", "later", "price", "quantity"),
        *optional,
        *sizes,
    )


def date_of(day: int) -> dt.date:
    return dt.date(1970, 1, 1) + dt.timedelta(day)


def is_controlled(cutoff: int, config: Config) -> Column:
    """Whether a leg's booking was made from the start of the day `cutoff` on."""
    return F.col("booked") > (cutoff - 1) * config.units_per_day


def before(legs: DataFrame, cutoff: int) -> DataFrame:
    """The legs that depart before the day `cutoff`."""
    return legs.where(F.col("day") < cutoff).withColumn("last", F.least("last", F.lit(cutoff - 1)))


def to_replay(legs: DataFrame, cutoff: dt.date, config: Config) -> tuple[DataFrame, list[str]]:
    """The legs from the cut-off on, of bookings that start before a later `as_of`, and notes."""
    first_day, end_day = day_numbers([cutoff, config.as_of]).tolist()
    later = legs.where(F.col("day") >= first_day)
    if end_day > first_day:
        later = later.where(F.col("first") < end_day)
    is_cancelled, is_free = F.col("cancel_lead").isNotNull(), F.col("price") == 0
    total, starting, controlled, cancelled, blanked, free = later.select(
        F.count("*"),
        F.count_if(F.col("first") >= first_day),
        F.count_if(is_controlled(first_day, config)),
        F.count_if(is_cancelled),
        F.count_if(is_cancelled & is_free),
        F.count_if(~is_cancelled & is_free),
    ).collect()[0]
    if not starting:
        raise DataError(
            f"No booking starts from {cutoff} on. Set backtest.cutoff to an earlier date."
        )
    notes = []
    if controlled < _FEW_CONTROLLED * total:
        notes.append(
            f"Only {controlled / total:.0%} of the replayed legs were booked from {cutoff} on. The "
            "others are on hand under every policy, which hides the differences. Set "
            "backtest.cutoff to an earlier date."
        )
    if blanked > cancelled * (_MANY_BLANKED + free / max(total - cancelled, 1)):
        notes.append(
            f"{blanked / cancelled:.0%} of the cancelled legs have no price, as if it was blanked "
            "when they were cancelled. A bid price refuses those as though it knew that they would "
            "cancel, so the gains are overstated. Export the price at the time of booking."
        )
    return later.withColumn("first", F.greatest("first", F.lit(first_day))), notes


def spans_of(legs: DataFrame) -> pd.DataFrame:
    """For each `first` day, the `last` that its bookings reach, and their number of `legs`."""
    by_first = legs.groupBy("first").agg(F.max("last").alias("last"), F.count("*").alias("legs"))
    spans: pd.DataFrame = by_first.toArrow().to_pandas()
    return spans
