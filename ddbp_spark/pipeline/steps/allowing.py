"""Gives a model its allowance for cancellations, and tonight's book, from the `book` table."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.limits import MAX_CATEGORIES
from ddbp_spark.errors import ConfigError, DataError, a_few
from ddbp_spark.model.cancellations.allowance import Allowance, overbooking_settings
from ddbp_spark.model.cancellations.bands import SHOWED, TALLY_KEYS
from ddbp_spark.model.cancellations.book import Book
from ddbp_spark.model.cancellations.spread import fit_spread
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.stages.future import is_ahead
from ddbp_spark.pipeline.stages.inherit import with_inherited
from ddbp_spark.pipeline.stages.leave_out import is_for_training
from ddbp_spark.pipeline.stages.spread import sum_misses
from ddbp_spark.pipeline.stages.survival import sum_on_hand, tally_past

Note = Callable[[str], None]
_MANY_UNKNOWN = 0.05  # of the units on hand


def learn_allowance(book: DataFrame, config: Config, note: Note) -> Allowance:
    """Learn from the past rows of the `book` table. Nothing is on hand in the result."""
    past = with_inherited(book.where(~F.col("on_hand") & is_for_training(config)), config)
    figures = F.min(day_number()), F.max(day_number()), F.count_distinct("segment")
    first, last, segments = past.select(*figures).collect()[0]
    if not segments:
        raise DataError("The `book` table has no past bookings to learn from. Run `ddbp observe`.")
    if segments > MAX_CATEGORIES:
        raise DataError(
            f"cancellations.by makes {segments:,} segments, and the most is {MAX_CATEGORIES:,}. "
            "Name fewer columns, and none that holds an id, a date or an amount."
        )
    recent_from = last - int((last - first + 1) * config.model.validation_share) + 1
    tallied = tally_past(past, config.time_unit, recent_from, last, config.model.half_life_days)
    tallies = collect_arrow(tallied, "resource", "segment").to_pandas().sort_values(TALLY_KEYS)
    if not tallies["units"][tallies["cancelled"] != SHOWED].any():
        note(
            "No past booking was cancelled, so every booking is expected to show. Check that "
            "the export and bookings.where keep the cancelled ones."
        )
    allowance = Allowance.learn(tallies, config.time_unit, config.overbooking, _today(config))
    misses = sum_misses(past, allowance.survival, last, config.model.half_life_days)
    return replace(allowance, spread=fit_spread(misses.toArrow().to_pandas(), allowance.survival))


def with_tonights_book(model: Estimator, book: DataFrame, config: Config, note: Note) -> Estimator:
    """The model, which has an allowance, with the rows of the `book` table that are on hand."""
    assert model.allowance is not None
    on_hand = book.where(F.col("on_hand") & is_ahead(config))
    summed = sum_on_hand(on_hand, model.allowance, _today(config))
    sums = collect_arrow(summed, "resource", "day").to_pandas()
    if (unknown := sums["unknown_segment"].sum()) > _MANY_UNKNOWN * sums["held"].sum():
        note(
            f"{unknown:,.0f} units on hand are in segments that the history lacks, and get their "
            "resource's usual chance to show. Check the columns of cancellations.by."
        )
    return replace(model, allowance=replace(model.allowance, book=Book.of(sums, _today(config))))


def check_allowance(model: Estimator, config: Config, resources: Collection[str]) -> list[str]:
    """Raise unless the model can price those resources, and return what its user should know."""
    allowance, notes = model.allowance, []
    if allowance and not config.allows_for_cancellations:
        raise ConfigError(
            "The model allows for cancellations, so it needs tonight's bookings on hand. "
            "Put `cancellations` or `overbooking` back in the config, or train again."
        )
    then = (allowance is not None, allowance.overbooking if allowance else None)
    if then != (config.allows_for_cancellations, overbooking_settings(config.overbooking)):
        notes.append(
            "The prices follow the `cancellations` and `overbooking` that the model was trained "
            "with, which are not the config's. Train again to change them."
        )
    if allowance is None:
        return notes
    names = pd.Series(sorted(resources), dtype=object)
    fares = pd.Series(model.scaling.fare_level, [name for name, _ in model.scaling.series])
    is_cheap = allowance.denied_costs(names) < np.asarray(fares.reindex(names))
    if is_cheap.any():
        notes.append(
            f"overbooking.denied_cost is below the usual fare of {a_few([*names[is_cheap]])}, so "
            "it pays to sell up to the limit and turn customers away. It should include the refund."
        )
    return notes


def _today(config: Config) -> int:
    return int(day_numbers([config.as_of])[0])
