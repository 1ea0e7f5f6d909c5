"""Counts what is on hand at `as_of`."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import a_few
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import in_scope
from ddbp_spark.pipeline.stages import book
from ddbp_spark.pipeline.stages.departures import with_later_columns
from ddbp_spark.pipeline.steps.history import History


@dataclass(frozen=True)
class LiveBook:
    departures: DataFrame  # the history's, with what each one on sale holds
    rows: DataFrame | None  # of the `book` table, if the prices allow for cancellations
    notes: list[str]


def count_book(history: History, config: Config, cache: Cache) -> LiveBook:
    """An export that goes on past a given `as_of` is wound back to the start of that day."""
    bookings, departures = history.bookings, history.departures
    is_wound_back = "as_of" in config.model_fields_set and book.has_later_events(departures, config)
    notes, first_whole = [], history.window.coverage.first_whole
    if first_whole is not None and first_whole > day_numbers([config.as_of])[0]:
        notes.append(
            "The export begins after some departures on sale took their first bookings, so their "
            "units held are too few. Export every booking for a future date, however old."
        )
    if not (is_wound_back or config.allows_for_cancellations):
        return LiveBook(book.with_all_held(departures, config), None, notes)

    legs = in_scope(bookings.all_legs(), config)
    if is_wound_back:
        legs = book.before_as_of(legs, config)
        held = cache.keep_flat(book.with_held_of(legs, departures, config, bookings.dimensions))
        notes.append(
            f"The export has bookings or cancellations dated after as_of ({config.as_of}). "
            "The units held are those at the start of that day."
        )
    else:
        held = book.with_all_held(departures, config)
    if not config.allows_for_cancellations:
        return LiveBook(held, None, notes)
    return LiveBook(held, cache.keep(book.book_of(legs, departures, config)), notes)


def nights_of_count(departures: DataFrame) -> DataFrame:
    """Each resource of stored `departures`, and its `held_on`: null from the first release."""
    nights = with_later_columns(departures).groupBy("resource")
    return nights.agg(F.max("held_on").alias("held_on"))


def notes_on_age(nights: DataFrame, config: Config) -> list[str]:
    """For `nights_of_count`: a warning if any bookings were not counted at `as_of`."""
    counted = {row[0] for row in in_scope(nights, config).select("held_on").distinct().collect()}
    if not (days := sorted(str(day or "an unknown day") for day in counted - {config.as_of})):
        return []
    return [
        f"The bookings on hand were counted on {a_few(days)}, and not on {config.as_of}. "
        "Run `ddbp observe` first to count them again."
    ]
