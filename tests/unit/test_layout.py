import gzip
import unicodedata

import pytest

from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.sources.formats.layout import sniff
from ddbp_spark.pipeline.sources.formats.records import records
from ddbp_spark.pipeline.sources.spelling.conventions import Shape, date_orders, decimal_marks

CLEAN = 'resource,price\nZürich,1\n"say ""€"", twice",2\n'
ROWS = [["Zürich", "1"], ['say "€", twice', "2"]]


def read(content):
    return list(records("f", content, sniff("f", content, {"resource", "price"})))


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(each)
            for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n,\n")),
        *(CLEAN.replace(",", mark).replace(f"{mark} ", ", ").encode() for mark in ";\t|"),
        gzip.compress(CLEAN.encode()),
        f"Sales, by day, in euros\n\n{CLEAN}".encode(),
        CLEAN.replace("resource,price", " Resource , PRICE").encode(),
        unicodedata.normalize("NFD", CLEAN).encode(),
    ],
    ids=range(16),
)
def test_a_file_as_people_save_it_gives_the_same_fields(content):
    assert [fields for _, fields, _ in read(content)] == ROWS


def test_a_quoted_line_break_is_one_record_but_a_truncated_line_spoils_no_other():
    found = read(b'resource,price\n"two\nlines",1\n"cut\nA,2\n"B",3\nC\n')
    assert [(line, whole) for line, _, whole in found] == [
        (2, True),
        (4, False),
        (5, True),
        (6, True),
        (7, False),
    ]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("北京", "gbk"), ("ナリタ", "cp932")]
)
def test_another_code_page_is_not_taken_for_cp1252(name, encoding):
    content = f"resource,price\n{name},1\n".encode(encoding)
    with pytest.raises(DataError, match=r"bookings\.encoding"):
        read(content)
    assert next(records("f", content, sniff("f", content, {"price"}, encoding)))[1] == [name, "1"]


def test_a_truncated_gzip_file_is_an_error():
    with pytest.raises(DataError, match="truncated"):
        read(gzip.compress(CLEAN.encode() * 9)[:-9])


def marks(*columns):
    shapes = {str(n): [Shape(text, 1, text) for text in column] for n, column in enumerate(columns)}
    return list(decimal_marks(shapes, None, "f", "bookings").values())


def test_the_decimal_mark_comes_from_a_value_that_settles_it():
    assert marks(["9.999", "99,99"]) == [","]
    assert marks(["9,999", "9,999.99"]) == ["."]
    assert marks(["9.999"], ["€ 9 999,9"]) == [",", ","]


@pytest.mark.parametrize("column", [["9.999", "99"], ["9,999", "9,9", "9.9"]])
def test_the_decimal_mark_is_never_guessed(column):
    with pytest.raises(DataError, match=r"bookings\.decimal"):
        marks(column)


@pytest.mark.parametrize("orders", [["either"], ["dmy", "mdy"]])
def test_day_and_month_are_never_guessed(orders):
    shapes = {"date": [Shape("99/99/9999", 1, "x", order=order) for order in orders]}
    with pytest.raises(DataError, match=r"bookings\.date_format"):
        date_orders(shapes, None, "f", "bookings")
    assert date_orders(shapes, "MM/dd/yyyy", "f", "bookings") == {"date": "mdy"}
