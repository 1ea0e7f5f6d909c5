"""Keeps the observations table up to date, rebuilding only the departures that changed."""

import datetime as dt

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config import Config
from ddbp_spark.errors import ConfigError
from ddbp_spark.pipeline.departures import KEYS
from ddbp_spark.pipeline.history import History
from ddbp_spark.pipeline.observe import UNITS_PER_PARTITION, Recipe, observe
from ddbp_spark.pipeline.parts import DateRanges, by_day, day_number, departure_key, partition_count
from ddbp_spark.pipeline.session import Cache
from ddbp_spark.pipeline.tables import OBSERVATIONS, Tables, sql_in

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
    departures = cache.keep(_with_fingerprints(history, recipe))
    everything = sum(row.departures for row in history.departures.resources)
    scope = sql_in("resource", config.resources) if config.resources else None
    if not tables.exists(OBSERVATIONS):
        tables.write(OBSERVATIONS, observe(history.demand, departures, recipe, history.work))
        return everything
    stored = tables.read(OBSERVATIONS)
    if scope:
        _check_same_dcps(stored.where(f"NOT {scope}"), recipe)
        stored = stored.where(scope)
    before = stored.groupBy(*KEYS).agg(F.min("fingerprint").alias("before"))
    differs = ~F.col("fingerprint").eqNullSafe(F.col("before")) | F.lit(not config.incremental)
    changed = cache.keep(departures.join(before, KEYS, "full").where(differs))
    counts = by_day(changed, F.count("fingerprint"))
    rebuilt = sum(counts.values())
    if rebuilt == everything:
        built = observe(history.demand, departures, recipe, history.work)
        tables.write(OBSERVATIONS, built, replace_where=scope)
    elif counts:
        periods = {day // _PERIOD for day in counts}
        dates = " OR ".join(_period(each) for each in sorted(periods))
        rows = stored.where(dates).join(changed.select(KEYS), KEYS, "left_anti")
        if rebuilt:
            fresh = changed.where(F.col("fingerprint").isNotNull())
            demand = history.demand.join(
                fresh.select(departure_key().alias("key")), "key", "left_semi"
            )
            work = {day: history.work[day] for day, count in counts.items() if count}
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


def _with_fingerprints(history: History, recipe: Recipe) -> DataFrame:
    leg = F.xxhash64(*history.demand.columns)
    # The sum sees a doubled row, which the xor would cancel. The xor keeps all 64 bits.
    contents = history.demand.groupBy("key").agg(
        F.sum(F.shiftright(leg, 28)).alias("sum"), F.bit_xor(leg).alias("xor")
    )
    joined = history.past.withColumn("key", departure_key()).join(contents, "key", "left")
    described = ("capacity", "volume_capacity", "covariates")
    fingerprint = F.xxhash64("sum", "xor", *described, F.lit(repr(recipe)))
    return joined.select(*KEYS, *described, fingerprint.alias("fingerprint"))


def _check_same_dcps(others: DataFrame, recipe: Recipe) -> None:
    found = sorted(
        (row[0] for row in others.select("lead_time").distinct().collect()), reverse=True
    )
    if found and found != recipe.dcps:
        raise ConfigError(
            f"The other resources were observed at the DCPs {found}, and one model serves them "
            "all. Set dcps to those, or run without `resources`."
        )
