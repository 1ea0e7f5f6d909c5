"""The order of the main job's steps. Each command starts from the stored result of the last."""

from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.demand import past_demand
from ddbp_spark.pipeline.steps.history import History, read_history
from ddbp_spark.pipeline.steps.observing import update_observations
from ddbp_spark.pipeline.steps.promotion import pass_gate, unpublished_champion, version_to_publish
from ddbp_spark.pipeline.steps.publishing import publish_prices
from ddbp_spark.pipeline.steps.reporting import write_report
from ddbp_spark.pipeline.steps.training import train_challenger


def run(job: Context) -> None:
    job.warm_up()
    history = observe(job)
    challenger = train_challenger(job, history.bookings.version)
    if not challenger.verdict.passed and (champion := unpublished_champion(job)):
        write_report(job, publish_prices(job, champion))
    pass_gate(job, challenger)
    earlier_prices = publish_prices(job, challenger.version)
    write_report(job, earlier_prices, challenger)


def observe(job: Context) -> History:
    history = read_history(job.spark, job.plan, job.schedule, job.cache)
    demand = past_demand(history, job.config, job.cache)
    job.check_stores()
    update_observations(job, history, demand)
    return history


def train(job: Context) -> None:
    challenger = train_challenger(job)
    pass_gate(job, challenger)
    job.registry.promote(challenger.version.number)


def publish(job: Context, number: str | None) -> None:
    earlier_prices = publish_prices(job, version_to_publish(job, number))
    write_report(job, earlier_prices)
