"""The whole matrices as a long CSV file: a row per lead time and remaining capacity."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from ddbp_spark.prices.exports.targets import as_text, write_csv
from ddbp_spark.prices.overbooking import OVERBOOKING_PRICES
from ddbp_spark.prices.reader import Date, open_prices, selection

_KEYS = ["resource", "departure", "lead_time"]
_COPIED = ["dimension", "model_version", "override"]
_READ = [*_KEYS, "bid_prices", "bucket_edges", *_COPIED]


def export_csv(
    output: str, file: Path, resources: Sequence[str] | None, start: Date | None, end: Date | None
) -> int:
    """Write the file, and return its count of rows."""
    prices = open_prices(output)
    columns = [*_READ, *prices.stored(OVERBOOKING_PRICES)]
    batches = prices.stream(columns, selection(resources, start, end))
    return write_csv(file, [*_KEYS, "remaining_capacity", "bid_price", *_COPIED], _rows(batches))


def _rows(batches: Iterable[pa.RecordBatch]) -> Iterator[list[list[object]]]:
    for row in (row for batch in batches for row in batch.to_pylist()):
        before = [as_text(row["resource"]), row["departure"], row["lead_time"]]
        after = [as_text(row[name] or "") for name in _COPIED]
        beyond = (row.get(OVERBOOKING_PRICES) or [])[::-1]
        amounts = row["bucket_edges"] or range(1 - len(beyond), len(row["bid_prices"]) + 1)
        pairs = zip(amounts, beyond + row["bid_prices"], strict=True)
        yield [[*before, *pair, *after] for pair in pairs]
