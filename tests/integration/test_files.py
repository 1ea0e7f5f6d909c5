"""Files as people save them give the same legs as the clean one."""

import datetime as dt
import gzip
import json

import openpyxl
import pandas as pd
import pytest

from ddbp_spark import DataError, load_config
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.formats import delimited
from ddbp_spark.pipeline.steps.bookings import read_bookings

HEADER = "resource,departure,lead_time,price"
LEGS = [
    ("0012", dt.date(2025, 12, 31), 2, 1234.5),
    ("NA", dt.date(2025, 4, 3), 0, 89.0),
    ("O'Hare", dt.date(2025, 4, 3), 7, 10.25),
    ("O'Hare", dt.date(2025, 4, 3), 7, 10.25),
    ('Zürich "€"', dt.date(2025, 1, 2), 1, 0.0),
]
CLEAN = pd.DataFrame(LEGS, columns=HEADER.split(","))
EUROPEAN = (
    "Bookings; export\r\n\r\n Price ;RESOURCE;Lead Time;Departure\r\n"
    "1.234,50;0012;2,0;31/12/2025\r\n;;;\r\n€ 89;NA;0;03/04/2025\r\n10,25; O'Hare ;7;3.4.2025\r\n"
    '10,25;O\'Hare;7;03/04/2025\r\n0;"Zürich ""€""";1;02/01/2025\r\n'
)


def read(spark, source, **bookings):
    config = load_config(
        {"bookings": {"source": str(source), **bookings}, "output": "unused", "as_of": "2026-01-01"}
    )
    with Cache() as cache:
        found = read_bookings(spark, ChangePlan(config), cache)
        legs = sorted(map(tuple, found.all_legs().select(*HEADER.split(",")).collect()))
    return legs, found.counts.reasons


def written(folder, content):
    (folder / "bookings [1].csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return folder / "bookings [1].csv"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_european_export(spark, tmp_path, encoding):
    assert read(spark, written(tmp_path, EUROPEAN.encode(encoding))) == (LEGS, {})


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig"])
def test_a_large_file_is_split_by_spark_with_the_same_result(
    spark, tmp_path, monkeypatch, encoding
):
    monkeypatch.setattr(delimited, "SPLIT_ABOVE_BYTES", 0)
    monkeypatch.setattr(delimited, "_read_whole_files", None)
    bad = '5;A;1\r\n5;"A";1\r\n5;A;1;02/01/2025;x\r\n5;"A";1;02/01/2025;x\r\n'
    legs, reasons = read(spark, written(tmp_path, (EUROPEAN + bad).encode(encoding)))
    assert (legs, [*reasons.values()]) == (LEGS, [4])


def test_an_empty_field_beside_a_quoted_one_keeps_its_place_in_a_large_file(
    spark, tmp_path, monkeypatch
):
    monkeypatch.setattr(delimited, "SPLIT_ABOVE_BYTES", 0)
    rows = ['"A",,2025-01-02,1,5,', '"A",x,2025-01-02,1,6,y,,', '"A",,x,2025-01-02,1,7,y']
    source = written(tmp_path, "\n".join(["resource,note,departure,lead_time,price,more", *rows]))
    legs, reasons = read(spark, source)
    assert ([leg[-1] for leg in legs], [*reasons.values()]) == ([5, 6], [1])


def test_dates_in_every_unambiguous_spelling(spark, tmp_path):
    spellings = [
        "12/31/2025",
        "31DEC25",
        "20251231",
        "2025/12/31",
        "31 December 2025",
        '"Dec 31, 2025"',
    ]
    spellings += ["2025-12-31T23:30:00-08:00", "2025-12-31 00:10:00Z", "12/31/25 11:59 PM"]
    rows = "".join(f'A,{each},1,"$1,000.5"\n' for each in spellings)
    assert read(spark, written(tmp_path, f"{HEADER}\n{rows}")) == (
        [("A", dt.date(2025, 12, 31), 1, 1000.5)] * 9,
        {},
    )


def test_a_folder_whose_files_differ_in_order_delimiter_and_format(spark, tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(CLEAN[:2].to_csv(index=False).encode()))
    CLEAN[2:3].iloc[:, ::-1].to_csv(tmp_path / "b.tsv", sep="\t", index=False)
    book = openpyxl.Workbook()
    for row in (["Bookings"], [], HEADER.upper().split(","), *LEGS[3:]):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    assert read(spark, tmp_path) == (LEGS, {})


def test_json_lines_delta_and_a_catalog_table(spark, tmp_path):
    lines = [json.dumps(row, default=str) for row in CLEAN.to_dict("records")]
    (tmp_path / "b.jsonl").write_text("\n".join([*lines, lines[0][:20]]))
    assert read(spark, tmp_path / "b.jsonl") == (
        LEGS,
        {"the line is not JSON; it may be truncated": 1},
    )
    spark.createDataFrame(CLEAN).write.format("delta").option(
        "path", str(tmp_path / "d")
    ).saveAsTable("sales")
    assert read(spark, tmp_path / "d") == read(spark, "default.sales") == (LEGS, {})


def test_expressions_see_numbers_however_they_are_written(spark, tmp_path):
    text = "id;Flight date;days;Net fare;tax;gone\n007;31.12.2025;1;1.000,5;2,0;0\n"
    text += "008;30.12.2025;1;5;1;1\n009;30.12.2025;1;oops;1;0\n"
    columns = {
        "resource": "concat('X', id)",
        "departure": "date_add(`Flight date`, -1)",
        "lead_time": "days",
        "price": "`Net fare` + tax",
    }
    legs, reasons = read(spark, written(tmp_path, text), columns=columns, where="gone = 0")
    assert (legs, reasons) == (
        [("X007", dt.date(2025, 12, 30), 1, 1002.5)],
        {"net_fare is not a number": 1},
    )


def test_what_is_ambiguous_names_the_keys_that_settle_it(spark, tmp_path):
    source = written(tmp_path, f"{HEADER}\nA,03/04/2025,1,1.234\n")
    with pytest.raises(
        DataError, match=r"(?s)1\.234.*bookings\.decimal.*03/04/2025.*bookings\.date_format"
    ):
        read(spark, source)
    assert read(spark, source, decimal=",", date_format="MM/dd/yyyy")[0] == [
        ("A", dt.date(2025, 3, 4), 1, 1234)
    ]


@pytest.mark.parametrize("rows", ["€ 5,\nA,2025-01-01,1,$5,", "5,EUR\nA,2025-01-01,1,5,usd"])
def test_mixed_currencies_stop_the_run(spark, tmp_path, rows):
    with pytest.raises(DataError, match=r"EUR.* USD"):
        read(spark, written(tmp_path, f"{HEADER},currency\nA,2025-01-01,1,{rows}\n"))


def test_all_missing_columns_are_named_with_the_nearest(spark, tmp_path):
    with pytest.raises(DataError, match=r'(?s)"price". Did you mean "prize".*"resource"'):
        read(spark, written(tmp_path, "x,departure,lead_time,prize\nA,2025-01-01,1,5\n"))


def test_a_column_that_only_some_files_have_is_an_error(spark, tmp_path):
    CLEAN.to_csv(tmp_path / "a.csv", index=False)
    CLEAN.assign(quantity=2).to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(DataError, match=r"quantity.*missing from .*a\.csv"):
        read(spark, tmp_path)
