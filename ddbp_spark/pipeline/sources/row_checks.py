"""Brings a booking's fields to standard columns, and says what is wrong with the row."""

from collections.abc import Mapping
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core import limits
from ddbp_spark.pipeline.sources.columns import capacity_problems
from ddbp_spark.pipeline.sources.fields import KEPT
from ddbp_spark.pipeline.sources.opened import FILE, LINE, PROBLEM, ROW
from ddbp_spark.pipeline.sources.refunds import REFUND, with_refunds_marked
from ddbp_spark.pipeline.sources.spelling import times

NO_DATE = -1_000_000  # the `day` of a row whose departure cannot be read
LATE = "booked after departure"
NEGATIVE = "price is negative"
ROUNDED_ID = "booking_id has lost its digits"

_RANGES = {
    "lead_time": (0, limits.MAX_LEAD_TIME),
    "nights": (1, limits.MAX_NIGHTS),
    "quantity": (1, limits.MAX_QUANTITY),
}
_NIGHT_ENDS = 6 * 3600  # until this time of day, a walk-in's first night is that of the day before
# As a spreadsheet saves a long number, or as a double prints that is too large to be exact.
# R writes 100000 as 1e+05, and a record locator may be 1E5432: neither has lost anything.
_ROUNDED_NUMBER = r"^\d(?:[.,]\d{1,9}[eE]\+\d\d?|[eE]\+[1-9]\d|\.\d+E(?:1[6-9]|[2-9]\d))$"


def checked_rows(
    frame: DataFrame, config: Config, found: frozenset[str], sizes: list[str]
) -> DataFrame:
    """Standard columns, and in PROBLEM the first thing that is wrong with the row itself.

    `found` names the fields that `frame` has, and `sizes` those of them that make it cargo.
    """
    frame = frame.withColumns(_standard_columns(config, found, sizes))
    nets_refunds = config.bookings.refunds == "net"
    if nets_refunds:
        frame = with_refunds_marked(frame, sizes or ["quantity"])
    is_sale = F.col(REFUND).isNull() if nets_refunds else F.lit(True)
    frame = frame.withColumn(
        PROBLEM, _first(_id_problems(frame) | _problems(found, sizes, is_sale))
    )

    # A rejected row keeps its dates where it can: they say what a change to it may touch.
    day, nights = _day_of("departure"), F.col("nights")
    day = F.when(F.abs(day) < -NO_DATE, day).cast("int")
    later = F.when(nights.between(*_RANGES["nights"]), nights - 1).otherwise(0).cast("int")
    spent = {"resource", "departure", "price", "booked_at", "cancelled_at", "check_out", *_RANGES}
    valid = F.col(PROBLEM).isNull()
    return frame.select(
        F.coalesce(day, F.lit(NO_DATE)).alias("day"),
        (day + later).alias("last_day"),
        "resource",
        F.when(valid, F.date_from_unix_date(day)).alias("departure"),
        *(F.when(valid, F.col(n)).cast("int").alias(n) for n in (*_RANGES, "cancel_lead")),
        "price",
        *sorted(found - spent),
        *([REFUND] if nets_refunds else []),
        *(KEPT, PROBLEM, ROW, FILE, LINE),
    )


def notes_on_hours(frame: DataFrame, config: Config, found: frozenset[str]) -> list[str]:
    """For parsed fields: a warning if hours are counted back from departures with only a date."""
    counted = sorted(found & {"cancelled_at", *([] if "lead_time" in found else ["booked_at"])})
    if config.time_unit != "hour" or not counted:
        return []
    if not frame.where(_has_clock(F.col("departure"))).isEmpty():
        return []
    return [
        f"The departures have no time of day, so the hours of {' and '.join(counted)} count back "
        "from the midnight before, and are up to a day too few. A cancellation on the day passes "
        "for a no-show. Give bookings.columns.departure as a timestamp."
    ]


