"""The rows that an explanation needs, through Spark: for an output that only Spark can read."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from ddbp_spark.pipeline.runtime.failures import translate
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables


class ThroughSpark:
    """An `explanation.stored.Stored`."""

    def __init__(self, spark: SparkSession, output: str) -> None:
        self._tables = Tables(spark, output)
        self._tables.read(BID_PRICES)  # or say that there are none
        self.is_local = self._tables.folder is not None

    def rows(
        self,
        table: str,
        columns: Sequence[str],
        resources: Sequence[str],
        where: str,
        version: int | None = None,
    ) -> pa.Table:
        tables = self._tables
        if not tables.exists(table):
            return pa.table({})
        try:
            rows = tables.snapshot(table) if version is None else tables.read(table, version)
            rows = Scope(only=list(resources)).inside(rows).where(where)
            return rows.select([name for name in columns if name in rows.columns]).toArrow()
        except (PySparkException, Py4JError) as error:
            raise translate(error) from None

    def commits(self, most: int) -> list[dict[str, Any]]:
        return [row.asDict() for row in self._tables.commits(BID_PRICES, most)]
