"""Which departures must be observed again: those whose fingerprint is not the stored one."""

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
from ddbp_spark.pipeline.runtime.scope import Scope, departure_between
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS, Tables
from ddbp_spark.pipeline.sources.columns import KEYS
from ddbp_spark.pipeline.stages.observe import UNITS_PER_PARTITION, Recipe

# Changes rewrite whole periods of this many days, or each night would add a small file.
_PERIOD_DAYS = 14


@dataclass(frozen=True)
class AllDepartures:
    """Every departure is observed, and replaces the stored rows in the run's scope."""

    departures: DataFrame  # those to observe, with their fingerprints
    count: int
    work: Mapping[int, float]  # by day of those: about how many rows Algorithm 1 gets

    @property
    def all_departures(self) -> DataFrame:
        """Those of the history, with their fingerprints, whether they changed or not."""
        return self.departures

    def select(self, demand: DataFrame) -> DataFrame:
        """The demand of the departures to observe."""
        return demand

    def merge(self, fresh: DataFrame | None) -> DataFrame:
        """All observations in the run's scope, given those of `departures`."""
        assert fresh is not None
        return fresh

    def store(self, tables: Tables, fresh: DataFrame | None, scope: Scope) -> None:
        """Bring the table's rows in `scope` up to date, in one commit."""
        tables.write(OBSERVATIONS, scope.inside(self.merge(fresh)), scope.sql)


@dataclass(frozen=True)
class ChangedDepartures:
    """Only the new and changed departures are observed. Those that are gone are deleted.

    Its first four fields and its methods mean what those of `AllDepartures` do.
    """

    departures: DataFrame
    count: int
    work: Mapping[int, float]
    all_departures: DataFrame
    unchanged: DataFrame  # the stored rows in scope that stay
    periods: set[int]  # those with a new, changed or deleted departure
    all_work: Mapping[int, float]

    def select(self, demand: DataFrame) -> DataFrame:
        keys = self.departures.select(departure_key().alias("key"))
        return demand.join(broadcast_if_small(keys, self.count), "key", "left_semi")

    def merge(self, fresh: DataFrame | None) -> DataFrame:
        return self.unchanged if fresh is None else self.unchanged.unionByName(fresh)

    def store(self, tables: Tables, fresh: DataFrame | None, scope: Scope) -> None:
        if not self.periods:
            return
        in_periods = " OR ".join(map(_in_period, sorted(self.periods)))
        replaced = f"({in_periods}) AND {scope.sql}" if scope.sql else in_periods
        rows = self.merge(fresh).where(replaced)
        work = {day: n for day, n in self.all_work.items() if day // _PERIOD_DAYS in self.periods}
        if work:
            files = partition_count(tables.spark, sum(work.values()), UNITS_PER_PARTITION)
            rows = DateRanges(tables.spark, work, files).spread(
                rows.withColumn("day", day_number())
            )
        tables.write(OBSERVATIONS, rows.select(self.unchanged.columns), replace_where=replaced)


ObservationChanges = AllDepartures | ChangedDepartures


def find_observation_changes(
    everything: AllDepartures, stored: DataFrame, recipe: Recipe, cache: Cache
) -> ObservationChanges:
    """Compare the fingerprints of `everything` with those of the stored observations."""
    # One row stands for each departure. If the table has none such, everything differs.
    is_first_dimension = F.col("dimension") == next(iter(recipe.buckets))
    then = stored.where(is_first_dimension & (F.col("lead_time") == recipe.dcps[0]))
    now = everything.departures

    # Dates are compared first, so that only those that differ need a join.
    on_differing_date = departure_in(
        differing_days(_checksums_by_day(then), _checksums_by_day(now))
    )
    then = then.where(on_differing_date).select(*KEYS, F.col("fingerprint").alias("before"))
    both = now.where(on_differing_date).join(then, KEYS, "full")
    changed = cache.keep_flat(both.where(~F.col("fingerprint").eqNullSafe(F.col("before"))))
    # A departure that is gone has no fingerprint now: its date is listed, but it is not counted.
    to_observe = by_day(changed, F.count("fingerprint"))
    count = sum(to_observe.values())
    if count == everything.count:
        return everything
    departures_per_day = everything.count // len(everything.work)
    changed_keys = broadcast_if_small(changed.select(KEYS), departures_per_day * len(to_observe))
    return ChangedDepartures(
        departures=changed.where(F.col("fingerprint").isNotNull()),
        count=count,
        work={day: everything.work[day] for day, n in to_observe.items() if n},
        all_departures=everything.departures,
        unchanged=stored.join(changed_keys, KEYS, "left_anti").select(stored.columns),
        periods={day // _PERIOD_DAYS for day in to_observe},
        all_work=everything.work,
    )


def _in_period(number: int) -> str:
    return departure_between(range(number * _PERIOD_DAYS, (number + 1) * _PERIOD_DAYS))


def _checksums_by_day(fingerprinted: DataFrame) -> dict[int, object]:
    return by_day(fingerprinted, F.struct(*checksums(F.xxhash64("resource", "fingerprint"))))
