"""Escapes, totals, sheets and pandas' Parquet files, through Spark."""

import datetime as dt

import pandas as pd
import pytest
from pyspark.sql import functions as F

from ddbp_spark import DataError
from ddbp_spark.config.main_job import Spark
from ddbp_spark.config.sources import Source
from ddbp_spark.pipeline.runtime.session import Cache, spark_session
from ddbp_spark.pipeline.sources.formats import delimited, parquet
from ddbp_spark.pipeline.sources.formats.files import open_source
from ddbp_spark.pipeline.sources.opened import LINE, PROBLEM
from tests.integration.test_files import HEADER, read, written
from tests.sheets import FIRST_SHEET, book_of, changed

DAY = dt.date(2025, 3, 20)


def opened(spark, source, **config):
    return open_source(spark, Source(source=str(source), **config), set(), Cache())


@pytest.fixture(params=["python", "spark"])
def splitter(request, monkeypatch):
    if request.param == "spark":
        monkeypatch.setattr(delimited, "SPLIT_ABOVE_BYTES", 0)
        monkeypatch.setattr(delimited, "_read_whole_files", None)


@pytest.mark.usefixtures("splitter")
def test_both_splitters_read_escapes_and_leave_out_totals(spark, tmp_path):
    filler = ["x" * 400 + ";20.03.2025;1;8"] * 700  # more than the head
    lines = ["sep=;", "Haus;Tag;Tage;Preis", ";;Tage;€", *filler, "Zwischensumme;;;16"]
    lines += [r'"ä \"b\"; c";20.03.2025;1;1', r'"27\"";20.03.2025;1;2', r'"C:\";20.03.2025;1;3']
    lines += ['"a ""b""";20.03.2025;1;4', "Ash;;1;5", ";;;", "Jumlä;;;5.615,00", "705 Zeilen", "As"]
    frame = opened(spark, written(tmp_path, "\r\n".join(lines).encode("cp1252"))).frame
    rows = frame.select("haus", "preis", F.col(PROBLEM).isNotNull()).collect()
    assert len(rows) == 706
    assert {tuple(row) for row in rows if row.preis != "8"} == {
        ('ä "b"; c', "1", False),
        ('27"', "2", False),
        ("C:\\", "3", False),
        ('a "b"', "4", False),
        ("Ash", "5", False),
        (None, None, True),
    }


@pytest.mark.usefixtures("splitter")
def test_the_escape_key_settles_a_doubled_backslash(spark, tmp_path):
    source = written(tmp_path, 'a,b\n"C:\\\\",1\n')
    assert opened(spark, source, escape="backslash").frame.head().a == "C:\\"


def test_an_escaped_field_with_a_line_break_is_whole_in_a_large_file(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "SPLIT_ABOVE_BYTES", 0)
    source = written(tmp_path, 'a,b\n1,"5\\" by\n6\\" wide"\n')
    assert [row.b for row in opened(spark, source).frame.collect()] == ['5" by\n6" wide']


def test_a_file_with_no_known_column_lists_its_columns(spark, tmp_path):
    with pytest.raises(DataError, match="Its columns: Haus, Tag, Preis, Notiz"):
        read(spark, written(tmp_path, "Haus;Tag;Preis;Notiz\nUlme;20.03.2025;80,00;\n"))


def test_listed_sheets_are_one_table_without_their_totals(spark, tmp_path):
    names = HEADER.split(",")
    sheets = {
        "Jan ": [
            names,
            [None, None, "days", "USD"],
            ["A", DAY, 1, 80],
            ["Total", None, None, "€80"],
        ],
        "Feb": [["February"], names[::-1], [90, 2, DAY, "B"], [70, 2, None, "B"]],
        "Gone": [names, ["C", DAY, 3, 10]],
    }
    (tmp_path / "b.xlsx").write_bytes(book_of(sheets))
    assert read(spark, tmp_path / "b.xlsx", sheet=["jan", "Feb", "FEB"]) == (
        [("A", DAY, 1, 80), ("B", DAY, 2, 90)],
        {"departure is missing": 1},
    )


