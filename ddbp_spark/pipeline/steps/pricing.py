"""Prices the future departures with a model. Nothing is published yet."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import ConfigError, DataError, a_few
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, BOOK, DEPARTURES, OBSERVATIONS
from ddbp_spark.pipeline.sources.columns import in_order
from ddbp_spark.pipeline.stages.future import future_departures, is_ahead
from ddbp_spark.pipeline.stages.price import check_override_dimensions, price
from ddbp_spark.pipeline.steps.allowing import check_allowance, with_tonights_book
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.live_book import nights_of_count, notes_on_age


@dataclass(frozen=True)
class Priced:
    model: Estimator
    future: DataFrame  # as `future_departures` gives them
    rows: DataFrame  # of `bid_prices`, but for the labels of the publication
    departures: dict[str, int]  # how many each resource has
    nights_of_count: DataFrame | None = None  # None if this run counted the bookings on hand


def price_future(
    job: Context, model: Estimator, departures: DataFrame, held_in: str | None = None
) -> Priced:
    """Price the run's resources, but for those held. `departures` are rows of that table.

    `held_in` is their first dimension, if that may not be the model's.
    """
    config, dimensions = job.config, in_order(model.dimensions)
    _check_covariates(model, config)
    check_override_dimensions(config, dimensions)
    with progress.stage("Pricing"):
        future = future_departures(departures, job.schedule, config, dimensions, held_in)
        future = job.cache.keep_flat(job.scope.inside(future))
        known = model.resources | job.holds.resources
        counts = check_future(future, config, known, may_be_empty=_can_go_off_sale(job))
        job.result.notes += check_allowance(model, config, counts)
        rows = job.cache.keep(price(future, model, config))
        rows.count()  # invalid prices are found now, before anything is committed
    if new := sorted(counts.keys() - model.resources):
        job.result.notes.append(
            f"{a_few(new)}: no history in the model, so priced from the most similar "
            "resources, and flagged as `new_resource`."
        )
    return Priced(model, future, rows, counts)


def price_stored_future(job: Context, model: Estimator) -> Priced:
    """`price_future` on the departures and the bookings on hand that `observe` last stored."""
    departures = job.tables.read(DEPARTURES)
    nights = job.cache.keep_flat(nights_of_count(departures))
    job.result.notes += notes_on_age(nights, job.config)
    held_in = _first_stored_dimension(job, model)
    if model.allowance and (book := stored_book(job)):
        model = with_tonights_book(model, book, job.config, job.result.notes.append)
    return replace(price_future(job, model, departures, held_in), nights_of_count=nights)


def _first_stored_dimension(job: Context, model: Estimator) -> str | None:
    """Raises DataError if the stored history does not count what the model needs."""
    if not job.tables.exists(OBSERVATIONS):
        return None
    observations = job.scope.inside(job.tables.read(OBSERVATIONS))
    stored = observations.select("dimension", "time_unit").distinct().collect()
    if not stored:
        return None
    dimensions = in_order({row.dimension for row in stored})
    lacking = [name for name in in_order(model.dimensions) if name not in dimensions]
    if model.allowance and any(row.time_unit != model.time_unit for row in stored):
        lacking.append(f"{model.time_unit}s")
    if lacking:
        raise DataError(
            f"The model counts {' and '.join(lacking)}, and the stored bookings on hand do not, so "
            "nothing was published. Use `ddbp run --accept` with that model's config."
        )
    return dimensions[0]


def stored_book(job: Context) -> DataFrame | None:
    return job.tables.snapshot(BOOK) if job.config.allows_for_cancellations else None


def _can_go_off_sale(job: Context) -> bool:
    """Whether finding nothing to price means that the future is cancelled, and is no mistake."""
    if job.schedule is None or not job.tables.exists(BID_PRICES):
        return False
    return not job.schedule.where(is_ahead(job.config)).isEmpty()


def check_future(
    future: DataFrame, config: Config, known: Collection[str], may_be_empty: bool = False
) -> dict[str, int]:
    """Each resource's count of departures in `future`. Raises unless every one can be priced.

    An override may also name a `known` resource that has none.
    """
    gap = F.when(F.col("missing") != "", F.struct("departure", "missing"))
    totals = (
        F.count_distinct("departure").alias("dates"),
        F.min(gap).alias("first_gap"),
        F.count(gap).alias("gaps"),
    )
    found = sorted(future.groupBy("resource").agg(*totals).collect())
    if not (found or may_be_empty):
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
    counts = {row.resource: row.dates for row in found}
    overridden = {each.resource for each in config.publish.overrides if each.resource}
    if not config.resources and (unknown := sorted(overridden - counts.keys() - set(known))):
        raise ConfigError(
            f"publish.overrides names {a_few(unknown)}, which has no departure to price. "
            "Correct the name, or remove the override."
        )
    return counts


def _check_covariates(model: Estimator, config: Config) -> None:
    used = model.features.covariates
    if absent := sorted(set(used) - set(config.covariates.names)):
        raise ConfigError(
            f"The model uses the covariates {a_few(absent)}. "
            "List them under `covariates`, or train again."
        )
