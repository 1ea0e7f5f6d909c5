"""Which line is the header, how quotes are read, and which records are rows."""

import pytest

from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.sources.formats.layout import sniff
from ddbp_spark.pipeline.sources.formats.records import records

HEADER = "resource,departure,lead_time,price\n"
BODY = "".join(f"Elm,2025-03-{day},9,80\nOak Inn,2025-03-{day},2,120\n" for day in (20, 21, 22))


def read(text, **config):
    content = text.encode()
    return list(records("f", content, sniff("f", content, set(), **config)))


@pytest.mark.parametrize("expected", [set(), {"hotel", "elm", "1"}, {"preis"}])
@pytest.mark.parametrize(
    ("above", "header", "below"),
    [
        ("", "Haus;Anreise;Preis;Notiz", "Elm;20.03.2025;80,00;\nElm;21.03.2025;90,00;"),
        ("", "nr,tag,art,haus,preis", "1,2025-03-01,Inn,Oak,80\n2,2025-03-02,Hotel,Elm,90"),
        ("Bericht\nVon;01.03.2025\nBis;31.03.2025\nHaus:;Elm\n", "Tag;Art;Preis", "1.3.25;x;8"),
        ("Sales, by day, in euros\n", "haus,tag,preis", "Elm,20MAR25,8"),
        ("Sales,Elm,March\n\n", "haus,tag,preis", "Elm,20MAR25,8"),
        ("Period,2025-03-01,2025-03-31\n", "haus,tag,tage,preis", "Elm,2025-03-01,2,8"),
        (",Stay,,Money\n", "haus,tag,tage,preis", "Elm,2025-03-01,2,8"),
        ("", "haus,tag,tage,preis", "code,date,days,EUR\nElm,2025-03-01,2,8"),
        ("", "haus|tag|preis", "----|---|-----\nElm|2025-03-01|8"),
        ("", ",haus,tag,preis,2024", "0,Elm,45736,8,7\n1,Elm,45737,8,7"),
        ("", "施設\t宿泊日\t料金", "楡\t2025年3月20日\t8,000円"),
        ("", "haus\ttag\tliste", "Elm\t2025-03-20\t1,2,3,4,5,6"),
        ("", "haus,tag,preis", "Elm,tbd,n/a\nElm,2025-03-20,8\nhaus,tag,preis\nElm,2025-03-21,8"),
        ("", "haus,tag,preis,Age 12-17,2025-03-01", "Elm,2025-03-20,8,x,y"),
        ("", "haus,tag,preis", "Elm,2025-03-20,8\nElm,2025-03-20,8Elm,2025-03-20,8,1,2"),
        ("Bericht\n", "haus,tag,preis", ""),
        ("sep=;\n", "haus;tag;preis, netto, in, EUR", "Elm;2025-03-20;1,2,3,4"),
        ("\n" * 300, "haus,tag,preis", "Elm,2025-03-20,8"),
    ],
)
def test_the_header_is_the_same_whichever_names_are_expected(above, header, below, expected):
    layout = sniff("f", f"{above}{header}\n{below}".encode(), expected)
    assert (layout.delimiter.join(layout.header), layout.skip) == (header, above.count("\n") + 1)


def test_expected_names_find_the_table_below_a_summary():
    text = f"month,first,count,sum\nMarch,2025-03-20,6,600\n\n{HEADER}{BODY}"
    assert sniff("f", text.encode(), {"resource", "price"}).skip == 4


def test_a_name_may_hold_a_line_break():
    text = 'haus,tag,"preis\n(EUR)"\nElm,2025-03-20,8\n'
    assert read(text) == [(3, ["Elm", "2025-03-20", "8"], True)]


@pytest.mark.parametrize("text", [BODY, BODY.replace(",", ";"), f"Sales\n{BODY}Elm,tbd,x,y\n"])
def test_a_file_with_no_header_says_so(text):
    with pytest.raises(DataError, match="has no header"):
        sniff("f", text.encode(), {"elm"})


