"""The order of a backtest."""

from functools import reduce

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.backtest.scoring import score
from ddbp_spark.errors import redact
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.commands.backtest.groups import Networks, ReplayGroups
from ddbp_spark.pipeline.commands.backtest.known import read_once
from ddbp_spark.pipeline.commands.backtest.legs import date_of, legs_with_spans, spans_of, to_replay
from ddbp_spark.pipeline.commands.backtest.present import notes_on_recording, with_present_prices
from ddbp_spark.pipeline.commands.backtest.rounds import Rounds
from ddbp_spark.pipeline.commands.backtest.scores import (
    DENIALS,
    SUMS,
    interval_notes,
    scores_of,
    with_revenue,
)
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.stages.departures import by_dimension, scaled, with_covariates_as_json
from ddbp_spark.pipeline.steps.bookings import Bookings
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.history import history_of
from ddbp_spark.pipeline.steps.reporting import deliver
from ddbp_spark.report.backtest import backtest_report
from ddbp_spark.results import BacktestResult

BACKTEST = "backtest"
_OUTCOMES = "resource string, week int, policy string, proven boolean, " + (
    ", ".join(f"{name} double" for name in SUMS)
)


def backtest(job: Context) -> BacktestResult:
    """Neither the live tables nor the registered model is touched."""
    config, cache = job.config, job.cache
    cutoff, scale = config.backtest.cutoff or config.as_of, config.backtest.capacity_scale
    cutoff_day = int(day_numbers([cutoff])[0])
    bookings = read_once(job, config.model_copy(update={"as_of": cutoff}))

    legs = cache.keep_flat(legs_with_spans(bookings, config))
    replayed, notes = to_replay(legs, cutoff, config)
    spans, days = spans_of(replayed), _training_days(replayed, cutoff_day, job)
    replayed, on_the_log = with_present_prices(replayed, cutoff_day, bookings.dimensions, job)
    departures = _departures_of(spans, cutoff_day, bookings, job)
    rounds = Rounds(job, bookings, departures, Networks(legs, config.predecessors))
    for day in days:
        rounds.learn(day)
    notes = rounds.notes + notes + on_the_log + notes_on_recording(job)
    if len(days) > 1:
        notes.append(
            f"The policies learnt {len(days)} times, last on {date_of(days[-1])}: each time from "
            "the recorded bookings, and not from their own sales."
        )
    with progress.stage("Replaying"):
        totals = _replay(replayed, spans, rounds)
    if not totals["proven"].all():
        notes.append("HiGHS ran out of time, so hindsight is the best that it found, not the best.")

    scores = scores_of(with_revenue(totals, rounds.learnt.first_model.allowance), config.model.seed)
    scores = scores.assign(cutoff=cutoff, capacity_scale=scale)
    if not config.allows_for_cancellations:
        scores = scores.drop(columns=DENIALS)
    table = pa.Table.from_pandas(scores, preserve_index=False)
    job.tables.write(BACKTEST, job.spark.createDataFrame(table).coalesce(1))
    location = redact(job.tables.location(BACKTEST))
    result = BacktestResult(scores, bookings.counts, location, notes + interval_notes(scores))
    tracker, run_id = (job.registry, job.run_id) if job.opening_registry else (None, None)
    html = backtest_report(result)
    result.report = deliver(html, "backtest.html", job.tables.folder, tracker, run_id)
    return result


def _training_days(replayed: DataFrame, cutoff: int, job: Context) -> range:
    """The cut-off, and each later day of training that still has a booking to control."""
    every = job.config.backtest.retrain_every_days
    if every is None:
        return range(cutoff, cutoff + 1)
    last_booked = replayed.select(F.max("booked")).collect()[0][0]
    last_day = (last_booked - 1) // job.config.units_per_day + 1
    return range(cutoff, max(last_day, cutoff) + 1, every)


def _departures_of(spans: pd.DataFrame, cutoff: int, bookings: Bookings, job: Context) -> DataFrame:
    """A row per replayed departure and dimension, on the backtest's share of its capacity.

    A `week` counts from the cut-off. The odd days at the end, and the later nights of the last
    bookings, belong to the last whole one.
    """
    last, whole_weeks = int(spans["last"].max()), (int(spans["first"].max()) + 1 - cutoff) // 7
    config = job.config.model_copy(update={"as_of": date_of(last + 1)})
    listed = history_of(bookings, job.schedule, config, job.cache).departures
    listed = listed.where(day_number().between(cutoff, last))
    listed = scaled(listed, config.backtest.capacity_scale, bookings.dimensions)
    week = F.least(F.floor((day_number() - cutoff) / 7), F.lit(max(whole_weeks - 1, 0)))
    return by_dimension(with_covariates_as_json(listed, config), bookings.dimensions).select(
        "resource",
        day_number().alias("day"),
        week.alias("week"),
        "dimension",
        "capacity",
        "covariates",
    )


def _replay(replayed: DataFrame, spans: pd.DataFrame, rounds: Rounds) -> pd.DataFrame:
    """SUMS by resource, week and policy."""
    learnt = rounds.learnt

    def score_group(own_requests: pd.DataFrame, own_departures: pd.DataFrame) -> pd.DataFrame:
        return score(own_requests, own_departures, learnt)

    expected = reduce(lambda rest, more: rest.unionByName(more), rounds.expected)
    # Expected bookings link dates too. Otherwise the LP would depend on which of them came true.
    links = spans_of(expected.withColumn("last", F.col("day"))).assign(legs=0)
    by_first = pd.concat([spans, links]).groupby("first", as_index=False)
    groups = ReplayGroups(rounds.networks, by_first.agg({"last": "max", "legs": "sum"}))
    requests = replayed.unionByName(expected, allowMissingColumns=True)
    scored = groups.apply(score_group, requests, rounds.departures, _OUTCOMES)
    sums = (F.sum(name).alias(name) for name in SUMS)
    totals = scored.groupBy("resource", "week", "policy").agg(
        *sums, F.min("proven").alias("proven")
    )
    return collect_arrow(totals, "resource", "week").to_pandas()
