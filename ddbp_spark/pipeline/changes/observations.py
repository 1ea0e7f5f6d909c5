"""Keeps the observations table up to date, rebuilding only the departures that changed."""

import datetime as dt

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import ConfigError
from ddbp_spark.pipeline.runtime.parts import (
    CHECKSUMS,
    DateRanges,
    broadcast_if_small,
    by_day,
    checksums,
    day_number,
    departure_key,
    on_dates,
    partition_count,
)
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS, Tables, sql_in
from ddbp_spark.pipeline.sources.columns import KEYS
from ddbp_spark.pipeline.stages.observe import UNITS_PER_PARTITION, Recipe, observe
from ddbp_spark.pipeline.steps.history import History

# Changes rewrite whole periods of this many days, or each night would add a small file.
_PERIOD = 14


def recipe_of(config: Config, history: History) -> Recipe:
    buckets = {name: config.cargo.edges(name) for name in history.ingested.dimensions}
    return Recipe(
        history.dcps, config.time_unit, {"units": None} if "units" in buckets else buckets
    )


def update_observations(tables: Tables, history: History, config: Config, cache: Cache) -> int:
    """Bring the table to what a full rebuild gives, in one commit. Returns the departures built.

    A fingerprint covers all that Algorithm 1 is given for a departure, after proration. So a
    correction to one leg also rebuilds the departures whose share of the fare it changes.
    """
    recipe = recipe_of(config, history)
    departures = _with_fingerprints(history.past, recipe)
    everything = sum(row.departures for row in history.departures.resources)
    scope = sql_in("resource", config.resources) if config.resources else None

    def rebuild_all() -> int:
        built = observe(history.demand_on(history.work), departures, recipe, history.work)
        tables.write(OBSERVATIONS, built, replace_where=scope)
        return everything

    if not tables.exists(OBSERVATIONS):
        return rebuild_all()
    stored = tables.read(OBSERVATIONS)
    if scope:
        _check_same_dcps(stored.where(f"NOT {scope}"), recipe)
        stored = stored.where(scope)
    if not config.incremental:
        return rebuild_all()
    # One row stands for each departure. If the table has none such, everything differs.
    is_first = F.col("dimension") == history.ingested.dimensions[0]
    before = stored.where(is_first & (F.col("lead_time") == recipe.dcps[0]))
    # Dates are compared first, so that only those that differ need a join.
    departures = cache.keep(departures)
    then, now = _checksums_by_day(before), _checksums_by_day(departures)
    differing = on_dates({day for day, _ in then.items() ^ now.items()})
    before = before.where(differing).select(*KEYS, F.col("fingerprint").alias("before"))
    both = departures.where(differing).join(before, KEYS, "full")
    changed = cache.keep(both.where(~F.col("fingerprint").eqNullSafe(F.col("before"))))
    counts = by_day(changed, F.count("fingerprint"))
    rebuilt = sum(counts.values())
    if rebuilt == everything:
        return rebuild_all()
    if counts:
        periods = {day // _PERIOD for day in counts}
        dates = " OR ".join(_period(each) for each in sorted(periods))
        rows = stored.where(dates).join(changed.select(KEYS), KEYS, "left_anti")
        if rebuilt:
            fresh = changed.where(F.col("fingerprint").isNotNull())
            work = {day: history.work[day] for day, count in counts.items() if count}
            keys = broadcast_if_small(fresh.select(departure_key().alias("key")), rebuilt)
            demand = history.demand_on(work).join(keys, "key", "left_semi")
            rows = rows.unionByName(observe(demand, fresh, recipe, work))
        if work := {day: size for day, size in history.work.items() if day // _PERIOD in periods}:
            count = partition_count(tables.spark, sum(work.values()), UNITS_PER_PARTITION)
            ranges = DateRanges(tables.spark, work, count)
            rows = ranges.spread(rows.withColumn("day", day_number()))
        predicate = f"({dates}) AND {scope}" if scope else dates
        tables.write(OBSERVATIONS, rows.select(stored.columns), replace_where=predicate)
    return rebuilt


def _period(number: int) -> str:
    first = dt.date(1970, 1, 1) + dt.timedelta(number * _PERIOD)
    return f"departure BETWEEN DATE '{first}' AND DATE '{first + dt.timedelta(_PERIOD - 1)}'"


def _with_fingerprints(past: DataFrame, recipe: Recipe) -> DataFrame:
    described = ("capacity", "volume_capacity", "covariates")
    fingerprint = F.xxhash64(*CHECKSUMS, *described, F.lit(repr(recipe)))
    return past.select(*KEYS, *described, fingerprint.alias("fingerprint"))


def _checksums_by_day(fingerprinted: DataFrame) -> dict[int, object]:
    return by_day(fingerprinted, F.struct(*checksums(F.xxhash64("resource", "fingerprint"))))


def _check_same_dcps(others: DataFrame, recipe: Recipe) -> None:
    found = sorted(
        (row[0] for row in others.select("lead_time").distinct().collect()), reverse=True
    )
    if found and found != recipe.dcps:
        raise ConfigError(
            f"The other resources were observed at the DCPs {found}, and one model serves them "
            "all. Set dcps to those, or run without `resources`."
        )
