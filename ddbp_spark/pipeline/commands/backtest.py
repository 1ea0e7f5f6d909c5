"""Trains before a cut-off, and replays the later bookings on the executors."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ddbp_spark import progress
from ddbp_spark.backtest.scoring import POLICIES, score
from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError, redact
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.changes.observations import recipe_of
from ddbp_spark.pipeline.runtime.parts import as_new_columns, day_number
from ddbp_spark.pipeline.runtime.session import Cache, cores
from ddbp_spark.pipeline.runtime.tables import Tables
from ddbp_spark.pipeline.sources.columns import in_scope
from ddbp_spark.pipeline.stages.departures import by_dimension, list_departures
from ddbp_spark.pipeline.stages.observe import observe
from ddbp_spark.pipeline.stages.pool import pool_observations
from ddbp_spark.pipeline.steps.history import prepare_history, scaled
from ddbp_spark.pipeline.steps.training import fit_model
from ddbp_spark.results import BacktestResult

BACKTEST = "backtest"
_SCORES = (
    "resource string, revenue double, sold double, capacity double, policy string, proven boolean"
)
_RECENT_WEEKS = 8
_LEGS_PER_GROUP = 20_000


def backtest(
    spark: SparkSession, config: Config, schedule: DataFrame | None, cache: Cache
) -> BacktestResult:
    """Neither the live tables nor the registry is touched."""
    cutoff, scale = config.backtest.cutoff or config.as_of, config.backtest.capacity_scale
    end = config.as_of if config.as_of > cutoff else dt.date(2300, 1, 1)
    before = config.model_copy(update={"as_of": cutoff})
    history = prepare_history(spark, before, cache, schedule, scale)
    booked, dimensions = history.ingested.summary.booked, history.ingested.dimensions

    legs = in_scope(history.ingested.legs, config).withColumn("day", day_number())
    booking = Window.partitionBy("booking")
    legs = legs.withColumns(
        {"first": F.min("day").over(booking), "last": F.max("day").over(booking)}
    )
    sizes = [name for name in dimensions if name != "units"]
    facts = ("resource", "day", "lead_time", "cancel_lead", "price", "quantity", *sizes)
    legs = cache.keep(legs.select("booking", "first", "last", *facts))
    first_day, end_day = day_numbers([cutoff, end]).tolist()
    later = legs.where(F.col("first").between(first_day, end_day - 1))
    spans = (
        later.groupBy("first")
        .agg(F.max("last").alias("last"), F.count("*").alias("legs"))
        .toArrow()
        .to_pandas()
    )
    if spans.empty:
        raise DataError(
            f"No booking starts from {cutoff} on. Set backtest.cutoff to an earlier date."
        )

    with progress.stage("Training"):
        observations = observe(
            history.demand_on(history.work), history.past, recipe_of(config, history), history.work
        )
        fit = fit_model(pool_observations(cache.keep(observations), config.model), config, None)
    with progress.stage("Replaying"):
        until = dt.date(1970, 1, 1) + dt.timedelta(int(spans["last"].max()) + 1)
        after = config.model_copy(update={"as_of": until})
        departures = list_departures(booked, schedule, after, dimensions, cache).frame
        departures = scaled(departures, scale, dimensions).withColumn("day", day_number())
        departures = by_dimension(departures, dimensions).select(
            "resource", "day", "dimension", "capacity", "covariates"
        )
        groups = _Groups(legs, spans)
        expected = _expected(legs, spans["first"].to_numpy(), sorted(history.work), first_day)
        rows = groups.label(later.unionByName(expected, allowMissingColumns=True), "first", "group")
        count = min(groups.count, 4 * cores(spark))
        slots = as_new_columns(groups.label(departures, "day", "of_group"))
        slots = slots.repartition(count, "of_group")
        model = fit.estimator
        scores = (
            rows.repartition(count, "group").groupBy("group").cogroup(slots.groupBy("of_group"))
        )
        scored = scores.applyInPandas(
            lambda own, slots: (
                score(own, slots, model) if len(own) and len(slots) else pd.DataFrame()
            ),
            _SCORES,
        )
        sums = (F.sum(name).alias(name) for name in ("revenue", "sold", "capacity"))
        totals = (
            scored.groupBy("resource", "policy")
            .agg(*sums, F.min("proven").alias("proven"))
            .toArrow()
            .to_pandas()
        )

    table = _with_shares(totals).assign(cutoff=cutoff, capacity_scale=scale)
    tables = Tables(spark, config.output)
    tables.write(
        BACKTEST,
        spark.createDataFrame(pa.Table.from_pandas(table, preserve_index=False)).coalesce(1),
    )
    notes = list(history.notes)
    if not totals["proven"].all():
        notes.append("HiGHS ran out of time, so hindsight is the best that it found, not the best.")
    return BacktestResult(table, history.ingested.counts, redact(tables.location(BACKTEST)), notes)


class _Groups:
    """Resources and dates that no booking links are replayed apart, and in parallel."""

    def __init__(self, legs: DataFrame, spans: pd.DataFrame) -> None:
        spark = legs.sparkSession
        hub = F.min("resource").over(Window.partitionBy("booking")).alias("hub")
        links = legs.select("resource", hub).distinct().toArrow().to_pandas()
        code, names = pd.factorize(links.to_numpy().ravel(), sort=True)
        graph = coo_array((np.ones(len(links)), (code[::2], code[1::2])), (len(names), len(names)))
        networks, network = connected_components(graph, directed=False)

        spans = spans.sort_values("first")
        reached = spans["last"].cummax().shift(fill_value=-(10**9))
        # A period starts only on a date that no earlier booking reaches.
        block = (spans["legs"].cumsum() // (_LEGS_PER_GROUP * networks))[spans["first"] > reached]
        starts = spans["first"][block.drop_duplicates().index].to_numpy()
        days = np.arange(starts[0], spans["last"].max() + 1)
        periods = {"on": days, "period": np.searchsorted(starts, days, side="right")}
        self.count = networks * len(starts)
        self._networks = spark.createDataFrame(pa.table({"resource": names, "network": network}))
        self._periods = spark.createDataFrame(pa.table(periods))

    def label(self, frame: DataFrame, day: str, name: str) -> DataFrame:
        joined = frame.join(F.broadcast(self._networks), "resource", "inner")
        joined = joined.join(F.broadcast(self._periods), F.col(day) == F.col("on"), "inner")
        group = F.col("period") * 1_000_000 + F.col("network")
        return joined.withColumn(name, group).drop("on", "period", "network")


def _expected(legs: DataFrame, days: np.ndarray, history: list[int], cutoff: int) -> DataFrame:
    """The LP's demand: uncancelled bookings of comparable past dates, moved onto each date."""
    pairs = [
        {"first": source, "target": int(day), "demand": 1 / len(sources)}
        for day in days
        for sources in [list(_comparable(int(day), set(history), cutoff))]
        for source in sources
    ]
    past = legs.where((F.col("first") < cutoff) & F.col("cancel_lead").isNull())
    moves = legs.sparkSession.createDataFrame(pa.Table.from_pylist(pairs))
    moved = past.join(F.broadcast(moves), "first", "inner").where(F.col("last") < cutoff)
    return moved.withColumns(
        {
            "booking": F.xxhash64("booking", "target"),
            "day": (F.col("day") + F.col("target") - F.col("first")).cast("int"),
            "first": F.col("target").cast("int"),
        }
    ).drop("target")


