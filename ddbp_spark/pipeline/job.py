"""The order of the main job's steps: work the result out, judge it, and only then commit it."""

from functools import partial

from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS
from ddbp_spark.pipeline.steps.champion import champion_to_beat, guard_registry
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.feed_guard import guard_feed
from ddbp_spark.pipeline.steps.history import History, read_history
from ddbp_spark.pipeline.steps.holding import again_if_it_holds_more, conclude, stop_if_held
from ddbp_spark.pipeline.steps.observing import Observed, observe_history, store_history
from ddbp_spark.pipeline.steps.price_guard import guard_prices, guard_unpublished_model
from ddbp_spark.pipeline.steps.pricing import Priced, price_future, price_stored_future, stored_book
from ddbp_spark.pipeline.steps.publishing import publish_prices, version_to_publish
from ddbp_spark.pipeline.steps.reporting import write_report
from ddbp_spark.pipeline.steps.training import Challenger, register_challenger, train_challenger
from ddbp_spark.registry.version import Version


def run(job: Context) -> None:
    job.warm_up()
    history = _guarded_history(job)
    champion = champion_to_beat(job)
    stop_if_held(job)
    work = partial(_work_out, job, history, champion)
    observed, challenger, priced = again_if_it_holds_more(job, work)
    version = None if job.dry_run else register_challenger(job, challenger)
    conclude(job, priced)
    if version:
        # The history goes last: the others read from its tables, whose old versions Delta may hide.
        challenger.pooled.store()
        with publish_prices(job, version, priced) as earlier_prices:
            store_history(job, observed)
            write_report(job, priced.model, earlier_prices, challenger.fit.losses)


def observe(job: Context) -> None:
    history = _guarded_history(job)
    stop_if_held(job)
    observed = observe_history(job, history)
    conclude(job)
    store_history(job, observed)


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


def publish(job: Context, number: str | None) -> None:
    guard_registry(job)
    stop_if_held(job)
    version = version_to_publish(job, number)
    priced = price_stored_future(job, version.estimator)
    guard_prices(job, priced, version)
    conclude(job, priced)
    with publish_prices(job, version, priced) as earlier_prices:
        write_report(job, priced.model, earlier_prices)


def _guarded_history(job: Context) -> History:
    history = read_history(job.spark, job.plan, job.schedule, job.cache)
    job.check_stores()
    guard_feed(job, history)
    return history


def _work_out(
    job: Context, history: History, champion: Version | None
) -> tuple[Observed, Challenger, Priced]:
    observed = observe_history(job, history)
    challenger = train_challenger(job, observed.observations, observed.book, champion)
    priced = price_future(job, challenger.model, observed.departures)
    guard_prices(job, priced)
    return observed, challenger, priced
