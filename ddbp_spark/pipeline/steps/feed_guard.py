"""Puts tonight's departures beside the last accepted run's, and has `guards.feed` judge them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from functools import partial

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row, Window
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.guards import Guards
from ddbp_spark.config.main_job import Config
from ddbp_spark.config.predecessors import first_names
from ddbp_spark.guards import renames
from ddbp_spark.guards.feed import check_feed
from ddbp_spark.guards.findings import Finding
from ddbp_spark.guards.tallies import WholeExport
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
    resources = _overview(sides, as_of)
    exported = min(max((int(row.last_booked or 0) for row in resources), default=0), as_of - 1)
    whole = WholeExport(
        had_future=any(row.had_future for row in resources),
        has_future=any(row.has_future for row in resources),
        last_accepted=max((int(row.last_accepted or 0) for row in resources), default=0),
    )
    judge = partial(_judge, as_of=as_of, exported=exported, whole=whole, limits=config.guards)

    size = sum(row.listed for row in history.resources)
    buckets = partition_count(sides.sparkSession, size, _DEPARTURES_PER_BUCKET)
    findings = _judge_each(sides, judge, buckets)

    lines = first_names(config.predecessors)
    if lines:
        sides = _by_line(sides, lines)
    if any(renames.may_explain(each, config.predecessors) for each in findings):
        of_lines = _judge_each(Scope(sorted(set(lines.values()))).inside(sides), judge, buckets)
        findings = renames.unexplained(findings, of_lines, config.predecessors)

    # A fault can be too faint to show in any one resource, and plain in their sum.
    sides_of = defaultdict(set)
    for row in resources:
        sides_of[lines.get(row.resource, row.resource)].update(row.sides)
    apart = {name for name, own in sides_of.items() if len(own) == 1}
    apart |= {lines.get(name, name) for name in (str(each.resource) for each in findings)}
    if len(sides_of) - len(apart) > 1:
        total = _total(Scope().holding(apart).inside(sides), as_of)
        findings += [replace(each, resource=None) for each in judge(total)]
    return findings, {row.resource for row in resources}


def _overview(sides: DataFrame, as_of: int) -> list[Row]:
    """For each resource: the `sides` that it is on, and on each how far its bookings reach."""
    is_tonight, last_booked = F.col("is_tonight"), F.col("last_booked")
    is_booked = (F.col("sold") > 0) | (F.col("cancelled") > 0)
    # Tonight's rows have no as_of of their own, and `least` passes over a NULL.
    is_ahead = is_booked & (F.col("day") >= F.least("as_of", F.lit(as_of)))
    overview = sides.groupBy("resource").agg(
        F.collect_set("is_tonight").alias("sides"),
        F.max(F.when(is_tonight, last_booked)).alias("last_booked"),
        F.max(F.when(~is_tonight, last_booked)).alias("last_accepted"),
        F.max(is_tonight & is_ahead).alias("has_future"),
        F.max(~is_tonight & is_ahead).alias("had_future"),
    )
    return overview.collect()


def _judge_each(
    sides: DataFrame, judge: Callable[[pd.DataFrame], list[Finding]], buckets: int
) -> list[Finding]:
    bucketed = sides.withColumn("bucket", F.pmod(F.xxhash64("resource"), F.lit(buckets)))
    grouped = bucketed.repartition(buckets, "bucket").groupBy("bucket")
    schema = ", ".join(f"`{name}` string" for name in _FINDING)
    found = grouped.applyInPandas(lambda rows: _as_frame(judge(rows)), schema)
    return [Finding(*row) for row in sorted(found.collect())]


def _by_line(sides: DataFrame, lines: dict[str, str]) -> DataFrame:
    """The sides with all the names of a renamed resource summed, under its first."""
    table = pa.table({"resource": [*lines], "line": [*lines.values()]})
    named = sides.join(F.broadcast(sides.sparkSession.createDataFrame(table)), "resource", "left")
    rows = named.withColumn("resource", F.coalesce("line", "resource"))
    summed = rows.groupBy("resource", "is_tonight", "day").agg(
        *_sums(), F.min("doubled").alias("doubled"), F.max("as_of").alias("as_of")
    )
    return summed.withColumn("as_of", F.max("as_of").over(Window.partitionBy("resource")))


def _sums() -> list[Column]:
    """Aggregates that make one departure of several."""
    # An amount that is unknown for one resource is unknown for the sum.
    sums = [F.when(F.count(n) == F.count("*"), F.sum(n)).alias(n) for n in _TOTALS]
    extremes = [F.max(name).alias(name) for name in ("reprorated", "last_booked")]
    return [*sums, *extremes, F.min("lowest_price").alias("lowest_price")]


def _side_by_side(history: History, config: Config) -> DataFrame:
    """A row per departure and side, for the departures that can be compared."""
    unknown = F.lit(None).cast("int")
    tonight = {"is_tonight": F.lit(True), "as_of": unknown, "reprorated": F.lit(False)}
    sides = _side(history.departures.withColumns(tonight), config)
    if accepted := history.accepted:
        then = {
            "is_tonight": F.lit(False),
            "as_of": F.coalesce("next_day", F.lit(accepted.last_day + 1)),
            "reprorated": F.coalesce(F.col("proration") != config.proration, F.lit(False)),
            "lowest_price": unknown,
        }
        sides = sides.unionByName(_side(accepted.departures.withColumns(then), config))

    left_out, day, window = F.col("left_out"), F.col("day"), history.window
    # A date before a resource's first sale is no date on that side. The other side's sales on it
    # were lost, or have been added.
    sides = sides.where(~left_out.eqNullSafe(BEFORE_FIRST_SALE) & ~is_excluded(config))
    # A date that came after the last run's export was still on sale in it, and is new tonight.
    was_on_sale = ~F.col("is_tonight") & left_out.eqNullSafe(AFTER_EXPORT)
    is_partial = left_out.isNotNull() & ~was_on_sale
    has_left_the_source = day.between(window.dropped.start, window.dropped.stop - 1)
    is_stale = (
        F.lit(False) if window.coverage.last_whole is None else day > window.coverage.last_whole
    )
    on_either_side = Window.partitionBy("resource", "day")
    unfit = F.max(is_partial | has_left_the_source | is_stale).over(on_either_side)
    comparable = sides.withColumn("unfit", unfit).where(~F.col("unfit"))
    return comparable.drop("departure", "left_out", "unfit")


def _side(departures: DataFrame, config: Config) -> DataFrame:
    """The columns that `check_feed` takes, and those that tell which rows it gets."""
    lead_days = F.floor(F.col("last_booking_lead_time") / config.units_per_day)
    return departures.select(
        *("resource", "departure", "left_out", "is_tonight", "as_of", "reprorated"),
        day_number().alias("day"),
        *(F.col(name).cast("double") for name in (*_TOTALS, "lowest_price")),
        (day_number() - lead_days).cast("double").alias("last_booked"),
        F.coalesce("doubled", F.lit(False)).alias("doubled"),
    )


def _total(sides: DataFrame, as_of: int) -> pd.DataFrame:
    """The resources summed by day, as if they were one, without the changes that each may have."""
    day, is_tonight, has_sales = F.col("day"), F.col("is_tonight"), F.col("sold") > 0
    own = sides.groupBy("resource").agg(
        F.max("as_of").alias("own_as_of"),
        F.min(F.when(~is_tonight, day)).alias("first_accepted"),
        F.max(F.when(is_tonight & has_sales, day)).alias("last_tonight"),
        F.max(F.when(~is_tonight & has_sales, day)).alias("last_accepted"),
    )
    accepted_as_of, last_sale = own.select(F.max("own_as_of"), F.max("last_tonight")).collect()[0]
    if last_sale is not None and last_sale >= accepted_as_of:
        # A route that has ended would make the others' new dates look thin.
        own = own.where(F.col("last_tonight") >= accepted_as_of)
    is_backfill = day < F.col("first_accepted")
    # Dates that are settled for the others are new for a resource that was held.
    is_out_of_step = day.between(F.col("own_as_of"), accepted_as_of - 1)
    # A route that was called off had a future, and has none now.
    is_called_off = (F.col("last_accepted") >= as_of) & (F.col("last_tonight") < as_of)
    is_lost_future = (day >= accepted_as_of) & F.coalesce(is_called_off, F.lit(False))
    rows = sides.join(F.broadcast(own), "resource")
    rows = rows.where(~(is_backfill | is_out_of_step | is_lost_future))
    by_day = rows.groupBy("is_tonight", "day").agg(*_sums())
    return by_day.toArrow().to_pandas().assign(resource="", doubled=False, as_of=accepted_as_of)


def _as_frame(findings: list[Finding]) -> pd.DataFrame:
    return pd.DataFrame([asdict(each) for each in findings], columns=_FINDING)


def _judge(
    rows: pd.DataFrame, as_of: int, exported: int, whole: WholeExport, limits: Guards
) -> list[Finding]:
    rows = rows.sort_values(["resource", "day"])
    findings = []
    for reprorated, own in rows.groupby(rows.groupby("resource")["reprorated"].transform("any")):
        tonight = own[own["is_tonight"]].drop(columns="as_of")
        before = own[~own["is_tonight"]].astype({"as_of": int})
        findings += check_feed(
            tonight,
            before,
            as_of,
            limits,
            compare_fares=not reprorated,
            exported=exported,
            whole=whole,
        )
    return findings