@pytest.mark.parametrize(
    ("written", "escape", "meant"),
    [
        (r'"a \"sea view\", late"', None, 'a "sea view", late'),
        (r'"27\""', None, '27"'),
        (r'"5\" in C:\\dir\new"', None, r'5" in C:\dir\new'),
        (r'"a\", b"', None, 'a", b'),
        ('"5\\" by\n6\\" wide"', None, '5" by\n6" wide'),
        ('"by\n6\\" wide"', None, 'by\n6" wide'),
        (r'"C:\dir\"', None, "C:\\dir\\"),
        (r'"say ""C:\"" now"', None, r'say "C:\" now'),
        (r'"C:\\"', None, "C:\\\\"),
        (r'"C:\\"', "backslash", "C:\\"),
        (r'"a \"b"', "quote", r'a \b"'),
    ],
)
def test_quotes_are_doubled_or_follow_a_backslash(written, escape, meant):
    text = f'n,a,b\n1,{written},\\N\n2,"x",{written}\n3,"y",""\n'
    assert [fields for _, fields, _ in read(text, escape=escape)] == [
        ["1", meant, r"\N"],
        ["2", "x", meant],
        ["3", "y", ""],
    ]


@pytest.mark.parametrize(
    "line",
    [
        "Total,,,600",
        "Jumla,,,600",
        "Jumla,,33,600",
        'Kokku,,,"1.600,00 €"',
        ",,,600",
        ",Yekun,,600",
        "Elm Total,,,80",
        "Elm,Zwischensumme,9,80",
        "合計,,,600",
        "6 rows",
        "(6 rows affected)",
        "6件",
        "Printed on 2025-04-01 10:30,,,",
        "Printed on April 1, 2025",
        "Rows:,6",
        "End of report",
        "-----,-----,-----,-----",
    ],
)
def test_a_total_or_a_footer_is_no_row(line):
    assert len(read(f"{HEADER}{BODY}{line}\n")) == 6


@pytest.mark.parametrize(
    "line",
    [
        "Elm,,9,80",
        "Elm,,,600",
        "Elm,tbd,9,9000",
        "Ash,,9,130",
        "Ash,,30,130",
        "Ash,,,80",
        "Ash,2025-13-45,,9000",
        ",,,80",
        "Total,2025-03-20,9,80",
        "Elm,2025-0",
        "Ash,2",
        "Oak I",
        "Ash Lod",
        "B12",
        "Ash Lodge;2025-03-20;9;80",
        "Elm,,,",
    ],
)
def test_a_broken_booking_or_a_cut_line_is_a_row(line):
    assert read(f"{HEADER}{BODY}{line}")[-1][:2] == (8, line.split(","))


@pytest.mark.parametrize("day", ["20250320", "45736", "2025", "d79"])
def test_a_booking_with_no_date_of_cancellation_is_a_row(day):
    rows = f"Elm,{day},2025-03-01,ill,80\n" + f"Ash,{day},,,900\n" * 3
    assert len(read(f"hotel,day,cancelled,why,price\n{rows}")) == 4


@pytest.mark.parametrize(
    "line",
    [
        '"Room 12",2025-03-20,9,80,"in total 2 beds"',
        "20 Mar 2025,Oak Inn,9,80,late",
        "Ann van der Berg,AB 12,9,80,2025-03-20",
        "1001,900.50,Oak Inn 2,9,2025-03-20",
    ],
)
def test_a_line_is_a_row_wherever_it_is_cut(line):
    for end in range(1, len(line)):
        assert len(read(f"a,b,c,d,e\n{line}\n{line}\n{line[:end]}")) == 3


def test_a_later_id_is_no_sum():
    rows = "".join(f"{n},Elm,2025-03-20,9,80\n" for n in (1, 2, 3))
    assert len(read(f"id,{HEADER}{rows}5000,Ash,,,80\n5001,Ash,,9,80\n50")) == 6


@pytest.mark.parametrize(
    "date", ["20.03.2025", "20250320", "45736", "20. März 2025", "Mar 20 2025"]
)
def test_a_total_may_stand_in_the_column_of_dates(date):
    text = f"day;days;price\n{date};9;80\n{date};2;90\n;2;90\nJumla;;170\n3 rows\n"
    assert [line for line, _, _ in read(text)] == [2, 3, 4]


@pytest.mark.parametrize("units", [",,days,EUR", "code,dd.mm.yyyy,[d],€", ",,,EUR"])
def test_units_under_the_header_are_no_row(units):
    assert len(read(f"{HEADER}{units}\n{BODY}" * 2)) == 12


@pytest.mark.parametrize("first", ["Elm,n/a,n/a,n/a", "Ash,,9,free"])
def test_a_broken_first_booking_is_not_taken_for_units(first):
    assert len(read(f"{HEADER}{first}\n{BODY}")) == 7
