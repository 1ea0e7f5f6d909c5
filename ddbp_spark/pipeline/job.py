"""The order of the main job's steps: work the result out, judge it, and only then commit it."""

from functools import partial

from ddbp_spark.pipeline.runtime.aside import meanwhile
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS
from ddbp_spark.pipeline.steps import warm_up
from ddbp_spark.pipeline.steps.champion import champion_to_beat, guard_registry
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.feed_guard import guard_feed
from ddbp_spark.pipeline.steps.history import History, read_history
from ddbp_spark.pipeline.steps.holding import again_if_it_holds_more, conclude, stop_if_held
from ddbp_spark.pipeline.steps.keeping import Keeper, record_train
from ddbp_spark.pipeline.steps.observing import (
    Observed,
    observe_history,
    store_history,
    store_memos,
)
from ddbp_spark.pipeline.steps.price_guard import guard_prices, guard_unpublished_model
from ddbp_spark.pipeline.steps.pricing import Priced, price_future, price_stored_future, stored_book
from ddbp_spark.pipeline.steps.publishing import publish_prices, version_to_publish
from ddbp_spark.pipeline.steps.reporting import write_report
from ddbp_spark.pipeline.steps.scoring import update_scorecard
from ddbp_spark.pipeline.steps.training import Challenger, register_challenger, train_challenger


def run(job: Context) -> None:
    warm_up.worker(job.aside, job.spark)
    with meanwhile(lambda: warm_up.stored_tables(job.tables, job.table_names)):
        history = _guarded_history(job)
    if not job.dry_run:
        warm_up.commits(job.aside, job.tables, job.config)
    champion = champion_to_beat(job)
    stop_if_held(job)
    keeper = Keeper(job, champion)
    work = partial(_work_out, job, history, keeper)
    observed, challenger, priced = again_if_it_holds_more(job, work)
    version = None
    if not job.dry_run:
        version = register_challenger(job, challenger) if challenger else keeper.log_kept()
    conclude(job, priced)
    if version:
        # The history goes last: the others read from its tables, whose old versions Delta may hide.
        if challenger:
            challenger.pooled.store()
        with publish_prices(job, version, priced) as earlier:
            _store(job, observed)
            keeper.record_run(version)
        with meanwhile(lambda: store_memos(observed)):  # commits leave a core idle
            write_report(job, priced, earlier, challenger.fit.losses if challenger else [])


def observe(job: Context) -> None:
    history = _guarded_history(job)
    stop_if_held(job)
    observed = observe_history(job, history)
    conclude(job)
    _store(job, observed)
    store_memos(observed)


def train(job: Context) -> None:
    observations = job.tables.snapshot(OBSERVATIONS)
    champion = champion_to_beat(job)
    stop_if_held(job)
    challenger = train_challenger(job, observations, stored_book(job), champion)
    job.log_observations_version()
    guard_unpublished_model(job, challenger.model)
    version = register_challenger(job, challenger)
    conclude(job)
    challenger.pooled.store()
    job.promote(version.number)
    record_train(job, version, champion)


def publish(job: Context, number: str | None) -> None:
    guard_registry(job)
    stop_if_held(job)
    version = version_to_publish(job, number)
    priced = price_stored_future(job, version.estimator)
    guard_prices(job, priced, version)
    conclude(job, priced)
    with publish_prices(job, version, priced) as earlier:
        write_report(job, priced, earlier)


def _guarded_history(job: Context) -> History:
    history = read_history(job.spark, job.plan, job.schedule, job.cache)
    job.check_stores()
    guard_feed(job, history)
    return history


def _store(job: Context, observed: Observed) -> None:
    with meanwhile(lambda: update_scorecard(job, observed)):
        store_history(job, observed)


def _work_out(
    job: Context, history: History, keeper: Keeper
) -> tuple[Observed, Challenger | None, Priced]:
    """There is no challenger on a night that keeps the champion."""
    observed = observe_history(job, history)
    challenger, model = None, keeper.kept_model(observed)
    if model is None:
        challenger = train_challenger(job, observed.observations, observed.book, keeper.champion)
        model = challenger.model
    priced = price_future(job, model, observed.departures)
    guard_prices(job, priced)
    return observed, challenger, priced