def test_a_fault_that_only_the_worker_meets_gets_one_line(spark, tmp_path):
    content = book_of({"S": [["a", "b"], *[["A", 1]] * 2000]})
    (tmp_path / "b.xlsx").write_bytes(changed(content, FIRST_SHEET, b'<row r="1999"', b"<<"))
    frame = opened(spark, tmp_path / "b.xlsx").frame
    one_line = r"^\S+b\.xlsx is truncated or damaged[^\n]+$"
    with pytest.raises(DataError, match=one_line), spark_session(Spark(), spark):
        frame.count()


@pytest.mark.parametrize("is_local", [True, False])
def test_pandas_times_in_a_partitioned_folder_of_mixed_units(
    spark, tmp_path, monkeypatch, is_local
):
    if not is_local:
        monkeypatch.setattr(parquet, "local_path", lambda _: None)
    times = pd.to_datetime(["2025-03-20 23:30:00.000001999", "1969-12-31 23:59:59.999999999", None])
    table = pd.DataFrame({"Wall.time": times, "instant": times.tz_localize("Asia/Tokyo")}).assign(
        clock=dt.time(9, 30),
        wait=pd.Timedelta(days=1),
        seats=pd.Series([200] * 3, dtype="uint8"),
        cabin=pd.Categorical(["Y"] * 3),
        nothing=None,
    )
    micros = {"coerce_timestamps": "us", "allow_truncated_timestamps": True}
    for folder, options in {"hotel=1": micros, "hotel=a b%25": {}}.items():
        (tmp_path / folder).mkdir()
        table[: 1 if options else 3].to_parquet(tmp_path / folder / "p [1].parquet", **options)
    before = spark.conf.getAll
    frame = opened(spark, tmp_path).frame
    assert frame.dtypes[:2] == [("wall.time", "timestamp_ntz"), ("instant", "timestamp")]
    shown = ["hotel", LINE, "`wall.time`", F.unix_micros("instant"), "clock", "seats", "cabin"]
    late, rest = dt.datetime(2025, 3, 20, 23, 30, 0, 1), ("09:30:00", 200, "Y")
    assert sorted(map(tuple, frame.select(*shown).collect())) == [
        ("1", 1, late, 1742481000_000001, *rest),
        ("a b%", 1, late, 1742481000_000001, *rest),
        ("a b%", 2, dt.datetime(1969, 12, 31, 23, 59, 59, 999999), -9 * 3600 * 10**6 - 1, *rest),
        ("a b%", 3, None, None, *rest),
    ]
    assert spark.conf.getAll == before


def test_nanoseconds_give_legs_unless_only_some_files_have_a_zone(spark, tmp_path):
    table = pd.DataFrame([["A", pd.Timestamp("2025-03-20 23:30").as_unit("ns"), 1, 80]])
    table.columns = HEADER.split(",")
    table.assign(price=80.5, departure=table.departure.dt.as_unit("us")).to_parquet(
        tmp_path / "a.pq"
    )
    table.assign(log=[[table.departure[0].to_datetime64()]]).to_parquet(tmp_path / "b.pq")
    assert read(spark, tmp_path) == ([("A", DAY, 1, 80), ("A", DAY, 1, 80.5)], {})
    table.assign(departure=table.departure.dt.tz_localize("UTC")).to_parquet(tmp_path / "c.pq")
    with pytest.raises(
        DataError, match=r'"departure" is timestamp in some files, and timestamp_ntz'
    ):
        read(spark, tmp_path)
    (tmp_path / "a.pq").write_bytes(b"PAR1 cut")
    with pytest.raises(DataError, match=r"a\.pq is truncated"):
        read(spark, tmp_path)
