"""Reads a log of bid prices: the lowest fare that each departure accepted, and from when."""

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.config.sources import Availability
from ddbp_spark.core.limits import MAX_LEAD_TIME
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import KEYS, field
from ddbp_spark.pipeline.sources.fields import KEPT, Field, read_fields
from ddbp_spark.pipeline.sources.opened import PROBLEM, ROW
from ddbp_spark.pipeline.sources.row_checks import before_departure
from ddbp_spark.pipeline.sources.spelling import times


def read_availability(
    spark: SparkSession, source: Availability, key: str, config: Config, cache: Cache
) -> DataFrame:
    """A row per resource, departure and `lead_time` at which a `bid_price` came into force.

    It holds for that lead time and the later ones, until the departure's next row. It is infinite
    where nothing was accepted. `key` is the source's place in the config. One bad row stops the
    run, since the price before it would silently stay in force.
    """
    fields = read_fields(spark, source, key, _wanted(source, key), cache)
    time = next((name for name in ("lead_time", "at") if name in fields.found), None)
    if time is None:
        raise DataError(
            f"{source.source} has no column lead_time or at. "
            f"Set {key}.columns.lead_time or {key}.columns.at."
        )
    rows = fields.frame.where(KEPT).withColumn(PROBLEM, _problem(time))
    if found := rows.select(PROBLEM, ROW).dropna(subset=PROBLEM).limit(5).collect():
        lines = "".join(f"\n  {row[PROBLEM]}: {row[ROW][:300]}" for row in found)
        raise DataError(
            f"{source.source} has unusable rows, such as:{lines}\nCorrect them, or leave them out "
            f"with {key}.where. Write inf where a departure was closed, and 0 where it was open "
            "to every fare."
        )

    if time == "at":
        if config.time_unit == "hour":
            _check_times_of_day(rows, source, key)
        # The price in the middle of a day, or of an hour, stands for all of it.
        rows = rows.withColumn("at", F.col("at") + (times.DAY // config.units_per_day // 2 - 1))
        lead_time = before_departure("at", config)
        price = F.max(F.struct("at", "bid_price"))["bid_price"]
    else:  # the rows of one lead time have no order
        lead_time, price = F.col("lead_time"), F.percentile_approx("bid_price", 0.5)
    return (
        rows.withColumn("lead_time", F.least(lead_time, F.lit(MAX_LEAD_TIME)).cast("int"))
        .withColumn("departure", F.date_from_unix_date(times.day_of(F.col("departure"))))
        .where(F.col("lead_time") >= 0)
        .groupBy(*KEYS, "lead_time")
        .agg(price.alias("bid_price"))
    )


def _check_times_of_day(rows: DataFrame, source: Availability, key: str) -> None:
    """Counted back from midnight, each price would come into force up to a day late."""
    if rows.select(F.max(F.pmod("departure", times.DAY))).collect()[0][0] == 0:
        raise DataError(
            f"The departures in {source.source} have no time of day, so `at` cannot be turned into "
            f"hours before them. Give their times, or the hours in {key}.columns.lead_time."
        )


def _wanted(source: Availability, key: str) -> dict[str, Field]:
    columns = source.columns
    needed = {"resource": "name", "departure": "time", "bid_price": "limit"}
    kinds = needed | ({} if columns.at else {"lead_time": "number"})
    kinds |= {} if columns.lead_time else {"at": "time"}
    found = {name: field(columns, key, name, kind, name in needed) for name, kind in kinds.items()}
    return {name: each for name, each in found.items() if each}


def _problem(time: str) -> Column:
    checks = {f"{name} is missing": F.col(name).isNull() for name in (*KEYS, time, "bid_price")}
    checks["bid_price is negative"] = F.col("bid_price") < 0
    if time == "lead_time":
        checks["lead_time is negative, or not whole"] = (F.col(time) < 0) | (F.col(time) % 1 != 0)
    return F.coalesce(PROBLEM, *(F.when(test, text) for text, test in checks.items()))
