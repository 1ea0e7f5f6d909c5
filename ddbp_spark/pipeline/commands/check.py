"""`ddbp check`: finds the problems of a config's data, all at once, and writes nothing."""

from collections.abc import Collection

from pyspark.sql import SparkSession

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import all_problems
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.commands.understood import notes_on_unused_columns, understood
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.availability import read_availability
from ddbp_spark.pipeline.sources.columns import covariate_columns
from ddbp_spark.pipeline.sources.schedule import read_schedule
from ddbp_spark.pipeline.stages.departures import as_stored
from ddbp_spark.pipeline.stages.future import future_departures
from ddbp_spark.pipeline.stages.price import check_override_dimensions
from ddbp_spark.pipeline.steps.bookings import read_bookings
from ddbp_spark.pipeline.steps.feed_guard import judge_feed
from ddbp_spark.pipeline.steps.history import history_of
from ddbp_spark.pipeline.steps.pricing import check_future
from ddbp_spark.results import RunResult


def check_data(spark: SparkSession, config: Config, cache: Cache) -> RunResult:
    result, schedule, bookings = RunResult(), None, None
    with all_problems() as attempt:
        with attempt():
            schedule = read_schedule(spark, config, cache)
        logs = {
            "availability": config.availability,
            "backtest.present_prices": config.backtest.present_prices,
        }
        for key, source in logs.items():
            with attempt():
                if source:
                    read_availability(spark, source, key, config, cache)
        schedule_failed = config.schedule is not None and schedule is None
        scheduled: Collection[str] = schedule.columns if schedule else ()
        if schedule_failed:  # it may have the covariates, so don't ask the bookings for them
            scheduled = covariate_columns(config)
        with attempt():
            bookings = read_bookings(spark, ChangePlan(config), cache, scheduled)
            bookings.check_rejects(config)
        if bookings and bookings.counts.read and not schedule_failed:
            with attempt():
                history = history_of(bookings, schedule, config, cache)
                history.describe(result, config)
                check_override_dimensions(config, bookings.dimensions)
                known = as_stored(history.departures, config)
                future = future_departures(known, schedule, config, bookings.dimensions)
                check_future(future, config, [row.resource for row in history.resources])
                result.notes += [
                    f"A first run would be held: {each.line}"
                    for each in judge_feed(history, config, cache)[0]
                ]
    assert bookings is not None  # or there was a problem
    result.notes += notes_on_unused_columns(spark, config, cache)
    result.understood = understood(bookings, config)
    return result