def _standard_columns(config: Config, found: frozenset[str], sizes: list[str]) -> dict[str, Column]:
    columns = {
        "nights": F.col("nights") if "nights" in found else F.lit(1),
        "quantity": F.col("quantity") if "quantity" in found and not sizes else F.lit(1),
        "cancel_lead": F.lit(None).cast("long"),
    }
    if "check_out" in found:
        columns["nights"] = _day_of("check_out") - _day_of("departure")
    if "lead_time" not in found:
        lead = before_departure("booked_at", config)
        columns["lead_time"] = F.when(_is_walk_in(found) & (lead < 0), 0).otherwise(lead)
    if "cancelled_at" in found:
        columns["cancel_lead"] = before_departure("cancelled_at", config)
        # A cancelled booking earns nothing, so many systems blank its price.
        columns["price"] = F.coalesce("price", F.when(F.col("cancelled_at").isNotNull(), 0.0))
    if "cancellation_fee" in found:
        columns["cancellation_fee"] = F.coalesce("cancellation_fee", F.lit(0.0))
    return columns


def _id_problems(frame: DataFrame) -> dict[str, Column]:
    if dict(frame.dtypes).get("booking_id") in (None, "bigint"):
        return {}
    given = F.col("booking_id")
    has_the_marks = given.contains("+") | given.contains(".")  # far cheaper than the pattern
    return {ROUNDED_ID: has_the_marks & given.rlike(_ROUNDED_NUMBER)}


def _problems(found: frozenset[str], sizes: list[str], is_sale: Column) -> dict[str, Column]:
    """Each reason to reject a row, and the test for it. A refund may come after departure."""
    lead, price = F.col("lead_time"), F.col("price")
    timed = "lead_time" not in found
    needed = (
        *("resource", "departure", "booked_at" if timed else "lead_time", "price"),
        *("check_out" if "check_out" in found else "nights", "quantity", *sizes),
    )
    problems = {f"{name} is missing": F.col(name).isNull() for name in needed}
    late = lead < 0
    if timed:
        after_the_hour = _on_departure_clock("booked_at") > F.col("departure")
        late |= _has_clock(F.col("departure")) & after_the_hour & ~_is_walk_in(found)
    problems |= {
        LATE: is_sale & late,
        NEGATIVE: price < 0,
        f"price is above {limits.MAX_PRICE:.0e}": price > limits.MAX_PRICE,
        "cancelled before it was booked": is_sale & (F.col("cancel_lead") > lead),
    }
    if "cancellation_fee" in found:
        is_wrong = ~F.col("cancellation_fee").between(0, limits.MAX_PRICE)
        problems[f"cancellation_fee is not from 0 to {limits.MAX_PRICE:.0e}"] = is_wrong
    if "check_out" in found:
        problems["check_out is not after the first night"] = F.col("nights") < 1
    for name, (low, high) in _RANGES.items():
        value = F.abs(name) if name == "lead_time" else F.col(name)
        outside = ~value.between(low, high) | (value % 1 != 0)
        problems[f"{name} is not a whole number from {low} to {high:,}"] = outside
    if sizes:
        empty = reduce(Column.__and__, (F.col(name) == 0 for name in sizes))
        negative = reduce(Column.__or__, (F.col(name) < 0 for name in sizes))
        problems[f"{' or '.join(sizes)} is zero or negative"] = empty | negative
    return problems | capacity_problems(found, whole=not sizes)


def _first(problems: Mapping[str, Column]) -> Column:
    return F.coalesce(F.col(PROBLEM), *(F.when(test, text) for text, test in problems.items()))


def _is_walk_in(found: frozenset[str]) -> Column:
    """Whether a stay was booked during its first day or night. A train has left by then."""
    if not found & {"nights", "check_out"}:
        return F.lit(False)
    booked = _on_departure_clock("booked_at")
    after_midnight = booked - (_day_of("departure") + 1) * times.DAY
    # A date with no time of day reads as midnight, and so says nothing of the hour.
    is_that_night = _has_clock(booked) & (after_midnight < _NIGHT_ENDS)
    return (after_midnight < 0) | is_that_night


def _has_clock(moment: Column) -> Column:
    return F.pmod(moment, times.DAY) != 0


def _day_of(name: str) -> Column:
    return F.floor(F.col(name) / times.DAY)


def _on_departure_clock(name: str) -> Column:
    shift = F.coalesce(F.col("departure_offset") - F.col(f"{name}_offset"), F.lit(0))
    return F.col(name) + shift


def before_departure(name: str, config: Config) -> Column:
    """The lead time of a parsed time field, in the config's unit."""
    moment = _on_departure_clock(name)
    if config.time_unit == "hour":
        return F.floor((F.col("departure") - moment) / 3600)
    return _day_of("departure") - F.floor(moment / times.DAY)
