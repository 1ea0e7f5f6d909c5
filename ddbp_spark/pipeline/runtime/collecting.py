"""Brings a result to the driver, even one that is larger than Spark lets a single job return.

That limit is `spark.driver.maxResultSize`, by default 1 GB, and a caller's session is not ours to
change. Measuring first would cost every small result a job, so the whole is tried first.
"""

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.errors import SetupError
from ddbp_spark.pipeline.runtime.session import Cache

_LIMIT = "spark.driver.maxResultSize"
_SPLIT, _MOST_PARTS = 4, 256


def collect_arrow(frame: DataFrame, *keys: str) -> pa.Table:
    """All the rows, in any order. If need be they come in parts, by a hash of the `keys`.

    Keys must be the same whenever a row is computed, which a sum of floats is not.
    """
    if (whole := _if_it_fits(frame)) is not None:
        return whole
    with Cache() as cache:
        kept = frame if frame.storageLevel.useDisk else cache.keep(frame)
        return pa.concat_tables(_split(kept, keys, 0, 1))


def _split(frame: DataFrame, keys: tuple[str, ...], part: int, parts: int) -> list[pa.Table]:
    """The rows of one of `parts` parts, which is too large to come at once."""
    if parts >= _MOST_PARTS:
        raise SetupError(f"A result is too large for the driver, even in parts. Raise {_LIMIT}.")
    finer, tables = parts * _SPLIT, []
    for each in range(part, finer, parts):
        table = _if_it_fits(frame.where(F.pmod(F.xxhash64(*keys), F.lit(finer)) == each))
        tables += _split(frame, keys, each, finer) if table is None else [table]
    return tables


def _if_it_fits(frame: DataFrame) -> pa.Table | None:
    try:
        return frame.toArrow()
    except (PySparkException, Py4JError) as error:
        if _LIMIT not in str(error):
            raise
        return None
