"""Places rows in evenly sized Spark partitions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, GroupedData, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.core.arrays import Array, offsets_of, ranks
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number
from ddbp_spark.pipeline.runtime.session import cores

_BROADCAST_ROWS = 1_000_000


def broadcast_if_small(frame: DataFrame, rows: int) -> DataFrame:
    """A broadcast passes through the driver, which must not grow with the bookings."""
    return F.broadcast(frame) if rows < _BROADCAST_ROWS else frame


def by_day(frame: DataFrame, total: Column) -> dict[int, Any]:
    """One aggregate for each departure date, on the driver."""
    return {row[0]: row[1] for row in frame.groupBy(day_number()).agg(total).collect()}


def partition_count(spark: SparkSession, size: float, per_partition: float) -> int:
    """Enough partitions to bound each one's size and, unless the data is tiny, to use each core."""
    available = cores(spark)
    needed = size / per_partition
    if needed < available / 2:
        # Another core is worth its start from a twentieth of a full partition.
        return int(np.clip(size * 20 // per_partition, 1, available))
    rounds = math.ceil(needed / available)  # in each of which every core has a task
    return rounds * available


def in_few_files(frame: DataFrame, rows: int) -> DataFrame:
    return frame.repartition(rows // 1_000_000 + 1)


def cogrouped(left: DataFrame, right: DataFrame, key: Column, buckets: int, partitions: int) -> Any:
    """Both frames' rows in the same `buckets`, by a hashed `key`, ready for `applyInArrow`."""
    sides = (
        as_new_columns(each.withColumn("bucket", F.pmod(key, F.lit(buckets))))
        for each in (left, right)
    )
    first, second = (each.repartition(partitions, "bucket").groupBy("bucket") for each in sides)
    return first.cogroup(second)


def part_labels(count: int, each: int = 1) -> Array:
    """`(partition, each)` rising integers that `repartition(count, column)` sends there.

    Plain 0, 1, 2 would collide, leaving a third of the partitions empty and others doubled.
    Should Spark's hash ever change, only the balance would suffer.
    """
    # Enough candidates that every partition is all but sure to get `each` of them.
    candidates = np.arange(count * (2 * each + 64), dtype=np.uint32)
    partition = _murmur3(candidates) % count
    by_partition = np.argsort(partition, kind="stable")
    starts = offsets_of(np.bincount(partition, minlength=count))[:-1]
    return by_partition[starts[:, None] + np.arange(each)].astype(np.int32)


def _murmur3(values: Array) -> Array:
    """Spark's hash of 32-bit integers: Austin Appleby's MurmurHash3, with seed 42."""

    def rotate(word: Array, bits: int) -> Array:
        return word << bits | word >> 32 - bits

    word = rotate(values * 0xCC9E2D51, 15) * 0x1B873593
    word = (rotate(word ^ 42, 13) * 5 + 0xE6546B64) ^ 4
    word = (word ^ word >> 16) * 0x85EBCA6B
    word = (word ^ word >> 13) * 0xC2B2AE35
    return (word ^ word >> 16).view(np.int32)


class DateRanges:
    """Runs of dates with about equal work, one to a partition.

    A large resource is spread over all of them, and each Delta file covers few dates, so that
    a nightly run or a look-up skips the rest.
    """

    def __init__(self, spark: SparkSession, work: Mapping[int, float], count: int) -> None:
        self.days = np.array(sorted(work))
        self.sizes = np.array([work[day] for day in self.days]) + 1e-9
        # A date goes to the range in which its middle lies, along the running total of work.
        share = (np.cumsum(self.sizes) - self.sizes / 2) / self.sizes.sum()
        self.index = np.unique((share * count).astype(int), return_inverse=True)[1]
        self.count = int(self.index.max()) + 1
        self.labels = part_labels(self.count)[:, 0]
        self._spark = spark

    def label(self, frame: DataFrame, how: str = "inner") -> DataFrame:
        """Add `part` by the `day` column. An inner join drops the rows of other dates."""
        return frame.join(self._by_day("part", self.labels[self.index]), "day", how)

    def spread(self, frame: DataFrame) -> DataFrame:
        return self.label(frame).repartition(self.count, "part")

    def in_buckets(self, frame: DataFrame, size: float) -> GroupedData:
        """Groups of about `size`: small dates share one, and a large date is split by `key`."""
        work_before = np.cumsum(self.sizes) - self.sizes
        first_of_range = np.searchsorted(self.index, self.index)
        # By date: the place within its range of its first bucket, and how many it is split over.
        first = ((work_before - work_before[first_of_range]) // size).astype(int)
        splits = np.maximum(self.sizes // size, 1).astype(int)
        place = first.repeat(splits) + ranks(splits)
        labels = part_labels(self.count, place.max() + 1)[self.index.repeat(splits), place]
        choices = self._by_day("buckets", pa.ListArray.from_arrays(offsets_of(splits), labels))
        bucket = F.get("buckets", F.pmod("key", F.size("buckets")).cast("int"))
        # One integer both places and groups the rows, so Spark can sort them by radix.
        labelled = frame.join(choices, "day", "inner").withColumn("bucket", bucket)
        return labelled.drop("day", "buckets").repartition(self.count, "bucket").groupBy("bucket")

    def _by_day(self, name: str, values: "Array | pa.Array") -> DataFrame:
        table = pa.table({"day": self.days.astype(np.int32), name: values})
        return F.broadcast(self._spark.createDataFrame(table))
