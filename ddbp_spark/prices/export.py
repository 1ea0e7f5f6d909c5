"""Writes bid prices as a long CSV file that is safe to open in a spreadsheet."""

import csv
from collections.abc import Sequence
from pathlib import Path

from ddbp_spark.errors import DataError, SetupError
from ddbp_spark.prices.overbooking import OVERBOOKING_PRICES
from ddbp_spark.prices.reader import Date, open_prices, selection

_KEYS = ["resource", "departure", "lead_time"]
_COPIED = ["dimension", "model_version", "override"]
_READ = [*_KEYS, "bid_prices", "bucket_edges", *_COPIED]


def export_csv(
    output: str, file: Path, resources: Sequence[str] | None, start: Date | None, end: Date | None
) -> int:
    """Write a row per lead time and unit, and return how many. The file is whole or absent."""
    prices = open_prices(output)
    columns = [*_READ, *prices.stored(OVERBOOKING_PRICES)]
    batches = prices.stream(columns, selection(resources, start, end))
    partial, count = file.with_name(f".{file.name}.partial"), 0
    try:
        # With a byte-order mark, or Excel would take the file for cp1252.
        with partial.open("w", newline="", encoding="utf-8-sig") as stream:
            writer = csv.writer(stream)
            writer.writerow([*_KEYS, "remaining_capacity", "bid_price", *_COPIED])
            for row in (row for batch in batches for row in batch.to_pylist()):
                before = [_as_text(row["resource"]), row["departure"], row["lead_time"]]
                after = [_as_text(row[name] or "") for name in _COPIED]
                beyond = (row.get(OVERBOOKING_PRICES) or [])[::-1]
                amounts = row["bucket_edges"] or range(1 - len(beyond), len(row["bid_prices"]) + 1)
                pairs = zip(amounts, beyond + row["bid_prices"], strict=True)
                writer.writerows([*before, *pair, *after] for pair in pairs)
                count += len(amounts)
        if not count:
            raise DataError("No bid price matches those resources and dates. Check them.")
        partial.replace(file)
    except OSError as error:
        raise SetupError(f"Cannot write {file}: {error.strerror}. Choose another file.") from None
    finally:
        partial.unlink(missing_ok=True)
    return count


def _as_text(value: str) -> str:
    """The value with an apostrophe in front, if a spreadsheet would run it as a formula."""
    return f"'{value}" if value.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else value
