"""Gathers what a run's report shows. Spark does the summing, so it is small at any scale."""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.runtime.scope import departure_between
from ddbp_spark.pipeline.sources.columns import in_scope, is_past
from ddbp_spark.pipeline.stages.leave_out import is_observed
from ddbp_spark.report.run import RunData

_SHOWN_IN_DETAIL = 4
_SHOWN_IN_CALENDAR = 25
_SHOWN_MOVES = 15
_SHOWN_DEPARTURES = 120
_SEARCHED_DEPARTURES, _LEAST_DAYS = 20_000, 28


def gather_run_data(
    departures: DataFrame,
    observations: DataFrame,
    prices: DataFrame,
    earlier_prices: DataFrame | None,
    config: Config,
) -> RunData:
    """From the rows of those tables."""
    past = in_scope(departures, config)
    past = past.where(is_observed(config) if "left_out" in past.columns else is_past(config))
    resources = past.groupBy("resource").agg(
        F.count("*").alias("departures"),
        F.max(day_number()).alias("last_day"),
        F.sum("revenue").alias("revenue"),
        F.try_divide(F.sum("sold"), F.sum(F.coalesce("capacity", "volume_capacity"))).alias(
            "load_factor"
        ),
        F.avg(F.col("sold_out").cast("int")).alias("sold_out"),
        F.avg(F.when(F.col("sold_out"), F.col("last_booking_lead_time"))).alias("closed_at"),
    )
    summary = (
        resources.toArrow()
        .to_pandas()
        .sort_values(["revenue", "resource"], ascending=[False, True])
    )
    leading = summary["resource"].tolist()[:_SHOWN_IN_CALENDAR]

    # Each departure's row at its longest lead time stands for it.
    keys = ["resource", "dimension", "departure"]
    top = F.max(F.struct("lead_time", "mean_bid_price")).alias("top")
    current = prices.groupBy(*keys).agg(top).select(*keys, "top.*")
    calendar = current.where(F.col("resource").isin(leading)).toArrow().to_pandas()
    moves = None if earlier_prices is None else _largest_moves(current, earlier_prices, keys)

    # The last date has every lead time.
    shown = calendar[calendar["resource"].isin(leading[:_SHOWN_IN_DETAIL])]
    chosen = F.lit(False)
    for resource, last in shown.groupby("resource")["departure"].max().items():
        chosen |= (F.col("resource") == resource) & (F.col("departure") == F.lit(last))
    matrices = prices.where(chosen).select(*keys, "lead_time", "bid_prices", "bucket_edges")
    sample = _sample(observations, summary.head(_SHOWN_IN_DETAIL), len(summary))
    observed = sample.select(*keys, "lead_time", "prices", "bucket_edges")
    arrays = (collect_arrow(each, *keys, "lead_time").to_pandas() for each in (matrices, observed))
    return RunData(summary.drop(columns="last_day"), calendar, moves, *arrays)


def _sample(observations: DataFrame, shown: pd.DataFrame, resources: int) -> DataFrame:
    """Some of the `shown` resources' latest observations. Each date that is searched costs reading
    those of all the `resources`."""
    days = max(_SEARCHED_DEPARTURES // max(resources, 1), _LEAST_DAYS)
    last = max(shown["last_day"], default=0)
    step = min(max(shown["departures"], default=0), days) // _SHOWN_DEPARTURES + 1
    return observations.where(departure_between(range(last - days, last + 1))).where(
        F.col("resource").isin(shown["resource"].tolist())
        & (F.pmod(F.xxhash64("departure"), F.lit(step)) == 0)
    )


def _largest_moves(current: DataFrame, earlier: DataFrame, keys: list[str]) -> pd.DataFrame:
    before = earlier.select(*keys, "lead_time", F.col("mean_bid_price").alias("before"))
    both = current.withColumnRenamed("mean_bid_price", "now").join(
        before, [*keys, "lead_time"], "inner"
    )
    change = F.col("now") - F.col("before")
    # One line for each resource, or a single one would fill the list.
    largest = F.max(F.struct(F.abs(change).alias("size"), "departure", "before", "now")).alias(
        "move"
    )
    moves = both.where(change != 0).groupBy("resource", "dimension").agg(largest)
    return (
        moves.select("resource", "dimension", "move.*")
        .orderBy(F.desc("size"))
        .limit(_SHOWN_MOVES)
        .toArrow()
        .to_pandas()
    )
