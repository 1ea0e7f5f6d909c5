"""Hashes that stand for a departure's demand, and for all that its observations depend on."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.runtime.columns import day_number, departure_key
from ddbp_spark.pipeline.sources.columns import KEYS, demand_columns
from ddbp_spark.pipeline.stages.observe import Recipe
from ddbp_spark.pipeline.stages.packs import period_of
from ddbp_spark.pipeline.stages.prorate import ROW_HASH
from ddbp_spark.pipeline.stages.summarise import Summary, summarise

# Raise this with any change to what Algorithm 1 makes of the same demand. Every fingerprint then
# differs, and the next run rebuilds the stored observations. The stages before Algorithm 1 need
# no new version, since a fingerprint covers their outcome.
METHOD_VERSION = 1
CHECKSUMS = ("hash_sum", "hash_xor")


def checksums(row_hash: Column) -> list[Column]:
    """Aggregates of a hash that do not depend on the order of the rows.

    The sum sees a doubled row, which the xor would cancel. The xor keeps all 64 bits.
    """
    both = F.sum(F.shiftright(row_hash, 28)), F.bit_xor(row_hash)
    return [each.alias(name) for each, name in zip(both, CHECKSUMS, strict=True)]


def differing_days(then: Mapping[int, object], now: Mapping[int, object]) -> set[int]:
    """The days whose value differs, and those that only one side has."""
    return {day for day in then.keys() | now.keys() if then.get(day) != now.get(day)}


def summary_of(prorated: DataFrame, config: Config, dimensions: list[str]) -> Summary:
    """With the checksums by which later steps tell what changed."""
    also = {
        "fates": checksums(F.col(ROW_HASH)) if ROW_HASH in prorated.columns else [],
        "booked": _leg_checksums(dimensions),
        "curve": _booking_checksums(),
    }
    return summarise(prorated, config, dimensions, also)


def _leg_checksums(dimensions: list[str]) -> list[Column]:
    """Aggregates of one departure's prorated legs: the CHECKSUMS of those that stand."""
    leg = F.xxhash64(departure_key(), day_number(), *demand_columns(dimensions))
    return checksums(F.when(F.col("cancel_lead").isNull(), leg))


def _booking_checksums() -> list[Column]:
    """Aggregates of prorated legs that also see the cancelled ones, and which legs go together."""
    leg = ("resource", "departure", "lead_time", "price", "quantity", "later")
    return checksums(F.xxhash64("booking", *leg, "cancel_lead"))


def checksums_by_key(demand: DataFrame) -> DataFrame:
    """Each departure's `key`, and the CHECKSUMS of its rows."""
    return demand.groupBy("key").agg(*checksums(F.xxhash64(*demand.columns)))


def checksums_by_block(demand: DataFrame, days: int) -> DataFrame:
    """`checksums_by_key`, with the first `day` of the departure's block of so many `days`."""
    block = period_of(F.col("day"), days).alias("day")
    return demand.groupBy(block, "key").agg(*checksums(F.xxhash64(*demand.columns)))


def with_checksums(departures: DataFrame, by_key: DataFrame) -> DataFrame:
    """The departures with those CHECKSUMS, in place of those of their own legs."""
    keyed = departures.drop(*CHECKSUMS).withColumn("key", departure_key())
    return keyed.join(by_key, "key", "left")


def with_added_checksums(departures: DataFrame, by_key: DataFrame) -> DataFrame:
    """The departures with CHECKSUMS that cover those of added legs too, even if there are none."""
    own = departures.withColumn("own", F.xxhash64(*CHECKSUMS))
    return with_checksums(own, by_key).withColumns({n: F.xxhash64("own", n) for n in CHECKSUMS})


def with_fingerprints(departures: DataFrame, recipe: Recipe) -> DataFrame:
    """Each departure's keys, capacities, covariates, revenue, and `fingerprint` from its CHECKSUMS.

    A fingerprint covers all that Algorithm 1 is given, after proration. So a correction to one
    leg also changes the fingerprints of the departures whose share of the fare it moves.
    """
    described = ("capacity", "volume_capacity", "covariates")
    fingerprint = F.xxhash64(*CHECKSUMS, *described, F.lit(_method(recipe)))
    return departures.select(*KEYS, *described, "revenue", fingerprint.alias("fingerprint"))


def _method(recipe: Recipe) -> str:
    """Stored fingerprints hash this very text, in which version 1 goes unnamed."""
    return repr(recipe) if METHOD_VERSION == 1 else f"{recipe!r} version {METHOD_VERSION}"
