"""Sets the live prices beside the earlier ones and the history, for the morning's report."""

import datetime as dt
import math
from functools import partial

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from ddbp_spark.config.main_job import Config
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.runtime.columns import day_number, lead_time_from
from ddbp_spark.pipeline.runtime.parts import cogrouped, partition_count
from ddbp_spark.pipeline.sources.columns import in_scope, is_past
from ddbp_spark.pipeline.stages.departures import with_later_columns
from ddbp_spark.pipeline.stages.inherit import with_inherited
from ddbp_spark.pipeline.stages.leave_out import is_excluded
from ddbp_spark.prices.formats import CURVE_DAYS
from ddbp_spark.report.series import HISTORY, SCHEMA, review_series
from ddbp_spark.report.sheets import Budget
from ddbp_spark.review.curves import ARRAYS, STATE
from ddbp_spark.review.likes import LOOK_BACK_DAYS

_DEPARTURES_PER_BUCKET, _DEPARTURES_PER_PARTITION = 5_000, 100_000


def review(
    live: DataFrame,
    earlier: DataFrame | None,
    departures: DataFrame,
    size: int,
    budget: Budget,
    config: Config,
) -> DataFrame:
    """Rows of `series.SCHEMA`, from rows of `bid_prices` and of `departures`.

    `size` is about the number of departures on sale.
    """
    prices = live.withColumn("is_live", F.lit(True))
    if earlier is not None and "held" in earlier.columns:
        before = earlier.withColumn("is_live", F.lit(False))
        prices = prices.unionByName(before, allowMissingColumns=True)
    buckets = size // _DEPARTURES_PER_BUCKET + 1
    partitions = partition_count(live.sparkSession, size, _DEPARTURES_PER_PARTITION)
    sides = _around_tonight(prices, budget, config), _history(departures, budget, config)
    pairs = cogrouped(*sides, F.xxhash64("resource"), buckets, partitions)
    work = partial(review_series, today=int(day_numbers([config.as_of])[0]), budget=budget)
    return pairs.applyInArrow(
        lambda prices, history: work(prices, history), from_arrow_schema(SCHEMA)
    )


def _around_tonight(prices: DataFrame, budget: Budget, config: Config) -> DataFrame:
    """The rows that a look-up needs from the night of their own run until tonight.

    Only the dates that can have charts keep their arrays.
    """
    on_sale = in_scope(prices, config).where(~is_past(config) & F.col("held").isNotNull())
    grid = ["is_live", "resource", "lead_time"]
    rising = Window.partitionBy(grid[:-1]).orderBy("lead_time")
    neighbours = (
        on_sale.select(grid)
        .distinct()
        .withColumns(
            {
                "shorter": F.lag("lead_time", default=-1).over(rising),
                "longer": F.lead("lead_time", default=2**31 - 1).over(rising),
            }
        )
    )
    then, tonight = lead_time_from(F.col("as_of")), lead_time_from(F.lit(config.as_of))
    is_needed = (F.col("shorter") < then) & (F.col("longer") > F.least(then, tonight))
    rows = on_sale.join(F.broadcast(neighbours), grid, "inner").where(is_needed)
    is_charted = _is_charted(budget, config)
    # Empty in place of NULL, since Spark takes quadratic time to put NULL arrays into Arrow.
    arrays = (
        F.coalesce(F.when(is_charted, F.col(name)), F.array().cast("array<double>")).alias(name)
        for name in ARRAYS
    )
    return rows.select("is_live", *STATE, "lead_time", *arrays)


def _history(departures: DataFrame, budget: Budget, config: Config) -> DataFrame:
    """The recent observed departures, and those to chart. An unknown booking curve is all NaN."""
    rows = with_later_columns(departures)
    # A held resource's latest dates are still as they were on sale.
    is_observed = F.col("left_out").isNull() & F.col("held").isNull() & ~is_excluded(config)
    is_recent = F.col("departure") >= F.lit(config.as_of - dt.timedelta(LOOK_BACK_DAYS))
    rows = with_inherited(rows.where(is_recent & (is_observed | ~is_past(config))), config)
    rows = rows.where(is_past(config) | _is_charted(budget, config))
    unknown = F.array_repeat(F.lit(math.nan).cast("float"), len(CURVE_DAYS))
    filled = {
        "booking_curve": F.coalesce("booking_curve", unknown),
        "sold_out": F.coalesce("sold_out", F.lit(False)),
    }
    return in_scope(rows, config).withColumns(filled).select(*HISTORY, day_number().alias("day"))


def _is_charted(budget: Budget, config: Config) -> Column:
    """Whether a departure on sale is near enough to have charts."""
    return F.col("departure") < F.date_add(F.lit(config.as_of), budget.charted_days)
