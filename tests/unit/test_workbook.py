import datetime as dt

import pytest

from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.sources.formats.layout import sniff
from ddbp_spark.pipeline.sources.formats.records import records
from ddbp_spark.pipeline.sources.formats.workbook import first_rows
from tests.sheets import FIRST_SHEET, book_of, changed, parts_of, zipped

HEADER = ["resource", "departure", "price", "note"]
TABLE = [HEADER, ["Elm", dt.date(2025, 3, 20), 80], ["Elm", dt.date(2025, 3, 21), 90.5]]
ROWS = [["Elm", "2025-03-20", "80", ""], ["Elm", "2025-03-21", "90.5", ""]]
BOOK = book_of({"Sales": TABLE})
LONG = book_of({"Sales": TABLE + TABLE[1:] * 400})


def read(content, sheet=None):
    layout = sniff("f", content, {"resource", "departure", "price"}, sheet=sheet)
    return [fields for _, fields, _ in records("f", content, layout)]


def test_a_sheet_is_named_in_any_case_and_without_its_spaces():
    content = book_of({"Gone": TABLE[:2], "März ": TABLE})
    assert read(content, " MÄRZ") == ROWS
    assert list(first_rows("f", content, "märz", 1).items()) == [("März ", [HEADER])]
    with pytest.raises(DataError, match=r"Gone, März all hold.*list several"):
        read(content)
    with pytest.raises(DataError, match=r"no sheet Mai\. Its sheets are: Gone, März"):
        read(content, "Mai")


def test_hidden_and_empty_sheets_are_no_rivals():
    sheets = {"Blank": [], "Old": TABLE[:2], "Form": [HEADER], "Sums": [[1, 2]], "Sales": TABLE}
    content = book_of(sheets, hidden=["Old"])
    assert (read(content), read(content, "old")) == (ROWS, ROWS[:1])
    assert sniff("f", content, set()).sheet == "Sales"


def test_styles_that_openpyxl_refuses_do_not_matter():
    assert read(changed(BOOK, "xl/styles.xml", b"<fill>", b"<fill/><fill>")) == ROWS


def test_absurd_dimensions_cost_nothing():
    content = changed(BOOK, FIRST_SHEET, b'<row r="3"', b'<row r="999999999999"')
    assert read(changed(content, FIRST_SHEET, b"A1:D3", b"A1:XFD999999999")) == ROWS


def test_units_and_a_total_with_no_result_are_no_rows():
    table = [HEADER, [None, None, "EUR"], *TABLE[1:], ["Jumla", None, "=SUM(C3:C4)"], ["2 rows"]]
    assert read(book_of({"Sales": table})) == ROWS


def test_a_formula_with_no_result_stops_the_run_only_in_a_column_that_is_used():
    assert read(book_of({"Sales": [*TABLE[:2], [*TABLE[2], "=C3*2"], [None] * 3 + ["=1"]]})) == ROWS
    content = book_of({"Sales": [*TABLE[:2], ["=A2", *TABLE[2][1:]]]})
    with pytest.raises(DataError, match='row 3 of column "resource" was saved without its result'):
        read(content)
    empty_result = changed(content, FIRST_SHEET, b'<c r="A3"', b'<c r="A3" t="str"')
    assert read(empty_result)[1][0] == ""


@pytest.mark.parametrize(
    "content",
    [
        BOOK[:-100],
        zipped({"bookings.csv": b"a,b"}),
        zipped({name: part for name, part in parts_of(BOOK).items() if name != FIRST_SHEET}),
        changed(BOOK, "xl/workbook.xml", b"<sheets>", b"<sheets"),
        changed(BOOK, FIRST_SHEET, b'r="C3"', b'r="ZZZ3"'),
        changed(LONG, FIRST_SHEET, b'<row r="700"', b'<<row r="700"'),
        changed(LONG, FIRST_SHEET, b'r="C700" t="n"', b'r="C700" t="s"'),
        changed(BOOK, FIRST_SHEET, b"<sheetData>", b"<sheetData>" + b"<row/>" * 3_000_000),
    ],
    ids=["cut", "other zip", "no part", "bad XML", "too wide", "late XML", "late cell", "bomb"],
)
def test_a_broken_workbook_gets_one_line(content):
    with pytest.raises(DataError, match=r"^f [^\n]+$"):
        read(content)
