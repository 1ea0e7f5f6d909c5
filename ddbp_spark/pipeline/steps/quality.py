"""What is wrong with a history, and what its owner should know about it."""

import unicodedata
from collections import defaultdict

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.limits import MAX_CAPACITY, MAX_RESOURCES
from ddbp_spark.errors import DataError, a_few, all_problems
from ddbp_spark.pipeline.sources.columns import CAPACITY_OF, covariate_columns

_OUTLIER = 20  # times the resource's typical price


def summarise_resources(past: DataFrame, config: Config, dimensions: list[str]) -> list[Row]:
    no_capacity = F.lit(False)
    for name in dimensions:
        no_capacity |= F.col(CAPACITY_OF[name]).isNull()
    booked_on = F.date_sub(
        "departure", F.floor(F.col("last_booking_lead_time") / config.units_per_day).cast("int")
    )
    gaps = F.lit(False)
    for name in covariate_columns(config):
        gaps |= F.col(name).isNull()
    summary = past.groupBy("resource").agg(
        F.count("*").alias("departures"),
        F.min("departure").alias("first"),
        F.max("departure").alias("last"),
        F.count_if(F.col("ever_booked").isNull()).alias("empty"),
        F.count_if("sold_out").alias("sold_out"),
        F.count_if(F.col("ever_booked") >= F.col("capacity")).alias("ever_full"),
        F.count_if(gaps).alias("covariate_gaps"),
        F.max(no_capacity).alias("no_capacity"),
        F.max((F.col("capacity") % 1 != 0) | (F.col("capacity") > MAX_CAPACITY)).alias("odd"),
        F.max("varying").alias("varying"),
        F.max("highest_price").alias("highest_price"),
        F.max_by("departure", "highest_price").alias("highest_on"),
        F.exp(F.avg("log_price")).alias("typical_price"),
        F.max(booked_on).alias("last_booked"),
    )
    return sorted(summary.limit(MAX_RESOURCES + 1).collect(), key=lambda row: row.resource)


def check_history(resources: list[Row], config: Config, dimensions: list[str]) -> None:
    if not any(row.departures > row.empty for row in resources):
        raise DataError(
            f"No usable booking departs before as_of ({config.as_of}), so there is no history. "
            "Check as_of, bookings.where and resources."
        )
    if len(resources) > MAX_RESOURCES:
        raise DataError(
            f"There are over {MAX_RESOURCES:,} resources. Check bookings.columns.resource: "
            "it should not hold the date or the booking."
        )
    names = {row.resource for row in resources}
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


def history_notes(resources: list[Row], config: Config, has_schedule: bool) -> list[str]:
    notes = []
    gaps = sum((row.last - row.first).days + 1 - row.departures for row in resources)
    if gaps and not has_schedule and not config.runs_daily:
        notes.append(
            f"{gaps:,} dates inside the resources' histories have no bookings, and are taken not "
            "to have run. If they ran, set runs_daily: true or give a schedule; otherwise the bid "
            "prices are too high."
        )
    if empty := sum(row.empty for row in resources):
        notes.append(f"{empty:,} departures had no bookings, and count as observations of zero.")
    if unknown := sum(row.covariate_gaps for row in resources):
        notes.append(f"{unknown:,} past departures lack a covariate, and get its average.")
    spellings = defaultdict(list)
    for row in resources:
        plain = unicodedata.normalize("NFKC", row.resource).casefold().replace("’", "'")
        spellings[plain].append(ascii(row.resource))
    if twins := [" and ".join(each) for each in spellings.values() if len(each) > 1]:
        notes.append(
            f"These look alike, but are priced as separate resources: {a_few(twins, 3)}. "
            "If they are one, unify them in bookings.columns.resource."
        )
    outliers = [
        f"{row.highest_price:,.2f} for {row.resource} on {row.highest_on} "
        f"(typically {row.typical_price:,.2f})"
        for row in resources
        if row.highest_price and row.highest_price > _OUTLIER * row.typical_price
    ]
    if outliers:
        notes.append(
            f"Outlier prices were used as they are: {a_few(outliers, 3)}. "
            "If they are mistakes, leave them out with bookings.where."
        )
    last_booked = max(row.last_booked for row in resources if row.last_booked)
    if (max(row.last for row in resources) - last_booked).days > 30:
        notes.append(
            f"The last booking was made on {last_booked}, long before the last departure in the "
            "history. If the data was exported then, set as_of to that date."
        )
    sold_out, total = (sum(row[name] for row in resources) for name in ("sold_out", "departures"))
    if (
        sold_out > 0.05 * total
        and not config.sellout_correction
        and not config.bookings.columns.weight
    ):
        notes.append(
            f"{sold_out / total:.0%} of the departures sold out, which hides late demand and "
            "makes the bid prices too low. Set sellout_correction: true."
        )
    return notes
