"""Opens the `bid_prices` table through delta-rs, which needs no JVM.

Rows come from delta-rs's own query engine, and never from `to_pyarrow_dataset`. That one cannot
apply deletion vectors. It also lends Python files to Arrow's threads, which may release them after
the read has returned: a thread that does so while Python exits aborts the process.
"""

import datetime as dt
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import deltalake
import pyarrow as pa
from deltalake.exceptions import DeltaError, TableNotFoundError

from ddbp_spark.config.locations import is_catalog_schema, local_path, table_name
from ddbp_spark.errors import DataError, SetupError, redact
from ddbp_spark.prices.formats import check_table_format
from ddbp_spark.prices.hadoop import places_to_look

Date = dt.date | str

_ROWS_PER_BATCH = 2048
_MAX_CAUSE_LENGTH = 300
# Some earlier releases of deltalake return deleted rows from a filtered read, with no error.
_READS_DELETION_VECTORS = (1, 6, 6)


def as_date(value: object) -> dt.date:
    """A date, a timestamp or ISO text as a plain date."""
    if isinstance(value, dt.date) and value == value:  # pandas' NaT is a date unequal to itself
        return value.date() if isinstance(value, dt.datetime) else value
    try:
        return dt.date.fromisoformat(str(value))
    except ValueError:
        raise DataError(f"{value} is not a date. Write it as 2026-12-31.") from None


class _NoTable(Exception):
    pass


