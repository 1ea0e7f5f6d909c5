"""What each date's rows come to, by their contents or by their places in a Delta table.

Delta never changes a file. So a date whose rows are at the same places in the same files is as it
was, and that can be told from its date column alone.
"""

import pkgutil
from collections.abc import Collection
from importlib import import_module
from typing import NamedTuple

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.pipeline import sources
from ddbp_spark.pipeline.changes.fingerprints import CHECKSUMS, checksums
from ddbp_spark.pipeline.changes.memo import signature
from ddbp_spark.pipeline.sources.fields import Reading

_SCHEMA = pa.schema({"day": pa.int32()} | dict.fromkeys(("rows", *CHECKSUMS), pa.int64()))


class Digest(NamedTuple):
    """One date's rows, in whatever order they come."""

    rows: int
    hash_sum: int
    hash_xor: int


Digests = dict[int, Digest]  # by day


def hash_of_contents(rows: DataFrame, recipe: str) -> Column:
    """Of each row, and of the `recipe` by which it is summarised."""
    # Spark's hash passes over a NULL, and so would not see a value move to the next column.
    nulls = (F.col(name).isNull() for name in rows.columns)
    return F.xxhash64(_salt(recipe), *rows.columns, *nulls)


def digests_of(rows: DataFrame, row_hash: Column) -> Digests:
    return _by_day(rows, F.count("*"), *checksums(row_hash))


def digests_of_places(rows: DataFrame, reading: Reading | None, recipe: str) -> Digests:
    """Empty where the places cannot tell."""
    if reading is None:
        return {}
    readers = pkgutil.walk_packages(sources.__path__, f"{sources.__name__}.")
    code = (import_module(each.name) for each in readers if not each.ispkg)
    salt = _salt(signature((reading, recipe), *code))
    try:
        return digests_of(rows, F.xxhash64(salt, *reading.place))
    except AnalysisException:  # this Spark or this table does not show them
        return {}


def stored_digests(frame: DataFrame) -> Digests:
    """From any number of rows a day, each with `rows` and the CHECKSUMS."""
    return _by_day(frame, F.sum("rows"), F.sum("hash_sum"), F.bit_xor("hash_xor"))


def as_frame(spark: SparkSession, digests: Digests) -> DataFrame:
    rows = [{"day": day, **each._asdict()} for day, each in digests.items()]
    return spark.createDataFrame(pa.Table.from_pylist(rows, _SCHEMA))


def rows_on(days: Collection[int], digests: Digests) -> int:
    return sum(digests[day].rows for day in days if day in digests)


def _by_day(frame: DataFrame, *totals: Column) -> Digests:
    return {day: Digest(*digest) for day, *digest in frame.groupBy("day").agg(*totals).collect()}


def _salt(hexadecimal: str) -> Column:
    return F.lit(int(hexadecimal[:15], 16))
