"""The order of a backtest, and its table of scores."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.backtest.scoring import POLICIES, score
from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError, redact
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.commands.backtest.expected import expected_demand
from ddbp_spark.pipeline.commands.backtest.groups import ReplayGroups
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.session import Cache, cores
from ddbp_spark.pipeline.sources.columns import in_scope
from ddbp_spark.pipeline.stages.departures import by_dimension, scaled, with_covariates_as_json
from ddbp_spark.pipeline.stages.observe import observe
from ddbp_spark.pipeline.steps.bookings import Bookings
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.demand import PastDemand, past_demand
from ddbp_spark.pipeline.steps.fitting import fit_model, pool_observations
from ddbp_spark.pipeline.steps.history import history_of, read_history
from ddbp_spark.pipeline.steps.reporting import deliver
from ddbp_spark.report.backtest import backtest_report
from ddbp_spark.results import BacktestResult

BACKTEST = "backtest"
_SCORES = (
    "resource string, revenue double, sold double, capacity double, policy string, proven boolean"
)


def backtest(job: Context) -> BacktestResult:
    """Neither the live tables nor the registered model is touched."""
    config, cache = job.config, job.cache
    cutoff, scale = config.backtest.cutoff or config.as_of, config.backtest.capacity_scale
    at_cutoff = ChangePlan(config.model_copy(update={"as_of": cutoff}))
    history = read_history(job.spark, at_cutoff, job.schedule, cache)
    demand = past_demand(history, at_cutoff.config, cache, Scope(), capacity_scale=scale)

    legs = cache.keep(_legs_with_spans(history.bookings, config))
    replayed = _starting_between(legs, cutoff, config.as_of)
    spans = _spans(replayed, cutoff)
    with progress.stage("Training"):
        model = _train(demand, at_cutoff, cache)
    with progress.stage("Replaying"):
        cutoff_day = int(day_numbers([cutoff])[0])
        expected = expected_demand(legs, spans["first"].to_numpy(), sorted(demand.work), cutoff_day)
        requests = replayed.unionByName(expected, allowMissingColumns=True)
        departures = _departures_until(int(spans["last"].max()), history.bookings, job)
        totals = _replay(requests, departures, ReplayGroups(legs, spans), model)

    scores = _with_shares(totals).assign(cutoff=cutoff, capacity_scale=scale)
    table = pa.Table.from_pandas(scores, preserve_index=False)
    job.tables.write(BACKTEST, job.spark.createDataFrame(table).coalesce(1))
    notes = history.notes + demand.notes
    if not totals["proven"].all():
        notes.append("HiGHS ran out of time, so hindsight is the best that it found, not the best.")
    location = redact(job.tables.location(BACKTEST))
    result = BacktestResult(scores, history.bookings.counts, location, notes)
    tracker, run_id = (job.registry, job.run_id) if job.opening_registry else (None, None)
    result.report = deliver(backtest_report(result), "backtest.html", config, tracker, run_id)
    return result


def _legs_with_spans(bookings: Bookings, config: Config) -> DataFrame:
    """Every leg, with the `first` and the `last` day of its booking."""
    legs = in_scope(bookings.all_legs(), config).withColumn("day", day_number())
    booking = Window.partitionBy("booking")
    sizes = [name for name in bookings.dimensions if name != "units"]
    return legs.select(
        "booking",
        F.min("day").over(booking).alias("first"),
        F.max("day").over(booking).alias("last"),
        *("resource", "day", "lead_time", "cancel_lead", "price", "quantity", *sizes),
    )


def _starting_between(legs: DataFrame, cutoff: dt.date, as_of: dt.date) -> DataFrame:
    """The legs of bookings that start from the cut-off on, and before a later `as_of`."""
    first_day, end_day = day_numbers([cutoff, as_of]).tolist()
    later = legs.where(F.col("first") >= first_day)
    return later.where(F.col("first") < end_day) if as_of > cutoff else later


def _spans(replayed: DataFrame, cutoff: dt.date) -> pd.DataFrame:
    """For each `first` day, the `last` that its bookings reach, and their number of `legs`."""
    by_first = replayed.groupBy("first").agg(
        F.max("last").alias("last"), F.count("*").alias("legs")
    )
    spans = by_first.toArrow().to_pandas()
    if spans.empty:
        raise DataError(
            f"No booking starts from {cutoff} on. Set backtest.cutoff to an earlier date."
        )
    return spans


def _train(demand: PastDemand, plan: ChangePlan, cache: Cache) -> Estimator:
    departures = plan.observations(
        demand.departures, demand.work, demand.recipe, Scope(), cache
    ).departures
    observations = observe(demand.on(demand.work), departures, demand.recipe, demand.work)
    pooled = pool_observations(cache.keep(observations), plan, cache)
    return fit_model(pooled, plan.config, None).estimator


def _departures_until(last_day: int, bookings: Bookings, job: Context) -> DataFrame:
    """A row per departure and dimension, on the backtest's share of its capacity."""
    day_after = dt.date(1970, 1, 1) + dt.timedelta(last_day + 1)
    config = job.config.model_copy(update={"as_of": day_after})
    listed = history_of(bookings, job.schedule, config, job.cache).departures
    listed = scaled(listed, config.backtest.capacity_scale, bookings.dimensions)
    return by_dimension(with_covariates_as_json(listed, config), bookings.dimensions).select(
        "resource", day_number().alias("day"), "dimension", "capacity", "covariates"
    )


def _replay(
    requests: DataFrame, departures: DataFrame, groups: ReplayGroups, model: Estimator
) -> pd.DataFrame:
    """Revenue, units sold and capacity by resource and policy."""

    def score_group(own_requests: pd.DataFrame, own_departures: pd.DataFrame) -> pd.DataFrame:
        if own_requests.empty or own_departures.empty:
            return pd.DataFrame()
        return score(own_requests, own_departures, model)

    partitions = min(groups.count, 4 * cores(requests.sparkSession))
    requests = groups.label(requests, "first", "group").repartition(partitions, "group")
    departures = as_new_columns(groups.label(departures, "day", "of_group"))
    departures = departures.repartition(partitions, "of_group")
    paired = requests.groupBy("group").cogroup(departures.groupBy("of_group"))
    scored = paired.applyInPandas(score_group, _SCORES)
    sums = (F.sum(name).alias(name) for name in ("revenue", "sold", "capacity"))
    totals = scored.groupBy("resource", "policy").agg(*sums, F.min("proven").alias("proven"))
    return totals.toArrow().to_pandas()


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
