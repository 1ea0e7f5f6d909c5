"""Reads the optional schedule: the departures that run, booked or not."""

from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.bookings import is_cargo
from ddbp_spark.pipeline.sources.columns import capacity_problems, departure_fields
from ddbp_spark.pipeline.sources.fields import KEPT, read_fields
from ddbp_spark.pipeline.sources.opened import PROBLEM, ROW
from ddbp_spark.pipeline.sources.spelling import times


def read_schedule(spark: SparkSession, config: Config, cache: Cache) -> DataFrame | None:
    """A row per resource and departure, with the capacities and covariates that it gives.

    One bad row stops the run: without it, a departure would be unpriced or uncounted.
    """
    source = config.schedule
    if source is None:
        return None
    wanted = departure_fields(config, source.columns, "schedule")
    fields = read_fields(spark, source, "schedule", wanted, cache)
    given = sorted(fields.found - {"resource", "departure"})
    columns = config.bookings.columns
    whole = not (columns.weight or columns.volume)
    schedule = cache.keep(_by_departure(fields.frame, given, config, whole))
    found = _unusable(schedule)
    # An unmapped column can make the bookings cargo too. They are opened only if that may matter.
    if found and whole and is_cargo(spark, config, cache):
        schedule = cache.keep(_by_departure(fields.frame, given, config, whole=False))
        found = _unusable(schedule)
    if found:
        lines = "".join(f"\n  {row.problem}: {row[ROW][:300]}" for row in found)
        raise DataError(
            f"{source.source} has unusable rows, such as:{lines}\nCorrect them, or leave them out "
            "with schedule.where. Two departures on one date need a resource each."
        )
    return schedule.select("resource", "departure", *(f"one.{name}" for name in given))


def _by_departure(rows: DataFrame, given: list[str], config: Config, whole: bool) -> DataFrame:
    """A row per departure or `problem`, with `one` and the `other` extreme of what is `given`."""
    checks = [(f"{name} is missing", F.col(name).isNull()) for name in ("resource", "departure")]
    if whole:  # the schedule may also serve a job for cargo, with other `resources`
        is_own = F.col("resource").isin(config.resources) if config.resources else F.lit(True)
        in_units = capacity_problems(given, whole=True, least=0)
        checks += [(text, is_own & test) for text, test in in_units.items()]
    checks += capacity_problems(given, whole=False, least=0).items()
    problem = F.coalesce(PROBLEM, *(F.when(test, text) for text, test in checks))
    departure = F.when(problem.isNull(), F.date_from_unix_date(times.day_of(F.col("departure"))))
    described = F.struct(F.lit(0), *given)
    return (
        rows.where(KEPT)
        .groupBy("resource", departure.alias("departure"), problem.alias("problem"))
        .agg(F.min(described).alias("one"), F.max(described).alias("other"), F.min(ROW).alias(ROW))
    )


def _unusable(schedule: DataFrame) -> list[Row]:
    """A few of the rows at fault, each with its `problem`."""
    clash = F.when(F.col("one") != F.col("other"), "another row differs for this resource and date")
    bad = schedule.select(F.coalesce("problem", clash).alias("problem"), ROW).dropna()
    return bad.limit(5).collect()
