"""Puts tonight's departures beside the last accepted run's, and has `guards.feed` judge them."""

from dataclasses import asdict, fields, replace
from functools import partial

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.guards import Guards
from ddbp_spark.config.main_job import Config
from ddbp_spark.guards.feed import check_feed
from ddbp_spark.guards.findings import Finding
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.runtime.parts import partition_count
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.stages.leave_out import AFTER_EXPORT, BEFORE_FIRST_SALE, is_excluded
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.history import History

_DEPARTURES_PER_BUCKET = 100_000
_TOTALS = ("bookings", "sold", "cancelled", "revenue")
_FINDING = [each.name for each in fields(Finding)]


def guard_feed(job: Context, history: History) -> None:
    """Hold the resources whose feed looks broken."""
    history.describe(job.result, job.config)
    with progress.stage("Checking the feed"):
        job.holds.add(*judge_feed(history, job.config, job.cache))


def judge_feed(history: History, config: Config, cache: Cache) -> tuple[list[Finding], set[str]]:
    """The findings, and all the resources that tonight's feed or the accepted one has."""
    as_of = int(day_numbers([config.as_of])[0])
    sides = cache.keep_flat(_side_by_side(history, config))
    presence = sides.groupBy("resource").agg(F.count_distinct("is_tonight").alias("sides"))
    resources = {row.resource: row.sides for row in presence.collect()}

    size = sum(row.listed for row in history.resources)
    buckets = partition_count(sides.sparkSession, size, _DEPARTURES_PER_BUCKET)
    bucketed = sides.withColumn("bucket", F.pmod(F.xxhash64("resource"), F.lit(buckets)))
    judge = partial(_judge_bucket, as_of=as_of, limits=config.guards)
    found = (
        bucketed.repartition(buckets, "bucket")
        .groupBy("bucket")
        .applyInPandas(lambda rows: judge(rows), ", ".join(f"`{name}` string" for name in _FINDING))
    )
    findings = [Finding(*row) for row in sorted(found.collect())]

    # A fault can be too faint to show in any one resource, and plain in their sum.
    on_one_side = {name for name, sides_with_it in resources.items() if sides_with_it == 1}
    apart = on_one_side | {str(each.resource) for each in findings}
    if len(resources) - len(apart) > 1:
        total = _total(Scope().holding(apart).inside(sides), as_of)
        findings += [replace(each, resource=None) for each in _judge(total, as_of, config.guards)]
    return findings, set(resources)


def _side_by_side(history: History, config: Config) -> DataFrame:
    """A row per departure and side, for the departures that can be compared."""
    sides = _side(history.departures, True, F.lit(None).cast("int"), F.lit(False))
    if accepted := history.accepted:
        as_of = F.coalesce("next_day", F.lit(accepted.last_day + 1))
        reprorated = F.coalesce(F.col("proration") != config.proration, F.lit(False))
        sides = sides.unionByName(_side(accepted.departures, False, as_of, reprorated))

    left_out, day, window = F.col("left_out"), F.col("day"), history.window
    # A date before a resource's first sale is no date of its own on that side. The other side's
    # sales on it were lost, or have been added.
    sides = sides.where(~left_out.eqNullSafe(BEFORE_FIRST_SALE) & ~is_excluded(config))
    # A date that came after the last run's export was still on sale in it, and is new tonight.
    is_partial = left_out.isNotNull() & (F.col("is_tonight") | (left_out != AFTER_EXPORT))
    is_partial |= day.between(window.dropped.start, window.dropped.stop - 1)
    if window.coverage.last_whole is not None:
        is_partial |= day > window.coverage.last_whole
    on_either_side = F.max(is_partial).over(Window.partitionBy("resource", "day"))
    comparable = sides.withColumn("is_partial", on_either_side).where(~F.col("is_partial"))
    return comparable.drop("departure", "left_out", "is_partial")


def _side(departures: DataFrame, is_tonight: bool, as_of: Column, reprorated: Column) -> DataFrame:
    return departures.select(
        *("resource", "departure", "left_out"),
        day_number().alias("day"),
        *(F.col(name).cast("double") for name in _TOTALS),
        F.coalesce("doubled", F.lit(False)).alias("doubled"),
        F.lit(is_tonight).alias("is_tonight"),
        as_of.alias("as_of"),
        reprorated.alias("reprorated"),
    )


def _total(sides: DataFrame, tonight: int) -> pd.DataFrame:
    """The resources summed by day, as if they were one, without the changes that each may have."""
    day, is_tonight, has_sales = F.col("day"), F.col("is_tonight"), F.col("sold") > 0
    own = sides.groupBy("resource").agg(
        F.max("as_of").alias("own_as_of"),
        F.min(F.when(~is_tonight, day)).alias("first_accepted"),
        F.max(F.when(is_tonight & has_sales, day)).alias("last_tonight"),
        F.max(F.when(~is_tonight & has_sales, day)).alias("last_accepted"),
    )
    as_of = own.select(F.max("own_as_of")).collect()[0][0]
    is_backfill = day < F.col("first_accepted")
    # Dates that are settled for the others are new for a resource that was held.
    is_out_of_step = day.between(F.col("own_as_of"), as_of - 1)
    # A route that was called off had a future, and has none tonight.
    is_called_off = (F.col("last_accepted") >= tonight) & (F.col("last_tonight") < tonight)
    is_lost_future = (day >= as_of) & F.coalesce(is_called_off, F.lit(False))
    rows = sides.join(F.broadcast(own), "resource")
    rows = rows.where(~(is_backfill | is_out_of_step | is_lost_future))
    # An amount that is unknown for one resource is unknown for the sum.
    sums = (F.when(F.count(n) == F.count("*"), F.sum(n)).alias(n) for n in _TOTALS)
    by_day = rows.groupBy("is_tonight", "day").agg(*sums, F.max("reprorated").alias("reprorated"))
    return by_day.toArrow().to_pandas().assign(resource="", doubled=False, as_of=as_of)


def _judge_bucket(rows: pd.DataFrame, as_of: int, limits: Guards) -> pd.DataFrame:
    return pd.DataFrame([asdict(each) for each in _judge(rows, as_of, limits)], columns=_FINDING)


def _judge(rows: pd.DataFrame, as_of: int, limits: Guards) -> list[Finding]:
    rows = rows.sort_values(["resource", "day"])
    findings = []
    for reprorated, own in rows.groupby(rows.groupby("resource")["reprorated"].transform("any")):
        tonight = own[own["is_tonight"]].drop(columns="as_of")
        before = own[~own["is_tonight"]].astype({"as_of": int})
        findings += check_feed(tonight, before, as_of, limits, compare_fares=not reprorated)
    return findings
