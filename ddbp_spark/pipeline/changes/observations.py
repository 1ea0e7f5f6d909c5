"""Which departures must be observed again: those whose fingerprint is not the stored one."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.pipeline.changes.fingerprints import checksums, differing_days
from ddbp_spark.pipeline.runtime.columns import day_number, departure_in, departure_key
from ddbp_spark.pipeline.runtime.parts import (
    DateRanges,
    broadcast_if_small,
    by_day,
    partition_count,
)
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS, Tables
from ddbp_spark.pipeline.sources.columns import KEYS
from ddbp_spark.pipeline.stages.observe import UNITS_PER_PARTITION, Recipe

# Changes rewrite whole periods of this many days, or each night would add a small file.
_PERIOD_DAYS = 14


@dataclass(frozen=True)
class AllDepartures:
    """Every departure is observed, and replaces the stored rows in `scope`."""

    departures: DataFrame  # those to observe, with their fingerprints
    count: int
    work: Mapping[int, float]  # by day of those: about how many rows Algorithm 1 gets
    scope: str | None  # a SQL predicate for the stored rows that this run may change

    def select(self, demand: DataFrame) -> DataFrame:
        """The demand of the departures to observe."""
        return demand

    def store(self, tables: Tables, fresh: DataFrame | None) -> None:
        """Bring the table up to date in one commit, given the observations of `departures`."""
        assert fresh is not None
        tables.write(OBSERVATIONS, fresh, replace_where=self.scope)


@dataclass(frozen=True)
class ChangedDepartures:
    """Only the new and changed departures are observed. Those that are gone are deleted.

    Its first four fields and its methods mean what those of `AllDepartures` do.
    """

    departures: DataFrame
    count: int
    work: Mapping[int, float]
    scope: str | None
    unchanged: DataFrame  # the stored rows in scope that stay
    periods: set[int]  # those with a new, changed or deleted departure
    all_work: Mapping[int, float]

    def select(self, demand: DataFrame) -> DataFrame:
        keys = self.departures.select(departure_key().alias("key"))
        return demand.join(broadcast_if_small(keys, self.count), "key", "left_semi")

    def store(self, tables: Tables, fresh: DataFrame | None) -> None:
        if not self.periods:
            return
        in_periods = " OR ".join(map(_in_period, sorted(self.periods)))
        rows = self.unchanged.where(in_periods)
        if fresh is not None:
            rows = rows.unionByName(fresh)
        work = {day: n for day, n in self.all_work.items() if day // _PERIOD_DAYS in self.periods}
        if work:
            files = partition_count(tables.spark, sum(work.values()), UNITS_PER_PARTITION)
            rows = DateRanges(tables.spark, work, files).spread(
                rows.withColumn("day", day_number())
            )
        replaced = f"({in_periods}) AND {self.scope}" if self.scope else in_periods
        tables.write(OBSERVATIONS, rows.select(self.unchanged.columns), replace_where=replaced)


ObservationChanges = AllDepartures | ChangedDepartures


def find_observation_changes(
    everything: AllDepartures, stored: DataFrame, recipe: Recipe, cache: Cache
) -> ObservationChanges:
    """Compare the fingerprints of `everything` with those of the stored observations."""
    stored = stored.where(everything.scope) if everything.scope else stored
    # One row stands for each departure. If the table has none such, everything differs.
    is_first_dimension = F.col("dimension") == next(iter(recipe.buckets))
    then = stored.where(is_first_dimension & (F.col("lead_time") == recipe.dcps[0]))
    now = cache.keep(everything.departures)

    # Dates are compared first, so that only those that differ need a join.
    on_differing_date = departure_in(
        differing_days(_checksums_by_day(then), _checksums_by_day(now))
    )
    then = then.where(on_differing_date).select(*KEYS, F.col("fingerprint").alias("before"))
    both = now.where(on_differing_date).join(then, KEYS, "full")
    changed = cache.keep(both.where(~F.col("fingerprint").eqNullSafe(F.col("before"))))
    # A departure that is gone has no fingerprint now: its date is listed, but it is not counted.
    to_observe = by_day(changed, F.count("fingerprint"))
    count = sum(to_observe.values())
    if count == everything.count:
        return everything
    return ChangedDepartures(
        departures=changed.where(F.col("fingerprint").isNotNull()),
        count=count,
        work={day: everything.work[day] for day, n in to_observe.items() if n},
        scope=everything.scope,
        unchanged=stored.join(changed.select(KEYS), KEYS, "left_anti").select(stored.columns),
        periods={day // _PERIOD_DAYS for day in to_observe},
        all_work=everything.work,
    )


def _in_period(number: int) -> str:
    first = dt.date(1970, 1, 1) + dt.timedelta(number * _PERIOD_DAYS)
    last = first + dt.timedelta(_PERIOD_DAYS - 1)
    return f"departure BETWEEN DATE '{first}' AND DATE '{last}'"


def _checksums_by_day(fingerprinted: DataFrame) -> dict[int, object]:
    return by_day(fingerprinted, F.struct(*checksums(F.xxhash64("resource", "fingerprint"))))
