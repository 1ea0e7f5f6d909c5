"""The dates that tonight's export holds whole, and the stored ones that it no longer does."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.coverage import Coverage, find_coverage
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.parts import by_day
from ddbp_spark.pipeline.sources.columns import is_past
from ddbp_spark.pipeline.stages.summarise import Summary
from ddbp_spark.pipeline.steps.accepted import Accepted

_FEW_WHOLE_DAYS = 60
_STRAY_SHARE = 0.2  # of a date's sales; a source with more of them still holds that date


@dataclass(frozen=True)
class Window:
    """Days count from 1970. Both ranges are of dates that the last accepted run observed."""

    coverage: Coverage
    dropped: range = range(0)  # they have left the start of the source, wholly or in part
    regressed: range = range(0)  # tonight's export is older than that run's, and has less of them

    def kept_days(self, config: Config) -> tuple[range, ...]:
        """The dates whose stored history is better than tonight's, and stays."""
        return (self.regressed, self.dropped) if config.bookings.rolling else (self.regressed,)

    def notes(self, config: Config) -> list[str]:
        """What the owner of the export should know about its edges."""
        coverage, notes = self.coverage, []
        if coverage.last_booked is not None:
            age = (config.as_of - _date(coverage.last_booked)).days
            notes.append(
                f"The export is stale: its bookings end on {_date(coverage.last_booked)}, {age} "
                f"days before as_of ({config.as_of}). Later departures teach nothing. Export again."
            )
        if coverage.first_whole is not None and coverage.first_booked is not None:
            first = _date(coverage.first_whole)
            notes.append(
                f"The export's bookings begin on {_date(coverage.first_booked)}, so it holds "
                f"departures whole only from {first} on. To learn from earlier ones, export by "
                "departure date."
            )
            whole_days, cut_days = (
                (config.as_of - first).days,
                coverage.first_whole - coverage.first_booked,
            )
            if whole_days < min(_FEW_WHOLE_DAYS, cut_days):
                notes.append(
                    "The export is little longer than the booking window, if at all. Even the "
                    "departures that are left may lack early bookings, and the prices be too low."
                )
        if self.regressed:
            notes.append(f"The stored history {_dates(self.regressed)} is newer, and is kept.")
        if self.dropped and not config.bookings.rolling:
            notes.append(
                f"The history {_dates(self.dropped)} has left the start of the source, wholly or "
                "in part, and is forgotten. To keep such dates, set bookings.rolling: true."
            )
        return notes

    def pinned_notes(self, config: Config) -> list[str]:
        """A warning if the data has moved on from the config's `as_of`."""
        if self.coverage.moved_on_to is None or "as_of" not in config.model_fields_set:
            return []
        return [
            f"as_of is pinned to {config.as_of}, but bookings go on until "
            f"{_date(self.coverage.moved_on_to)}. Nothing is learnt from later departures, and "
            "`ddbp quote` counts lead times from the old date. Remove as_of, or move it each night."
        ]


def find_window(
    summary: Summary, departures: DataFrame, accepted: Accepted | None, config: Config
) -> Window:
    """`departures` are tonight's, as `list_departures` gives them."""
    on_sale = departures.where(is_past(config) & F.col("sales_have_begun"))
    sold_by_day = by_day(on_sale, F.sum("sold"))
    stored = accepted.sold_by_day if accepted else {}
    as_of = int(day_numbers([config.as_of])[0])
    first_day = min(sold_by_day, default=as_of)
    listed = [day for day in sold_by_day.keys() | stored.keys() if first_day <= day < as_of]
    coverage = _coverage(summary.curve, sorted(listed), as_of, config)
    if accepted is None or not sold_by_day:
        return Window(coverage)

    begins = _past_strays(sold_by_day, stored) if config.bookings.rolling else first_day
    first_whole = max(begins, coverage.first_whole or begins)
    dropped = range(0)
    if first_whole > accepted.first_day:
        # The first dates also lack the later nights and legs of bookings that began before them.
        first_whole = max(first_whole, begins + _usual_reach(summary.fates))
        dropped = range(min(accepted.first_day, first_day), min(first_whole, accepted.last_day + 1))
    regressed = range(0)
    if coverage.last_whole is not None:
        lost = [day for day, sold in stored.items() if sold > sold_by_day.get(day, 0)]
        regressed = range(coverage.last_whole + 1, max(lost, default=coverage.last_whole) + 1)
    return Window(coverage, dropped, regressed)


def _past_strays(sold_by_day: dict[int, float], stored: dict[int, float]) -> int:
    """The day on which a rolling source really begins, whatever stray rows lie before it.

    Up to that day it has next to none of the stored sales, and those must not be overwritten.
    """
    days = sorted(stored)
    lacking = np.cumsum([stored[day] * _STRAY_SHARE - sold_by_day.get(day, 0) for day in days])
    last_lacking = int(lacking.argmax())
    # If every date lacks its sales, the feed has lost them, which is for the guards to find.
    if lacking[last_lacking] <= 0 or last_lacking == len(days) - 1:
        return min(sold_by_day)
    return max(days[last_lacking] + 1, min(sold_by_day))


def _coverage(curve: DataFrame, listed_days: list[int], as_of: int, config: Config) -> Coverage:
    lead_days = F.floor(F.col("lead_time") / config.units_per_day).alias("lead_days")
    summed = curve.groupBy("day", lead_days).agg(F.sum("legs").alias("legs"))
    booked = collect_arrow(summed, "day")
    day, lead, legs = (booked[name].to_numpy() for name in ("day", "lead_days", "legs"))
    return find_coverage(day, lead, legs, np.array(listed_days, int), as_of)


def _usual_reach(fates: DataFrame) -> int:
    """By how many days the longest itinerary of an ordinary date goes on past that date."""
    longest = fates.groupBy("day").agg(F.max(F.col("last_day") - F.col("day")).alias("reach"))
    return int(longest.select(F.median("reach")).collect()[0][0] or 0)


def _date(day: int) -> dt.date:
    return dt.date(1970, 1, 1) + dt.timedelta(int(day))


def _dates(days: range) -> str:
    return f"from {_date(days[0])} to {_date(days[-1])}"
