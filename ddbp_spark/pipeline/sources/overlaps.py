"""Bookings that stand in more than one export: finds them, or keeps the later export's."""

import os
import re
from collections.abc import Collection

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.errors import a_few
from ddbp_spark.pipeline.sources.fields import KEPT, set_aside
from ddbp_spark.pipeline.sources.opened import FILE
from ddbp_spark.pipeline.sources.refunds import REFUND

REPLACED = "stand again in a later file, whose rows were used"
SAMPLE = "__sample"  # of a row that is watched for copies: its `identity` and its `export`
# Spark, Arrow and Dask write one export as numbered parts. Read by both Python and Java.
_PART_NUMBER = r"(?<=/part[-._])\d+(?=[^/]*$)"
_SAMPLED_ROWS = 100_000
# Rewrites after which names sort from the earliest export to the latest. Also for both.
_TO_PLACE = (
    (r"(\d+)", "0" * 20 + "$1"),  # these two pad numbers, so export_9 is before export_10
    (r"0*(\d{20})(?!\d)", "$1"),
    (r"(\.[a-z]+(?:\.gz)?)$", "\t$1"),  # export.csv is before export (1).csv and export-2.csv
)


def count_exports(files: Collection[str]) -> int:
    return len({re.sub(_PART_NUMBER, "", name) for name in files})


def note_on_order(files: Collection[str]) -> str:
    """Names such as jan and feb do not sort as their dates do, which only the user can see."""

    def place(name: str) -> str:
        name = re.sub(_PART_NUMBER, "", name).lower()
        for pattern, replacement in _TO_PLACE:
            name = re.sub(pattern, replacement.replace("$1", r"\g<1>"), name)
        return name

    folder = os.path.commonpath(files)
    names = [os.path.relpath(name, folder) for name in sorted(files, key=place, reverse=True)]
    return (
        f"By their names, the exports from the latest back are {a_few(names)}. If that is not "
        "their order, put the date in each name, year first."
    )


def keep_later_file(rows: DataFrame) -> DataFrame:
    """Set aside the rows of a booking that a later export has too.

    A leg that the later export lacks was moved or dropped, unless that export is of other
    resources or dates: an itinerary may lie in two monthly files.
    """
    rows = rows.withColumn("place", _place_in_order())
    # A refund replaces only a refund. Its sale may be in the earlier export alone.
    booking = [F.col("booking_id"), *([F.col(REFUND).isNull()] if REFUND in rows.columns else [])]
    named = rows.where(F.col("booking_id").isNotNull())
    own = named.withColumns(
        {
            "latest": F.max("place").over(Window.partitionBy(*booking)),
            "latest_of_leg": F.max("place").over(Window.partitionBy(*booking, "resource", "day")),
        }
    )
    reach = rows.groupBy(F.col("place").alias("latest"), "resource").agg(
        F.min("departure").alias("reach_from"), F.max("departure").alias("reach_to")
    )
    own = own.join(reach, ["latest", "resource"], "left")
    is_within = F.col("departure").between(F.col("reach_from"), F.col("reach_to"))
    is_replaced = F.col("place") < F.when(is_within, F.col("latest")).otherwise(
        F.col("latest_of_leg")
    )
    marked = own.select(*rows.columns, is_replaced.alias("replaced")).unionByName(
        rows.where(F.col("booking_id").isNull()).withColumn("replaced", F.lit(False))
    )
    return set_aside(marked, F.col("replaced"), REPLACED).drop("place", "replaced")


def with_sample(rows: DataFrame, size: int) -> DataFrame:
    """Replace FILE by SAMPLE. A row's copies are in the sample if and only if it is."""
    contents = [name for name in rows.columns if name != FILE]
    identity = F.xxhash64(*contents)
    if "booking_id" in rows.columns:  # then a copy is known even if its price or status changed
        by_id = F.xxhash64("booking_id", "resource", "departure")
        identity = F.when(F.col("booking_id").isNotNull(), by_id).otherwise(identity)
    is_sampled = F.col(KEPT) & (F.pmod(identity, F.lit(_one_in(size))) == 0)
    sample = F.struct(identity.alias("identity"), _export().alias("export"))
    return rows.select(*contents, F.when(is_sampled, sample).alias(SAMPLE))


def overlap_notes(sampled: DataFrame, size: int, has_ids: bool) -> list[str]:
    """A warning if rows that went through `with_sample` stand in several exports."""
    sample = sampled.where(F.col(SAMPLE).isNotNull()).select(f"{SAMPLE}.*")
    exports = sample.groupBy("identity").agg(
        F.min("export").alias("one"), F.max("export").alias("other")
    )
    shared = exports.where(F.col("one") != F.col("other"))
    count, pair = shared.select(F.count("*"), F.min(F.struct("one", "other"))).collect()[0]
    if not count:
        return []
    number = f"About {count * _one_in(size):,}" if _one_in(size) > 1 else f"{count:,}"
    files = " and ".join(name.rpartition("/")[2] for name in pair)
    if has_ids:
        return [
            f"{number} legs stand under the same booking_id in several files, such as {files}, "
            "and each copy counts. If the exports overlap, set bookings.overlaps: later_file."
        ]
    return [
        f"{number} rows stand in several files, such as {files}, and each copy counts, since "
        "equal rows may be a group. If the exports overlap, map bookings.columns.booking_id and "
        "set bookings.overlaps: later_file."
    ]


def _one_in(size: int) -> int:
    return size // _SAMPLED_ROWS + 1


def _export() -> Column:
    """The row's file, spelt alike whichever reader gave it, and alike for one export's parts."""
    path = F.regexp_replace(F.coalesce(F.try_url_decode(FILE), F.col(FILE)), r"^\w+:/+", "/")
    return F.regexp_replace(path, _PART_NUMBER, "")


def _place_in_order() -> Column:
    """Text that sorts the rows' exports as `note_on_order` sorts their names."""
    place = F.lower(_export())
    for pattern, replacement in _TO_PLACE:
        place = F.regexp_replace(place, pattern, replacement)
    return place
