"""The look-up and the export read the rows that Delta says are live, or say why they cannot."""

import csv
import datetime as dt
import shutil

import deltalake
import pytest

from ddbp_spark import BidPrices, DataError, Leg, SetupError
from ddbp_spark.prices.exports.long_csv import export_csv
from ddbp_spark.prices.hadoop import places_to_look
from tests.support import AS_OF, FORMAT_1
from tests.unit.published import DAY, Published, rows_of


def exported(output, resources=None):
    export_csv(str(output), output / "prices.csv", resources, None, None)
    with (output / "prices.csv").open(encoding="utf-8-sig", newline="") as file:
        return [(row["resource"], float(row["bid_price"])) for row in csv.DictReader(file)]


def price_of(output, name):
    return BidPrices.load(output, resources=[name]).quote([Leg(name, DAY, 0, 1)]).bid_price


def test_no_python_file_is_lent_to_threads_that_could_outlive_python(tmp_path, monkeypatch):
    """The abort is a race that few exits lose, so this checks for its cause."""
    for name in ("pyarrow.PythonFile", "pyarrow.fs.PyFileSystem"):
        monkeypatch.setattr(name, lambda *_: pytest.fail("Arrow was given a Python object"))
    shutil.copytree(FORMAT_1 / "bid_prices", tmp_path / "bid_prices")
    assert BidPrices.load(tmp_path).quote([Leg("A", AS_OF, 0, 1)]).bid_price > 0
    assert len(exported(tmp_path)) == 12 * 8


def test_deletion_vectors_hide_their_rows_and_no_others(tmp_path):
    table, prices = Published(tmp_path), {f"R{n:04}": n for n in range(5000)}
    table.write(rows_of(prices), feature="deletionVectors")
    assert price_of(tmp_path, "R4200") == 4200
    table.delete(range(0, 5000, 7))
    assert exported(tmp_path) == [(name, n) for name, n in prices.items() if n % 7]
    assert exported(tmp_path, ["R4199", "R4200", "R4201"]) == [("R4199", 4199), ("R4201", 4201)]
    assert price_of(tmp_path, "R4201") == 4201
    with pytest.raises(DataError, match="has no bid prices"):
        price_of(tmp_path, "R4200")


def test_a_deltalake_that_could_return_deleted_rows_is_refused(tmp_path, monkeypatch):
    Published(tmp_path).write(rows_of({"A": 1}), feature="deletionVectors")
    monkeypatch.setattr(deltalake, "__version__", "1.4.2")
    with pytest.raises(SetupError, match="upgrade deltalake"):
        BidPrices.load(tmp_path)


@pytest.mark.parametrize("read", [BidPrices.load, exported])
def test_a_feature_that_cannot_be_read_gets_one_line_with_a_remedy(tmp_path, read):
    Published(tmp_path).write(rows_of({"A": 1}), feature="yetToBeInvented")
    with pytest.raises(SetupError, match=r"^Cannot read .*yetToBeInvented.*DROP FEATURE.*$"):
        read(tmp_path)


@pytest.mark.parametrize("read", [BidPrices.load, exported])
@pytest.mark.parametrize("lost", ["*.parquet", "*.bin"])
def test_a_lost_file_is_an_error_and_leaves_no_export(tmp_path, read, lost):
    table = Published(tmp_path)
    table.write(rows_of({"A": 1, "B": 2}), feature="deletionVectors")
    table.delete([0])
    next(table.folder.glob(lost)).unlink()
    with pytest.raises(SetupError, match=r"^Cannot read .*files are all there.*$"):
        read(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["bid_prices"]


def test_any_name_selects_its_own_rows(tmp_path):
    names = ["O'Hare", "O''Hare", "a\\", "a\\'b", 'a"b', "a%", "a_", "ab", "AB", "ab ", "é\n東"]
    names += ["x') OR ('1' = '1", "$1", "007", "7"]
    Published(tmp_path).write(rows_of({name: n for n, name in enumerate(names)}))
    for n, name in enumerate(names):
        assert exported(tmp_path, [name]) == [(name, n)]
    assert len(exported(tmp_path, [*names, *map(str, range(10, 3000))])) == len(names)


def test_a_selection_may_be_empty_or_open_ended(tmp_path):
    Published(tmp_path).write(rows_of({"A": 5}))
    whole = BidPrices.load(tmp_path, resources="A", start=dt.date.min, end=dt.date.max)
    assert whole.lookup(["A"], [DAY], [0], [1]).tolist() == [5]
    for nothing in ({"resources": []}, {"start": "2026-05-02"}, {"end": "2026-04-30"}):
        with pytest.raises(DataError, match="has no bid prices"):
            BidPrices.load(tmp_path, **nothing).quote([Leg("A", DAY, 0, 1)])


def test_the_look_up_takes_an_output_of_any_name_or_the_table_itself(tmp_path):
    for table in ("bid_prices/bid_prices", "6f1c"):
        shutil.copytree(FORMAT_1 / "bid_prices", tmp_path / table)
    for location in ("bid_prices", "bid_prices/bid_prices", "6f1c"):
        assert BidPrices.load(tmp_path / location).quote([Leg("A", AS_OF, 0, 1)]).bid_price > 0


def test_a_path_is_looked_for_on_hadoops_file_system_first(tmp_path, monkeypatch):
    setting = "<property><name>fs.defaultFS</name><value>hdfs://nn:8020/</value></property>"
    (tmp_path / "core-site.xml").write_text(f"<configuration>{setting}</configuration>")
    monkeypatch.setenv("HADOOP_CONF_DIR", str(tmp_path))
    assert places_to_look("/rm/out") == ["hdfs://nn:8020/rm/out", "/rm/out"]
    assert places_to_look("file:/rm/out") == ["file:/rm/out"]


@pytest.mark.parametrize("output", ["main.rm", "my-cat.rm", "main.rm.bid_prices"])
def test_a_name_in_a_catalog_is_not_taken_for_a_missing_folder(output):
    with pytest.raises(SetupError, match="only Spark can read"):
        BidPrices.load(output)
