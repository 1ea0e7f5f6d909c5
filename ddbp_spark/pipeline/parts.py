"""Places rows in evenly sized Spark partitions."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.pipeline.session import cores


def day_number() -> Column:
    """The departure date, in days since 1970."""
    return F.unix_date("departure")


def departure_key() -> Column:
    """One number for a resource and date: far cheaper to shuffle and to hand to Python."""
    return F.xxhash64("resource", "departure")


def as_new_columns(frame: DataFrame) -> DataFrame:
    """Spark refuses to cogroup two frames that inherit a column from a common source."""
    return frame.toDF(*frame.columns)


def by_day(frame: DataFrame, total: Column) -> dict[int, Any]:
    """One aggregate for each departure date, on the driver."""
    return {row[0]: row[1] for row in frame.groupBy(day_number()).agg(total).collect()}


def partition_count(spark: SparkSession, size: float, per_partition: float) -> int:
    """Enough partitions to bound each one's size and, unless the data is tiny, to use each core."""
    available = cores(spark)
    if size < per_partition / 2 * available:
        return int(np.clip(size * 20 // per_partition, 1, available))
    return int(-(-size // (per_partition * available)) * available)


def in_few_files(frame: DataFrame, rows: int) -> DataFrame:
    return frame.repartition(rows // 2_000_000 + 1)


def part_labels(count: int) -> list[int]:
    """Integers that `repartition(count, column)` sends to one partition each.

    Plain 0, 1, 2 would collide, leaving a third of the partitions empty and others doubled.
    Should Spark's hash ever change, only the balance would suffer.
    """
    labels: dict[int, int] = {}
    for label in itertools.count():
        labels.setdefault(_murmur3(label) % count, label)
        if len(labels) == count:
            break
    return [labels[partition] for partition in range(count)]


def _murmur3(value: int) -> int:
    """Spark's hash of a 32-bit integer: Austin Appleby's MurmurHash3, with seed 42."""
    mask = 0xFFFFFFFF

    def rotate(word: int, bits: int) -> int:
        return (word << bits | word >> 32 - bits) & mask

    word = rotate(value * 0xCC9E2D51 & mask, 15) * 0x1B873593 & mask
    word = (rotate(word ^ 42, 13) * 5 + 0xE6546B64 & mask) ^ 4
    word = (word ^ word >> 16) * 0x85EBCA6B & mask
    word = (word ^ word >> 13) * 0xC2B2AE35 & mask
    word ^= word >> 16
    return word - (word >> 31 << 32)


class DateRanges:
    """Runs of dates with about equal work, one to a partition.

    A large resource is spread over all of them, and each Delta file covers few dates, so that
    a nightly run or a look-up skips the rest.
    """

    def __init__(self, spark: SparkSession, work: Mapping[int, float], count: int) -> None:
        self.days = np.array(sorted(work))
        sizes = np.array([work[day] for day in self.days]) + 1e-9
        share = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
        self.index = np.unique((share * count).astype(int), return_inverse=True)[1]
        self.count = int(self.index.max()) + 1
        self.labels = np.array(part_labels(self.count), np.int32)
        table = pa.table({"day": self.days.astype(np.int32), "part": self.labels[self.index]})
        self._parts = F.broadcast(spark.createDataFrame(table))

    def label(self, frame: DataFrame, how: str = "inner") -> DataFrame:
        """Add `part` by the `day` column. An inner join drops the rows of other dates."""
        return frame.join(self._parts, "day", how)

    def spread(self, frame: DataFrame) -> DataFrame:
        return self.label(frame).repartition(self.count, "part")
