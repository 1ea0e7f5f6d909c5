"""Gives each replayed leg the bid price that the user's present system asked for it."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.backtest.present import PRESENT_PRICE
from ddbp_spark.errors import ConfigError, DataError
from ddbp_spark.pipeline.commands.backtest.legs import is_controlled
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.runtime.tables import CONTROLS_HISTORY
from ddbp_spark.pipeline.sources.availability import read_availability
from ddbp_spark.pipeline.steps.context import Context

_KEY = "backtest.present_prices"


def with_present_prices(
    legs: DataFrame, cutoff: int, dimensions: list[str], job: Context
) -> tuple[DataFrame, list[str]]:
    """Add PRESENT_PRICE if the config has a log that covers any of the legs. Also returns notes."""
    config = job.config
    is_asked_for = config.backtest.present_prices is not None
    source = config.backtest.present_prices or config.availability
    if not source:
        return legs, []
    key = _KEY if is_asked_for else "availability"
    if dimensions != ["units"]:
        raise ConfigError(
            f"{key} has one price for a whole unit, and cargo has weight and volume. "
            "Remove it for cargo."
        )
    log = read_availability(job.spark, source, key, config, job.cache)
    priced = job.cache.keep(_in_force(legs, log))
    controlled = priced.where(is_controlled(cutoff, config))
    total, covered = controlled.select(F.count("*"), F.count(PRESENT_PRICE)).collect()[0]
    if total and not covered:
        cause = f"{key} has no price for any leg that was booked from the cut-off on"
        if is_asked_for:
            raise DataError(
                f"{cause}. Check that its resources are spelt as in the bookings, and that it "
                "covers the dates from backtest.cutoff on."
            )
        return legs, [f"{cause}, so there is no policy present_system."]
    notes = []
    if covered < total:
        notes.append(
            f"{key} has no price for {total - covered:,} of the {total:,} legs that were booked "
            f"from the cut-off on ({1 - covered / total:.1%}). present_system takes those as open "
            "to every fare."
        )
    if config.backtest.capacity_scale < 1:
        notes.append(
            "The prices of present_system were set for the whole capacity, and cannot answer to "
            "backtest.capacity_scale. That favours the other policies."
        )
    return priced, notes


def notes_on_recording(job: Context) -> list[str]:
    """What it means for the replay, if a log tells of bid prices that refused bookings."""
    if job.logged_prices is None:
        return []
    log = "availability" if job.config.availability else CONTROLS_HISTORY
    return [
        f"Where the bid prices in {log} were applied, the replay lacks the fares that they "
        "refused, and first_come already has their gain. Training restores those fares, but no "
        "policy can sell them here: the gains show what refusing more would earn, and never what "
        "refusing less would."
    ]


def _in_force(legs: DataFrame, log: DataFrame) -> DataFrame:
    """A logged price holds from its lead time until that of the departure's next row."""
    keys = ["resource", "day"]
    log = log.select("resource", day_number().alias("day"), "lead_time", "bid_price")
    # Sorted into the legs, since a join on a range would pair each with its departure's whole log.
    both = legs.unionByName(log, allowMissingColumns=True)
    in_order = Window.partitionBy(*keys).orderBy(F.desc("lead_time"), F.col("bid_price").isNull())
    latest = F.last("bid_price", ignorenulls=True).over(
        in_order.rowsBetween(Window.unboundedPreceding, Window.currentRow)
    )
    return both.withColumn(PRESENT_PRICE, latest).where("bid_price IS NULL").drop("bid_price")