def _comparable(day: int, history: set[int], cutoff: int) -> Iterator[int]:
    """The same weekday in the three weeks around a year before; or else in the latest weeks."""
    year_ago = day - 364 * ((day - cutoff) // 364 + 1)
    if year_ago in history:
        return (each for each in (year_ago - 7, year_ago, year_ago + 7) if each in history)
    latest = sorted(history, reverse=True)
    alike = [each for each in latest if (day - each) % 7 == 0]
    return iter((alike or latest)[:_RECENT_WEEKS])


def _with_shares(totals: pd.DataFrame) -> pd.DataFrame:
    """Add the network's total, as a null resource, and each row's share of the gap."""
    sums = ["revenue", "sold", "capacity"]
    whole = totals.groupby("policy")[sums].sum().reset_index()
    frames = []
    for resource, rows in [(None, whole), *totals.groupby("resource")]:
        rows = rows.set_index("policy").loc[list(POLICIES)]
        least, most = rows["revenue"].iloc[[0, -1]]
        gap = most - least if most - least > 1e-9 * most else np.nan
        columns = {
            "resource": resource,
            "policy": POLICIES,
            "revenue": rows["revenue"].to_numpy(),
            "load_factor": (rows["sold"] / rows["capacity"]).to_numpy(),
            "gap_captured": (rows["revenue"].to_numpy() - least) / gap,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
