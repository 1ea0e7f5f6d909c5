"""Which files on the driver's disk a pattern reads. That takes no Spark."""

from pathlib import Path

import pytest

from ddbp_spark.config.sources import Source
from ddbp_spark.pipeline.runtime.places import Place
from ddbp_spark.pipeline.sources.formats.listing import list_files


@pytest.mark.parametrize(
    ("pattern", "declared", "read", "left_out"),
    [
        ("*", None, ["a.csv"], ["old/a.csv", "_b.csv"]),
        ("sales*", None, ["sales.csv"], ["sales_old/sales.csv"]),
        ("20*", None, ["2025/a.csv", "2026/more/b.csv"], ["2026/_drafts/c.csv"]),
        ("*", None, ["a.parquet", "more/b.parquet"], ["_SUCCESS", "_temporary/c.parquet"]),
        ("*", "parquet", ["000000_0", "more/000000_0"], []),
        ("*/_final/*.csv", None, ["elm/_final/a.csv"], ["_old/_final/a.csv"]),
        ("_20*/*.csv", None, ["_2026/a.csv"], ["_2026/~$a.csv"]),
    ],
)
def test_a_pattern_reads_each_file_that_was_meant(tmp_path, pattern, declared, read, left_out):
    for name in read + left_out:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("rows")
    path = tmp_path / pattern
    listing = list_files(None, Source(source=str(path), format=declared), Place(str(path), path))
    assert [str(Path(name).relative_to(tmp_path)) for name in listing.files] == read
