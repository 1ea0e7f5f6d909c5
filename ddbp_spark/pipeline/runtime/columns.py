"""Column expressions that many stages share."""

from collections.abc import Collection

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

_USUAL_BUCKETS = 50


def with_columns(frame: DataFrame, columns: dict[str, Column]) -> DataFrame:
    """`withColumns`, which Spark Connect refuses when there are none."""
    return frame.withColumns(columns) if columns else frame


def as_new_columns(frame: DataFrame) -> DataFrame:
    """Spark refuses to cogroup two frames that inherit a column from a common source."""
    return frame.toDF(*frame.columns)


def day_number() -> Column:
    """The departure date, in days since 1970."""
    return F.unix_date("departure")


def lead_time_from(start: Column) -> Column:
    """From the start of a date to that of the row's departure, in the row's `time_unit`."""
    per_day = F.when(F.col("time_unit") == "hour", 24).otherwise(1)
    return F.datediff("departure", start) * per_day


def recency_weight(day: Column, last_day: int, half_life_days: float | None) -> Column:
    """1 on `last_day`, and half as much for each half-life before it. Days count from 1970."""
    return F.pow(0.5, (F.lit(last_day) - day) / half_life_days) if half_life_days else F.lit(1.0)


def departure_key() -> Column:
    """One number for a resource and date: far cheaper to shuffle and to hand to Python."""
    return F.xxhash64("resource", "departure")


def day_in(days: Collection[int]) -> Column:
    """Whether the column `day` is one of `days`. It is SQL: `isin` calls the JVM for each value."""
    return F.expr(day_in_sql(days))


def day_in_sql(days: Collection[int]) -> str:
    return f"day IN ({', '.join(map(str, sorted(days)))})" if days else "false"


def departure_in(days: Collection[int]) -> Column:
    """Whether the column `departure` is one of `days`, in a form by which Delta skips files."""
    return F.expr(departure_in_sql(days))


def departure_in_sql(days: Collection[int]) -> str:
    return f"departure IN ({', '.join(map(sql_date, sorted(days)))})" if days else "false"


def sql_date(day: int) -> str:
    """A day since 1970 as a SQL literal."""
    return f"DATE '{np.datetime64(day, 'D')}'"


def array_length() -> Column:
    """About how long a row's array of prices can be: its capacity, or for cargo its buckets."""
    return F.when(F.col("dimension") == "units", F.col("capacity")).otherwise(_USUAL_BUCKETS)


def cargo_edges() -> Column:
    """`bucket_edges` for a UDF: empty in place of NULL, since Spark takes quadratic time to put
    a run of NULL arrays into Arrow."""
    return F.coalesce("bucket_edges", F.array().cast("array<double>"))
