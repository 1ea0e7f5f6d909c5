"""The departures to price."""

import datetime as dt

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.sources.columns import (
    CAPACITIES,
    CAPACITY_OF,
    KEYS,
    covariate_columns,
    does_run,
    in_scope,
    is_past,
)
from ddbp_spark.pipeline.stages.book import HELD
from ddbp_spark.pipeline.stages.departures import (
    by_dimension,
    with_covariates_as_json,
    with_later_columns,
)
from ddbp_spark.pipeline.stages.gaps import with_gaps_filled, with_schedule
from ddbp_spark.pipeline.stages.inherit import with_unlisted_heirs


def is_ahead(config: Config) -> Column:
    """Whether a row's departure is among the dates to price."""
    return F.col("departure").between(F.lit(config.as_of), F.lit(_last_date(config)))


def _last_date(config: Config) -> dt.date:
    return config.as_of + dt.timedelta(config.publish.days_ahead - 1)


def future_departures(
    stored: DataFrame,
    schedule: DataFrame | None,
    config: Config,
    dimensions: list[str],
    held_in: str | None = None,
) -> DataFrame:
    """The departures to price: the schedule's, or else every date for every resource.

    A row per resource, departure and dimension, with capacity, the amount `held`, covariates and
    what is `missing`. The stored `held` is in the first of the `dimensions`, or else `held_in`.
    """
    ahead, covariates = is_ahead(config), _covariates_from_json(config)
    stored = with_later_columns(in_scope(with_unlisted_heirs(stored, config), config))
    known = stored.select(*KEYS, *CAPACITIES, "sold", *HELD, *covariates)
    if schedule is not None and not schedule.where(~is_past(config)).isEmpty():
        # One that the schedule lacks is still sold if it has bookings that stand.
        with_bookings = known.where(ahead & (F.col("sold") > 0))
        scheduled = in_scope(schedule.where(ahead), config)
        dates = with_bookings.select(KEYS).union(scheduled.select(KEYS)).distinct()
        wanted = with_schedule(dates.join(known.where(ahead), KEYS, "left"), scheduled)
    else:
        every_date = F.explode(F.sequence(F.lit(config.as_of), F.lit(_last_date(config))))
        dates = known.select("resource").distinct().withColumn("departure", every_date)
        wanted = dates.join(known.where(ahead), KEYS, "left")

    needed = {CAPACITY_OF[name]: CAPACITY_OF[name] for name in dimensions}
    needed |= covariate_columns(config)
    absent = (F.when(F.col(column).isNull(), name) for column, name in needed.items())
    described = with_covariates_as_json(with_gaps_filled(wanted, known, config, schedule), config)
    described = described.withColumn("missing", F.concat_ws(" and ", *absent))
    each = by_dimension(described.where(does_run(dimensions)), dimensions)
    # In a table of the first release, all that was sold of a departure is held.
    is_first = F.col("dimension") == (held_in or dimensions[0])
    held = F.when(is_first, F.coalesce("held", "sold")).otherwise(F.col("held_volume"))
    held = F.coalesce(held, F.lit(0.0)).alias("held")
    return each.select(*KEYS, "dimension", "capacity", held, "covariates", "missing")


def _covariates_from_json(config: Config) -> list[Column]:
    given = F.from_json("covariates", "map<string,string>")
    return [
        F.try_element_at(given, F.lit(name))
        .try_cast("string" if name in config.covariates.categorical else "double")
        .alias(column)
        for column, name in covariate_columns(config).items()
    ]
