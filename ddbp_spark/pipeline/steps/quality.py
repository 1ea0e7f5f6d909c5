"""A history's figures by resource, and what makes it unusable."""

from collections.abc import Collection

from pyspark.sql import Column, DataFrame, Row, Window
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.limits import MAX_CAPACITY, MAX_RESOURCES
from ddbp_spark.errors import DataError, a_few, all_problems
from ddbp_spark.pipeline.sources.columns import CAPACITY_OF, covariate_columns
from ddbp_spark.pipeline.stages.leave_out import REASONS


def summarise_resources(past: DataFrame, config: Config, dimensions: list[str]) -> list[Row]:
    """A row of figures for each resource, from its past departures."""
    no_capacity = F.lit(False)
    for name in dimensions:
        no_capacity |= F.col(CAPACITY_OF[name]).isNull()
    booked_on = F.date_sub(
        "departure", F.floor(F.col("last_booking_lead_time") / config.units_per_day).cast("int")
    )
    gaps = F.lit(False)
    for name in covariate_columns(config):
        gaps |= F.col(name).isNull()
    observed = F.col("left_out").isNull()
    ever_booked, capacity = F.col("ever_booked"), F.col(CAPACITY_OF[dimensions[0]])
    is_oversold = F.col("sold") > capacity * (1 + 1e-9)
    past = past.withColumn("ran_short", _ran_short(dimensions))
    summary = past.groupBy("resource").agg(
        F.count("*").alias("listed"),
        F.count_if(observed).alias("observed"),
        *(F.count_if(F.col("left_out") == reason).alias(reason) for reason in REASONS),
        F.min("departure").alias("first"),
        F.max("departure").alias("last"),
        F.count_if(observed & ever_booked.isNull()).alias("empty"),
        F.count_if(observed & (F.col("bookings") > 0)).alias("with_sales"),
        F.count_if(observed & F.col("sold_out")).alias("sold_out"),
        F.count_if(observed & F.col("ran_short")).alias("ran_short"),
        F.count_if(observed & (ever_booked >= capacity)).alias("ever_full"),
        F.count_if(observed & is_oversold).alias("oversold"),
        F.max_by(
            F.struct("departure", "sold", capacity.alias("capacity")), F.col("sold") / capacity
        ).alias("fullest"),
        F.count_if(observed & gaps).alias("covariate_gaps"),
        F.max(observed & no_capacity).alias("no_capacity"),
        F.max((F.col("capacity") % 1 != 0) | (F.col("capacity") > MAX_CAPACITY)).alias("odd"),
        F.max("varying").alias("varying"),
        F.max("highest_price").alias("highest_price"),
        F.max_by("departure", "highest_price").alias("highest_on"),
        F.exp(F.avg("log_price")).alias("typical_price"),
        F.max(booked_on).alias("last_booked"),
    )
    return sorted(summary.limit(MAX_RESOURCES + 1).collect(), key=lambda row: row.resource)


def _ran_short(dimensions: list[str]) -> Column:
    """Whether a departure sold out or, in cargo, left with no room for an average shipment."""
    short = F.col("sold_out")
    if dimensions == ["units"]:
        return short
    resource = Window.partitionBy("resource")
    for name, sold in zip(dimensions, ("sold", "sold_volume"), strict=False):
        average = F.try_divide(F.sum(sold).over(resource), F.sum("bookings").over(resource))
        short |= F.col(CAPACITY_OF[name]) - F.col(sold) < average
    return short


def check_history(
    resources: list[Row], config: Config, dimensions: list[str], known: Collection[str]
) -> None:
    """Raise DataError for all that is wrong. An absent `known` resource is for the guards."""
    if not any(row.observed > row.empty for row in resources):
        has_heir = config.predecessors.keys() & set(config.resources or ())
        raise DataError(
            f"No usable booking departs before as_of ({config.as_of}), so there is no history. "
            "Check as_of, bookings.where, exclude and resources."
            + (" Until a renamed resource has departed, list its old name too." if has_heir else "")
        )
    if not any(row.with_sales for row in resources):
        raise DataError(
            "Every booking in the history is cancelled. Check bookings.columns.cancelled_at: it "
            "must be empty for a booking that stands."
        )
    if len(resources) > MAX_RESOURCES:
        raise DataError(
            f"There are over {MAX_RESOURCES:,} resources. Check bookings.columns.resource: "
            "it should not hold the date or the booking."
        )
    names = {row.resource for row in resources} | set(known) | set(config.predecessors)
    daily = config.runs_daily if isinstance(config.runs_daily, list) else []
    # With a schedule, a resource may be new.
    listed = [] if config.schedule else config.resources or daily
    keys = " and ".join(sorted({CAPACITY_OF[name] for name in dimensions}))
    problems = {
        f"No {keys} is known for {{}}. Set {keys} in the config, or map a column.": [
            row.resource for row in resources if row.no_capacity
        ],
        f"The capacity of {{}} is not a whole number up to {MAX_CAPACITY:,}. Correct it.": [
            row.resource for row in resources if row.odd and dimensions == ["units"]
        ],
        "The covariate {} differs between the bookings of one departure. A covariate must "
        "describe the departure: remove it, or give it in the schedule.": sorted(
            {row.varying for row in resources if row.varying}
        ),
        "`resources` or `runs_daily` names {}, which has no history. Check the spelling.": [
            name for name in listed if name not in names
        ],
    }
    with all_problems() as attempt:
        for message, culprits in problems.items():
            with attempt():
                if culprits:
                    raise DataError(message.format(a_few(culprits)))
