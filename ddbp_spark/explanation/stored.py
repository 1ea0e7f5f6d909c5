"""The few stored rows that an explanation needs, read with no JVM."""

from collections.abc import Sequence
from typing import Any, Protocol

import pyarrow as pa

from ddbp_spark.prices.reader import open_prices, selection


class Stored(Protocol):
    """The tables of an output. `pipeline.commands.stored_rows` reads them through Spark."""

    is_local: bool  # whether the output is a folder on this machine

    def rows(
        self,
        table: str,
        columns: Sequence[str],
        resources: Sequence[str],
        where: str,
        version: int | None = None,
    ) -> pa.Table:
        """Those of the `columns` that the table has. One that does not exist has no rows.

        `where` is SQL that Spark and delta-rs read alike. The live prices are of one version.
        """

    def commits(self, most: int) -> list[dict[str, Any]]:
        """Of the live prices, newest first."""


class WithoutSpark:
    def __init__(self, output: str) -> None:
        self._prices = open_prices(output)
        self.is_local = self._prices.is_local

    def rows(
        self,
        table: str,
        columns: Sequence[str],
        resources: Sequence[str],
        where: str,
        version: int | None = None,
    ) -> pa.Table:
        is_live = table == "bid_prices" and version is None
        opened = self._prices if is_live else self._prices.beside(table, version)
        if opened is None:
            return pa.table({})
        return opened.read(opened.stored(*columns), f"{selection(resources)} AND {where}")

    def commits(self, most: int) -> list[dict[str, Any]]:
        return self._prices.commits(most)
