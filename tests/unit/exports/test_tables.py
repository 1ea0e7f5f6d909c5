"""The user's small tables are read as they were meant, or refused."""

import pytest

from tests.unit.exports.exporting import day
from tests.unit.published import live_rows


@pytest.fixture(autouse=True)
def two_flights(exports):
    exports.publish(*(live_rows(name, day(n), {0: [5]}) for name in ("01", "1") for n in (0, 1)))


def fares(exports, text, encoding="utf-8"):
    (exports.folder / "t.csv").write_bytes(text.encode(encoding))
    return [(row["class"], row["fare"]) for row in exports.csv("classes", "--classes", "t.csv")]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("class,fare\nÉ,1250\n01,89.5", "utf-8"),
        ("\r\nBooking Class;PRICE (€);\r\nÉ;1.250;\r\n;;\r\n01;89,50;\r\n", "utf-8-sig"),
        ("sep=;\nFare;RBD\n1 250,00;É\n89,5;01", "cp1252"),
        ('fare_class, Amount\nÉ, "1,250"\n01 , 89.50', "utf-8"),
        ("Class\tFare\nÉ\t1'250\n01\t89.5", "utf-16"),
    ],
)
def test_a_table_is_read_however_a_spreadsheet_saved_it(exports, text, encoding):
    assert fares(exports, text, encoding) == [("É", "1250"), ("01", "89.5")] * 4
    assert exports.warnings == ""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("class;fare\nY;1,250", 'line 2: the fare "1,250" could be read in two ways'),
        ("class;fare\nY;1.250\nQ;90", "two ways"),
        ("class,fare\nY,89,50", "line 2: a cell has no heading"),
        *((f"class,fare\nY,9\nQ,{n}", "line 3") for n in ("-1", "nan", "inf", "x", "", "9" * 400)),
        ("class,fare\n,9", "the class is missing"),
        ("class,fare\nY,9\nY,8", "also on line"),
        ("class,fare,from,to\nY,9,,2026-04-25\nY,8,2026-04-25,", "also on line"),
        ("class,fare,date\nY,9,04/05/2026", "not a date"),
        ("class,fare,date\nY,9,2026-02-30", "not a date"),
        ("class,fare,start,end\nY,9,2026-05-02,2026-05-01", "not after the end"),
        ("class,cost\nY,9", "no column fare"),
        ("class,fare,Fare\nY,9,8", "two columns"),
        ('class,fare\n"Y,9\nQ,8', "quotes"),
        ("", "is empty"),
        ("PK\0\0", "not a text table"),
        ("class,fare", "no class for 01, 1"),
        ("resource,class,fare\n01,Y,9", "no class for 1."),
        ("date,class,fare\n2026-04-25,Y,9", "no class for 01 on 2026-04-26"),
    ],
)
def test_a_bad_table_is_an_error_that_keeps_the_last_export(exports, text, message):
    exports.file("target", "last night's")
    assert message in exports.error("classes", "--classes", exports.file("t.csv", text))


def test_the_most_specific_row_holds_and_a_class_without_one_is_closed(exports):
    rows = ["resource,date,class,fare", ",,Y,100", f",{day(1)},Y,200", "1,,Y,300"]
    rows += [f"01,{day(0)},=Q,150", "l,,Y,400"]
    assert fares(exports, "\n".join(rows)) == [
        *[("'=Q", "150"), ("Y", "100"), ("Y", "200"), ("'=Q", "")],
        *[("Y", "300"), ("Y", "300")],
    ]
    assert "names l, which has no bid prices" in exports.warnings
    assert "The class =Q is closed" in exports.warnings


def test_a_column_that_is_not_read_is_named(exports):
    fares(exports, "class,fare,vaild from\nY,9,2027-01-01")
    assert "vaild from is not read" in exports.warnings


@pytest.mark.parametrize(
    "lines",
    [
        ("rate,name,amount", "BAR,Best available,100"),
        ("Name,Rate,Price", "Best available,BAR,100"),
        ("name,rate", "BAR,100"),
        ("rate,rate code", "100,BAR"),
    ],
)
def test_rate_is_the_code_unless_no_other_column_holds_the_amount(exports, lines):
    rows = exports.csv("stays", "--rates", exports.file("t.csv", *lines))
    assert {(row["rate"], row["min_los"]) for row in rows} == {("BAR", "1")}


@pytest.mark.parametrize("row", ["Y,1,250,,,", "Y,89,50,,,", "Y,1,250.50,,,"])
def test_a_comma_in_a_fare_cannot_push_its_digits_into_the_next_column(exports, row):
    table = exports.file("t.csv", "class,fare,resource,start,end", "Q,40,,,", row)
    assert "line 3: a cell has no heading" in exports.error("classes", "--classes", table)


@pytest.mark.parametrize(
    "text",
    [
        "class,fare\nY,89.5,",
        "class;fare (EUR, net)\nY;89,5",
        'class;fare;"a, b, c"\nY;89,5;',
        "sep=;\nclass;fare;a, b, c\nY;89,5;",
    ],
)
def test_stray_commas_do_not_hide_the_columns(exports, text):
    assert fares(exports, text) == [("Y", "89.5")] * 4
