"""The order of a backtest."""

import datetime as dt
from collections.abc import Mapping

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.backtest.scoring import Learnt, score
from ddbp_spark.errors import a_few, redact
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.commands.backtest.expected import expected_demand
from ddbp_spark.pipeline.commands.backtest.groups import Networks, ReplayGroups
from ddbp_spark.pipeline.commands.backtest.learning import train, tune_fixed_shares
from ddbp_spark.pipeline.commands.backtest.legs import before, legs_with_spans, spans_of, to_replay
from ddbp_spark.pipeline.commands.backtest.scores import DENIALS, SUMS, scores_of, with_revenue
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.stages.departures import by_dimension, scaled, with_covariates_as_json
from ddbp_spark.pipeline.steps.allowing import check_allowance
from ddbp_spark.pipeline.steps.bookings import Bookings
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.demand import past_demand
from ddbp_spark.pipeline.steps.history import history_of, read_history
from ddbp_spark.pipeline.steps.reporting import deliver
from ddbp_spark.report.backtest import backtest_report
from ddbp_spark.results import BacktestResult

BACKTEST = "backtest"
_OUTCOMES = "resource string, policy string, proven boolean, " + (
    ", ".join(f"{name} double" for name in SUMS)
)


def backtest(job: Context) -> BacktestResult:
    """Neither the live tables nor the registered model is touched."""
    config, cache = job.config, job.cache
    cutoff, scale = config.backtest.cutoff or config.as_of, config.backtest.capacity_scale
    cutoff_day = int(day_numbers([cutoff])[0])
    at_cutoff = ChangePlan(config.model_copy(update={"as_of": cutoff}))
    history = read_history(job.spark, at_cutoff, job.schedule, cache)
    demand = past_demand(history, at_cutoff.config, cache, Scope(), capacity_scale=scale)

    legs = cache.keep(legs_with_spans(history.bookings, config))
    replayed, own_notes = to_replay(legs, cutoff, config)
    notes = history.notes + demand.notes + own_notes
    spans, networks = spans_of(replayed), Networks(legs)
    departures = _departures_between(cutoff_day, int(spans["last"].max()), history.bookings, job)
    with progress.stage("Training"):
        model, shares = train(history, demand, at_cutoff, cache, notes.append), None
    if model.allowance and model.allowance.overbooking:
        resources = [row[0] for row in departures.select("resource").distinct().collect()]
        notes += check_allowance(model, config, resources)
        with progress.stage("Tuning a fixed allowance"):
            past = before(legs, cutoff_day)
            shares = tune_fixed_shares(
                past, demand.departures, networks, model.allowance, resources
            )
        notes += _notes_on(shares)
    with progress.stage("Replaying"):
        expected = expected_demand(legs, spans["first"].to_numpy(), sorted(demand.work), cutoff_day)
        requests = replayed.unionByName(expected, allowMissingColumns=True)
        learnt = Learnt(cutoff_day, model, shares)
        totals = _replay(requests, departures, ReplayGroups(networks, spans), learnt)
    if not totals["proven"].all():
        notes.append("HiGHS ran out of time, so hindsight is the best that it found, not the best.")

    scores = scores_of(with_revenue(totals, model.allowance))
    scores = scores.assign(cutoff=cutoff, capacity_scale=scale)
    if not config.allows_for_cancellations:
        scores = scores.drop(columns=DENIALS)
    table = pa.Table.from_pandas(scores, preserve_index=False)
    job.tables.write(BACKTEST, job.spark.createDataFrame(table).coalesce(1))
    location = redact(job.tables.location(BACKTEST))
    result = BacktestResult(scores, history.bookings.counts, location, notes)
    tracker, run_id = (job.registry, job.run_id) if job.opening_registry else (None, None)
    result.report = deliver(backtest_report(result), "backtest.html", config, tracker, run_id)
    return result


def _departures_between(first: int, last: int, bookings: Bookings, job: Context) -> DataFrame:
    """A row per departure and dimension on those days, on the backtest's share of its capacity."""
    day_after = dt.date(1970, 1, 1) + dt.timedelta(last + 1)
    config = job.config.model_copy(update={"as_of": day_after})
    listed = history_of(bookings, job.schedule, config, job.cache).departures
    listed = listed.where(day_number().between(first, last))
    listed = scaled(listed, config.backtest.capacity_scale, bookings.dimensions)
    return by_dimension(with_covariates_as_json(listed, config), bookings.dimensions).select(
        "resource", day_number().alias("day"), "dimension", "capacity", "covariates"
    )


def _notes_on(shares: Mapping[str, float]) -> list[str]:
    each = [f"{name} by {share:.1%}" for name, share in sorted(shares.items())]
    return [f"Tuned on the history, fixed_overbooking overbooks {a_few(each)}."] if each else []


def _replay(
    requests: DataFrame, departures: DataFrame, groups: ReplayGroups, learnt: Learnt
) -> pd.DataFrame:
    """SUMS by resource and policy."""

    def score_group(own_requests: pd.DataFrame, own_departures: pd.DataFrame) -> pd.DataFrame:
        return score(own_requests, own_departures, learnt)

    scored = groups.apply(score_group, requests, departures, _OUTCOMES)
    sums = (F.sum(name).alias(name) for name in SUMS)
    totals = scored.groupBy("resource", "policy").agg(*sums, F.min("proven").alias("proven"))
    return totals.toArrow().to_pandas()
