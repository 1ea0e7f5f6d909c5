"""Marks the past departures that are no guide to the future. They are never observed."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.coverage import Coverage
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.sources.columns import is_past

# The values of `left_out`.
EXCLUDED = "excluded"
BEFORE_FIRST_SALE = "before the resource's bookings begin"
BEFORE_EXPORT = "on sale before the export begins"
AFTER_EXPORT = "after the export was taken"
REASONS = (EXCLUDED, BEFORE_FIRST_SALE, BEFORE_EXPORT, AFTER_EXPORT)


def leave_out(departures: DataFrame, coverage: Coverage, config: Config) -> DataFrame:
    """Add `left_out`: why a past departure is not observed, or NULL if it is."""
    reason = F.when(is_excluded(config), EXCLUDED)
    if coverage.last_whole is not None:
        reason = reason.when(day_number() > coverage.last_whole, AFTER_EXPORT)
    reason = reason.when(~F.col("sales_have_begun"), BEFORE_FIRST_SALE)
    if coverage.first_whole is not None:
        reason = reason.when(day_number() < coverage.first_whole, BEFORE_EXPORT)
    return departures.withColumn("left_out", F.when(is_past(config), reason))


def is_observed(config: Config) -> Column:
    """Whether a row of `leave_out` is a departure for Algorithm 1."""
    return is_past(config) & F.col("left_out").isNull()


def is_for_training(config: Config) -> Column:
    """Whether a stored observation counts tonight, whatever config it was made under."""
    return is_past(config) & ~is_excluded(config)


def is_excluded(config: Config) -> Column:
    """Whether a row's resource and departure are in the config's `exclude`."""
    excluded = F.lit(False)
    for each in config.exclude:
        # As numbers, since PySpark cannot pass the year 1, with which an open range starts.
        within = day_number().between(*day_numbers([each.start, each.end]).tolist())
        excluded |= within & (F.col("resource") == each.resource) if each.resource else within
    return excluded
