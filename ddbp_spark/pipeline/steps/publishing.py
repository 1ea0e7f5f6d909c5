"""Prices the future departures with a model version, and makes those prices live."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import ConfigError, DataError, a_few
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, DEPARTURES, sql_in
from ddbp_spark.pipeline.stages.departures import future_departures
from ddbp_spark.pipeline.stages.price import price
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.promotion import as_champion
from ddbp_spark.registry.version import Version


def publish_prices(job: Context, version: Version) -> int | None:
    """Replace the rows of the resources that are priced, in one commit, and move the alias.

    Returns the version that the table had before.
    """
    config, tables, model = job.config, job.tables, version.estimator
    with as_champion(job, version), progress.stage("Publishing"):
        earlier = tables.version(BID_PRICES)
        _check_covariates(version, config)
        dimensions = sorted({dimension for _, dimension in model.scaling.series})
        future = future_departures(tables.read(DEPARTURES), job.schedule, config, dimensions)
        future = job.cache.keep(future)
        rows_of = check_future(future, config)
        note = {
            "model_version": version.number,
            "run_id": version.run_id,
            "as_of": str(config.as_of),
        }
        priced = price(future, version, config)
        tables.write(BID_PRICES, priced, replace_where=sql_in("resource", rows_of), note=note)
    tables.add_long_view()

    job.result.published = sum(rows_of.values()) // len(dimensions)
    job.note_tables(BID_PRICES)
    if new := sorted(rows_of.keys() - {resource for resource, _ in model.scaling.series}):
        job.result.notes.append(
            f"{a_few(new)}: no history in the model, so priced from the most similar "
            "resources, and flagged as `new_resource`."
        )
    return earlier


def check_future(future: DataFrame, config: Config) -> dict[str, int]:
    """Each resource's count of rows in `future`. Raises unless every one can be priced."""
    gap = F.when(F.col("missing") != "", F.struct("departure", "missing"))
    totals = F.count("*").alias("rows"), F.min(gap).alias("first_gap"), F.count(gap).alias("gaps")
    found = sorted(future.groupBy("resource").agg(*totals).collect())
    if not found:
        raise DataError(
            f"There is no departure to price in the {config.publish.days_ahead} days from "
            f"{config.as_of}. Check the schedule, as_of and publish.days_ahead."
        )
    if gaps := sorted(
        f"{row.first_gap.missing} for {row.resource} on {row.first_gap.departure}"
        for row in found
        if row.gaps
    ):
        raise DataError(
            f"{sum(row.gaps for row in found):,} future departures lack a value, first "
            f"{a_few(gaps, 3)}. Give it in the schedule, or lower publish.days_ahead."
        )
    rows_of = {row.resource: row.rows for row in found}
    overridden = {each.resource for each in config.publish.overrides if each.resource}
    if not config.resources and (unknown := sorted(overridden - rows_of.keys())):
        raise ConfigError(
            f"publish.overrides names {a_few(unknown)}, which has no departure to price. "
            "Correct the name, or remove the override."
        )
    return rows_of


def _check_covariates(version: Version, config: Config) -> None:
    used = version.estimator.features.covariates
    if absent := sorted(set(used) - set(config.covariates.names)):
        raise ConfigError(
            f"Model version {version.number} uses the covariates {a_few(absent)}. "
            "List them under `covariates`, or train again."
        )
