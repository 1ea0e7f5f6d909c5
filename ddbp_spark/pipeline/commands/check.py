"""Finds the problems of a config's data, all at once, and writes nothing."""

from pyspark.sql import SparkSession

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import all_problems
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import covariate_columns
from ddbp_spark.pipeline.sources.schedule import read_schedule
from ddbp_spark.pipeline.stages.departures import future_departures, list_departures
from ddbp_spark.pipeline.stages.price import check_future
from ddbp_spark.pipeline.steps.bookings import Ingested
from ddbp_spark.results import RunResult


def check_data(spark: SparkSession, config: Config, cache: Cache) -> RunResult:
    result, schedule, ingested = RunResult(), None, None
    with all_problems() as attempt:
        with attempt():
            schedule = read_schedule(spark, config, cache)
        unreadable = config.schedule is not None and schedule is None
        scheduled = (
            covariate_columns(config) if unreadable else schedule.columns if schedule else ()
        )
        with attempt():
            ingested = Ingested(spark, config, cache, set(scheduled))
            result.rows, result.notes = ingested.counts, ingested.notes
            ingested.check()
        if ingested and ingested.counts.read and not unreadable:
            with attempt():
                booked = ingested.summary.booked
                found = list_departures(booked, schedule, config, ingested.dimensions, cache)
                result.resources = len(found.resources)
                result.departures = sum(row.departures for row in found.resources)
                result.notes += found.notes
                check_future(
                    future_departures(found.frame, schedule, config, ingested.dimensions), config
                )
    return result
