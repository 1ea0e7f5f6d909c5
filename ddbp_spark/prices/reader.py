"""Opens the `bid_prices` table through delta-rs, which needs no JVM."""

import datetime as dt
import os
from collections.abc import Sequence

import pyarrow.dataset as ds
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError, TableNotFoundError

from ddbp_spark.config.locations import is_catalog_schema, local_path
from ddbp_spark.errors import DataError, SetupError
from ddbp_spark.prices.formats import check_table_format

Date = dt.date | str


def as_date(value: object) -> dt.date:
    """A date, a timestamp or ISO text as a plain date."""
    if isinstance(value, dt.date) and value == value:  # pandas' NaT is a date unequal to itself
        return value.date() if isinstance(value, dt.datetime) else value
    try:
        return dt.date.fromisoformat(str(value))
    except ValueError:
        raise DataError(f"{value} is not a date. Write it as 2026-12-31.") from None


def open_prices(
    output: str | os.PathLike[str],
    columns: list[str],
    resources: Sequence[str] | None = None,
    start: Date | None = None,
    end: Date | None = None,
    storage_options: dict[str, str] | None = None,
) -> ds.Scanner:
    """A scanner of the live rows of some resources and dates. `output` may be the table itself."""
    output = os.fspath(output)
    if is_catalog_schema(output):
        raise SetupError(
            f"{output} is a catalog schema, which only Spark can read. Use quote_requests or "
            "long_view, or give the table's storage location."
        )
    location = output.rstrip("/")
    path = local_path(location)
    is_table = (path / "_delta_log").is_dir() if path else location.endswith("/bid_prices")
    location += "" if is_table else "/bid_prices"
    absent = DataError(f"There are no bid prices at {location}. Run `ddbp run` first.")
    if (path := local_path(location)) and not path.is_dir():
        raise absent
    try:
        table = DeltaTable(
            path.absolute().as_uri() if path else location, storage_options=storage_options
        )
    except TableNotFoundError:
        raise absent from None
    except (DeltaError, OSError) as error:
        raise SetupError(f"Cannot read {location}: {error}") from None
    check_table_format(location, table.metadata().configuration)

    wanted = ds.scalar(True)
    if resources is not None:
        wanted &= ds.field("resource").isin(
            [resources] if isinstance(resources, str) else resources
        )
    if start is not None:
        wanted &= ds.field("departure") >= as_date(start)
    if end is not None:
        wanted &= ds.field("departure") <= as_date(end)
    return table.to_pyarrow_dataset().scanner(columns=columns, filter=wanted, batch_size=2048)
