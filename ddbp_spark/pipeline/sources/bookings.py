"""Reads the bookings into standard columns, and says what is wrong with each row."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core import limits
from ddbp_spark.errors import ConfigError, DataError
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources import values
from ddbp_spark.pipeline.sources.columns import capacity_problems, departure_fields, field
from ddbp_spark.pipeline.sources.fields import KEPT, Field, read_fields
from ddbp_spark.pipeline.sources.opened import FILE, LINE, PROBLEM, ROW

NO_DATE = -1_000_000  # the `day` of a row whose departure cannot be read
# The column that each kind of proration weighs the legs by.
BASIS = {"distance": "distance", "sqrt_distance": "distance", "local_fare": "local_fare"}


@dataclass(frozen=True)
class Rows:
    # The fields; day and last_day, the dates that the row uses; KEPT, PROBLEM, ROW, FILE, LINE.
    frame: DataFrame
    dimensions: list[str]  # units; or weight, volume or both
    version: str

    @property
    def contents(self) -> DataFrame:
        """The frame without the row as read and its place, which only the rejects need."""
        return self.frame.drop(ROW, FILE, LINE)


def read_rows(
    spark: SparkSession, config: Config, cache: Cache, scheduled: Collection[str]
) -> Rows:
    """`scheduled` names the fields that the schedule gives, so the bookings need not."""
    fields = read_fields(spark, config.bookings, "bookings", _wanted(config, scheduled), cache)
    found = fields.found
    if not found & {"lead_time", "booked_at"}:
        raise DataError(
            f"{config.bookings.source} has no column lead_time or booked_at. "
            "Set bookings.columns.lead_time or bookings.columns.booked_at."
        )
    sizes: list[str] = [name for name in ("weight", "volume") if name in found]
    # The config is checked for cargo if it maps a size. A column of that name needs no entry.
    if sizes and (mistake := config.cargo_mistake()):
        raise ConfigError(f"The column {sizes[0]} makes these bookings cargo, and {mistake}.")
    return Rows(_checked(fields.frame, config, found, sizes), sizes or ["units"], fields.version)


def _wanted(config: Config, scheduled: Collection[str]) -> dict[str, Field]:
    columns = config.bookings.columns
    kinds = {
        "price": "number",
        "booking_id": "id",
        "currency": "id",
        "cancelled_at": "time",
        **({} if columns.lead_time else {"booked_at": "time"}),
        **({} if columns.booked_at else {"lead_time": "number"}),
        **dict.fromkeys(("nights", "quantity", "weight", "volume"), "number"),
    }
    needed = {"price"}
    if basis := BASIS.get(config.proration):
        kinds[basis] = "number"
        needed.add(basis)
    own = {
        name: field(columns, "bookings", name, kind, name in needed) for name, kind in kinds.items()
    }
    shared = departure_fields(config, columns, "bookings", skip=scheduled)
    return {name: each for name, each in own.items() if each} | shared


def _checked(
    frame: DataFrame, config: Config, found: frozenset[str], sizes: list[str]
) -> DataFrame:
    """Standard columns, and in PROBLEM the first thing that is wrong with the row itself."""
    one, departure = F.lit(1), F.col("departure")
    timed = "lead_time" not in found
    frame = frame.withColumns(
        {
            "lead_time": _before_departure("booked_at", config) if timed else F.col("lead_time"),
            "cancel_lead": _before_departure("cancelled_at", config)
            if "cancelled_at" in found
            else F.lit(None).cast("long"),
            "nights": F.col("nights") if "nights" in found else one,
            "quantity": F.col("quantity") if "quantity" in found and not sizes else one,
        }
    )
    lead, price = F.col("lead_time"), F.col("price")
    needed = ["resource", "departure", "booked_at" if timed else "lead_time", "price"]
    problems: dict[str, Column] = {
        f"{name} is missing": F.col(name).isNull()
        for name in (*needed, "nights", "quantity", *sizes)
    }
    late = lead < 0
    if timed:
        has_clock = F.pmod(departure, values.DAY) != 0
        late |= has_clock & (_on_departure_clock("booked_at") > departure)
    problems |= {
        "booked after departure": late,
        "price is negative": price < 0,
        f"price is above {limits.MAX_PRICE:.0e}": price > limits.MAX_PRICE,
        "cancelled before it was booked": F.col("cancel_lead") > lead,
    }
    ranges = {
        "lead_time": (0, limits.MAX_LEAD_TIME),
        "nights": (1, limits.MAX_NIGHTS),
        "quantity": (1, limits.MAX_QUANTITY),
    }
    for name, (low, high) in ranges.items():
        outside = ~F.col(name).between(low, high) | (F.col(name) % 1 != 0)
        problems[f"{name} is not a whole number from {low} to {high:,}"] = outside
    if sizes:
        empty = reduce(Column.__and__, (F.col(name) == 0 for name in sizes))
        negative = reduce(Column.__or__, (F.col(name) < 0 for name in sizes))
        problems[f"{' or '.join(sizes)} is zero or negative"] = empty | negative
    problems |= capacity_problems(found, whole=not sizes)

    # A rejected row keeps its dates where it can: they say what a change to it may touch.
    day, nights = F.floor(departure / values.DAY), F.col("nights")
    day = F.when(F.abs(day) < -NO_DATE, day).cast("int")
    later = F.when(nights.between(*ranges["nights"]), nights - 1).otherwise(0).cast("int")
    passed = [name for name in found if name not in {*needed, *ranges}]
    valid = F.col(PROBLEM).isNull()
    return frame.withColumn(PROBLEM, _first(problems)).select(
        F.coalesce(day, F.lit(NO_DATE)).alias("day"),
        (day + later).alias("last_day"),
        "resource",
        F.when(valid, F.date_from_unix_date(values.day_of(departure))).alias("departure"),
        *(F.when(valid, F.col(n)).cast("int").alias(n) for n in (*ranges, "cancel_lead")),
        "price",
        *sorted(set(passed) - {"cancelled_at", "booked_at", "quantity"}),
        *(KEPT, PROBLEM, ROW, FILE, LINE),
    )


def _first(problems: Mapping[str, Column]) -> Column:
    return F.coalesce(F.col(PROBLEM), *(F.when(test, text) for text, test in problems.items()))


def _on_departure_clock(name: str) -> Column:
    shift = F.coalesce(F.col("departure_offset") - F.col(f"{name}_offset"), F.lit(0))
    return F.col(name) + shift


def _before_departure(name: str, config: Config) -> Column:
    moment, departure = _on_departure_clock(name), F.col("departure")
    if config.time_unit == "hour":
        return F.floor((departure - moment) / 3600)
    return F.floor(departure / values.DAY) - F.floor(moment / values.DAY)