class TableReader:
    """One version of a table of the job's: by default the latest when it was opened."""

    def __init__(
        self,
        location: str,
        storage_options: dict[str, str] | None = None,
        version: int | None = None,
    ) -> None:
        self.location, self._storage_options = location, storage_options
        path = local_path(location)
        self.is_local = path is not None
        if path and not path.is_dir():
            raise _NoTable
        # delta-rs knows S3 by its own scheme, and not by Hadoop's.
        uri = path.absolute().as_uri() if path else re.sub(r"^s3[an]:", "s3:", location)
        with self._explained():
            try:
                self._table = deltalake.DeltaTable(uri, version, storage_options)
            except TableNotFoundError:
                raise _NoTable from None
            check_table_format(location, self._table.metadata().configuration)
            self.schema = pa.schema(self._table.schema().to_arrow())
        self._may_hide_rows = "deletionVectors" in (self._table.protocol().reader_features or [])
        release = tuple(map(int, re.findall(r"\d+", deltalake.__version__)))
        if self._may_hide_rows and release < _READS_DELETION_VECTORS:
            raise SetupError(
                f"{location} has deletion vectors, which deltalake {deltalake.__version__} cannot "
                "read reliably. Run `pip install --upgrade deltalake`."
            )

    def beside(self, name: str, version: int | None = None) -> "TableReader | None":
        """Another table of the same output, or another version. None if there is no such table."""
        with suppress(_NoTable):
            output = self.location.rpartition("/")[0]
            return TableReader(f"{output}/{name}", self._storage_options, version)
        return None

    def stored(self, *columns: str) -> list[str]:
        """Those of the columns that the table has. One of an earlier release lacks some."""
        return [name for name in columns if name in self.schema.names]

    def read(self, columns: list[str], where: str) -> pa.Table:
        """The rows that meet a condition from `selection`, in no particular order."""
        # A deletion vector goes by a row's place in its file, so such files are not split.
        batches = self._select(columns, where, in_parallel=not self._may_hide_rows)
        return pa.Table.from_batches(batches, self._schema_of(columns))

    def stream(self, columns: list[str], where: str) -> Iterator[pa.RecordBatch]:
        """The same rows, a few at a time, and in the order in which each file holds them."""
        return self._select(columns, where, in_parallel=False)

    def by_resource(self, aggregates: Mapping[str, str], where: str) -> dict[str, dict[str, Any]]:
        """For each resource, some SQL aggregates of its rows, by their names."""
        named = ", ".join(f"{sql} AS {name}" for name, sql in aggregates.items())
        query = f"SELECT resource, {named} FROM prices WHERE {where} GROUP BY resource"
        batches = self._execute(query, in_parallel=False)
        return {row.pop("resource"): row for batch in batches for row in batch.to_pylist()}

    def commits(self, most: int) -> list[dict[str, Any]]:
        """What Delta recorded of the latest commits, newest first."""
        with self._explained():
            return list(self._table.history(most))

    def _select(
        self, columns: list[str], where: str, in_parallel: bool
    ) -> Iterator[pa.RecordBatch]:
        schema = self._schema_of(columns)
        query = f"SELECT {', '.join(columns)} FROM prices WHERE {where}"
        with self._explained():
            for batch in self._execute(query, in_parallel):
                yield batch.cast(schema)  # text comes as string views, which few kernels take

    def _execute(self, query: str, in_parallel: bool) -> Iterator[pa.RecordBatch]:
        with self._explained():
            engine = deltalake.QueryBuilder()
            engine.execute(f"SET datafusion.execution.batch_size = {_ROWS_PER_BATCH}")
            if not in_parallel:
                engine.execute("SET datafusion.execution.target_partitions = 1")
            engine.register("prices", self._table)
            yield from pa.RecordBatchReader.from_stream(engine.execute(query))

    def _schema_of(self, columns: list[str]) -> pa.Schema:
        if absent := [name for name in columns if name not in self.schema.names]:
            raise DataError(
                f"{self.location} has no column {', '.join(absent)}. Restore an earlier version "
                "of the table, or remove it and run `ddbp publish`."
            )
        return pa.schema([self.schema.field(name) for name in columns])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn a failure of delta-rs or of the storage into one line with a remedy."""
        try:
            yield
        except (DeltaError, OSError, pa.ArrowException) as error:
            cause = " ".join(str(error).split())[:_MAX_CAUSE_LENGTH].rstrip(".")
            remedy = "Check that its files are all there, and that you may read them."
            if re.search("feature|protocol|unsupported|not supported|reader version", cause, re.I):
                remedy = (
                    "Upgrade deltalake, remove the feature in Spark with ALTER TABLE ... DROP "
                    "FEATURE, or use quote_requests or long_view."
                )
            raise SetupError(f"Cannot read {self.location}: {cause}. {remedy}") from None


def open_prices(
    output: str | os.PathLike[str], storage_options: dict[str, str] | None = None
) -> TableReader:
    """The live prices of a job's `output`, which may also be the table itself."""
    output = os.fspath(output)
    is_dotted_name = "." in output and table_name(output) and not os.path.exists(output)
    if is_catalog_schema(output) or is_dotted_name:
        raise SetupError(
            f"{output} is in a catalog, which only Spark can read. Use quote_requests or "
            "long_view, or give the table's storage location."
        )
    places = [place.rstrip("/") for place in places_to_look(output)]
    for table in (place + below for place in places for below in ("/bid_prices", "")):
        with suppress(_NoTable):
            return TableReader(table, storage_options)
    raise DataError(f"There are no bid prices at {redact(places[0])}. Run `ddbp run` first.")


def selection(
    resources: Sequence[str] | None = None, start: Date | None = None, end: Date | None = None
) -> str:
    """The SQL condition for some resources and dates. Whatever a name holds, it stays text."""
    conditions = ["true"]
    if resources is not None:
        names = [resources] if isinstance(resources, str) else resources
        quoted = ["'" + str(name).replace("'", "''") + "'" for name in names if name is not None]
        conditions.append(f"resource IN ({', '.join(quoted)})" if quoted else "false")
    if start is not None:
        conditions.append(f"departure >= DATE '{as_date(start)}'")
    if end is not None:
        conditions.append(f"departure <= DATE '{as_date(end)}'")
    return " AND ".join(conditions)
