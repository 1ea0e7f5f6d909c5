"""The bookings as they stood at `as_of`: what is on hand, and how the past ones ended."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.lead_times import at_last_hour
from ddbp_spark.pipeline.sources.columns import KEYS, amount_column, is_past
from ddbp_spark.pipeline.stages.leave_out import is_observed

HELD = ("held", "held_volume")  # in the first dimension, and for cargo in the second


def tonights_lead_time(config: Config) -> Column:
    """From the start of `as_of` to the start of a row's departure date."""
    return F.datediff("departure", F.lit(config.as_of)) * config.units_per_day


def has_later_events(departures: DataFrame, config: Config) -> bool:
    """Whether a departure on sale has a booking or a cancellation that is dated after `as_of`."""
    is_later = F.col("last_event_lead_time") <= tonights_lead_time(config) - config.units_per_day
    return not departures.where(~is_past(config) & is_later).isEmpty()


def before_as_of(legs: DataFrame, config: Config) -> DataFrame:
    """The legs as they were known at the start of `as_of`."""
    not_yet = at_last_hour(tonights_lead_time(config), config.units_per_day)
    cancel_lead = F.when(is_past(config) | (F.col("cancel_lead") > not_yet), F.col("cancel_lead"))
    known = legs.where(is_past(config) | (F.col("lead_time") > not_yet))
    return known.withColumn("cancel_lead", cancel_lead)


def with_all_held(departures: DataFrame, config: Config) -> DataFrame:
    """Add HELD to the listed departures on sale: all their bookings that stand."""
    return _with_held(departures, config, F.col("sold"), F.col("sold_volume"))


def with_held_of(
    legs: DataFrame, departures: DataFrame, config: Config, dimensions: list[str]
) -> DataFrame:
    """Add HELD to the listed departures on sale: those of `legs` that stand."""
    amount = amount_column(dimensions)
    volume = F.col("volume") if len(dimensions) > 1 else F.lit(None).cast("double")
    standing = legs.where(~is_past(config) & F.col("cancel_lead").isNull()).groupBy(*KEYS)
    sums = standing.agg(F.sum(amount).alias("amount_held"), F.sum(volume).alias("volume_held"))
    joined = departures.join(sums, KEYS, "left")
    return _with_held(joined, config, F.col("amount_held"), F.col("volume_held"))


def _with_held(departures: DataFrame, config: Config, *amounts: Column) -> DataFrame:
    held = {
        name: F.when(~is_past(config), F.coalesce(amount.cast("double"), F.lit(0.0)))
        for name, amount in zip(HELD, amounts, strict=True)
    }
    return departures.withColumns(held | {"held_on": F.lit(config.as_of)})


def book_of(legs: DataFrame, departures: DataFrame, config: Config) -> DataFrame:
    """Rows of the `book` table: the legs of the observed `departures`, and those on hand."""
    stands, quantity = F.col("cancel_lead").isNull(), F.col("quantity").cast("long")
    observed = departures.where(is_observed(config)).select(KEYS)
    past = legs.join(observed, KEYS, "left_semi").withColumn("on_hand", F.lit(False))
    on_hand = legs.where(~is_past(config) & stands).withColumn("on_hand", F.lit(True))
    fee = F.col("cancellation_fee") if "cancellation_fee" in legs.columns else F.lit(0.0)
    alike = ("on_hand", "segment", "lead_time", "cancel_lead", "later")
    return (
        past.unionByName(on_hand)
        .groupBy(*KEYS, *alike)
        .agg(
            F.sum(quantity).alias("units"),
            F.sum(quantity * quantity).alias("squared_units"),
            F.round(F.sum(F.col("price") * quantity), 6).alias("revenue"),
            F.round(F.sum(fee), 6).alias("fees"),
        )
    )
