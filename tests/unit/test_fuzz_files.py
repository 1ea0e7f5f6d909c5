"""Any bytes give rows or a DataError, and what Python's csv module writes is read back."""

import csv
import datetime as dt
import gzip
import io
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.sources.formats.dialect import Dialect
from ddbp_spark.pipeline.sources.formats.layout import sniff
from ddbp_spark.pipeline.sources.formats.records import records
from tests.sheets import book_of, parts_of, zipped

HEADER = ["resource", "departure", "price"]
TEXT = (
    'Sales\nresource,departure,price\n,,EUR\n"Zü ""x""",2025-03-20,80\nB,21MAR25,"1,5"\nSum,,81\n'
)
BOOK = zipped(parts_of(book_of({"S": [HEADER, ["A", dt.date(2025, 3, 20), 8.5], ["B", 1, "=1"]]})))
PIECES = [
    *'",;\t|\\\n\r \0-.:<>/=1e\ufeff',
    '\\"',
    "sep=",
    "2025-03-20",
    "Total",
    "price",
    "²",
    "9" * 400,
]
pieces = st.lists(st.sampled_from([each.encode() for each in PIECES]), max_size=30).map(b"".join)


def read(content, **config):
    layout = sniff("f", content, set(HEADER), **config)
    return list(records("f", content, layout)) if layout else []


@st.composite
def mutated(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        removed = draw(st.sampled_from([0, 1, 2, 9, len(content)]))
        content = content[:at] + draw(st.binary(max_size=3) | pieces) + content[at + removed :]
    return content


@st.composite
def with_a_mutated_part(draw):
    parts = parts_of(BOOK)
    name = draw(st.sampled_from(sorted(parts)))
    return zipped(parts | {name: draw(mutated(parts[name]))})


@settings(max_examples=400)
@given(
    st.one_of(
        st.binary(),
        pieces,
        mutated(TEXT.encode()),
        mutated(TEXT.encode("utf-16")),
        mutated(TEXT.encode()).map(gzip.compress),
        mutated(gzip.compress(TEXT.encode(), mtime=0)),
        mutated(BOOK),
        with_a_mutated_part(),
    ),
    st.sampled_from([None, None, "cp1251", "utf-16"]),
    st.sampled_from([None, None, None, *' \\^]"']),
    st.sampled_from([None, "quote", "backslash"]),
)
def test_any_bytes_give_rows_or_a_data_error(content, encoding, delimiter, escape):
    with suppress(DataError):
        rows = read(content, encoding=encoding, delimiter=delimiter, escape=escape)
        assert all("".join(fields).encode() for _, fields, _ in rows)


cells = st.text('ab",;\t|\\\né ', max_size=8).map(str.lstrip)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(cells, cells), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(
        [
            ({"quoting": csv.QUOTE_MINIMAL}, "quote"),
            ({"quoting": csv.QUOTE_ALL}, "quote"),
            ({"quoting": csv.QUOTE_ALL, "doublequote": False, "escapechar": "\\"}, "backslash"),
        ]
    ),
)
def test_what_the_csv_module_writes_is_read_back(texts, delimiter, end, style):
    options, escape = style
    rows = [[first, "2025-03-20", last] for first, last in texts]
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, lineterminator=end, **options).writerows([HEADER, *rows])
    # The setting is only needed where a line is sound in both styles, as one that ends with \" is.
    is_evident = not any("\\" in cell or '"\n' in cell for row in rows for cell in row)
    for given_escape in (escape, None) if is_evident else (escape,):
        found = read(file.getvalue().encode(), escape=given_escape)
        assert [(fields, whole) for _, fields, whole in found] == [(row, True) for row in rows]


def test_an_endless_line_is_refused_before_it_is_all_unpacked():
    endless = gzip.compress(TEXT.encode()) + gzip.compress(b"x" * (1 << 20)) * 2000
    with pytest.raises(DataError, match="has a line of over"):
        read(endless)


def test_an_open_quote_looks_only_a_little_ahead():
    lines = iter(['"open,1\n', *["a,1\n"] * 10_000])
    assert next(Dialect(",", None, 2, 2).records(lines)) == (1, 1, ['"open,1'])
    assert len(list(lines)) > 9000


def test_a_quoted_address_stays_whole_though_its_row_has_a_number_too_low_for_a_date():
    lines = ['10234,"Smith, John, Mr, Acme, Ltd\n', '1 High St, Elm",A,2026-03-01,2026-01-05,80\n']
    assert [(first, last) for first, last, _ in Dialect(",", None, 6, 6).records(lines)] == [(1, 2)]


def test_two_stray_quotes_do_not_swallow_the_rows_between_them():
    def spans(*remarks):
        lines = [f"A,2026-03-01,80,{remark}\n" for remark in remarks]
        lines = "".join(lines).splitlines(keepends=True)
        return [(first, last) for first, last, _ in Dialect(",", None, 4, 4).records(lines)]

    assert spans('"VIP guest', "", 'wants TV 55"') == [(1, 1), (2, 2), (3, 3)]
    assert spans('"VIP guest\n1 High St, Elm, Kent, UK"', "") == [(1, 2), (3, 3)]


@pytest.mark.parametrize(
    "text",
    [
        'A,46081,80,"VIP\nA,46082.5,80,\nA,46083,80,TV 55"\n',
        'A,36526,80,"VIP\nA,39999,80,\nA,54789,80,TV 55"\n',
        'A, 46081, 80, "VIP\n,,,\nA, 46083, 80, TV 55"\n',
        'A,2026-03-01,80,"VIP\n\nA,2026-03-03,80,TV 55"\n',
        'A,2026-03-01,80,"VIP, late\nA,2026-03-02,80,\nA,2026-03-03,80,TV 55"\n',
    ],
    ids=[
        "serial dates",
        "serial dates of 2000 to 2050",
        "spaces and empty cells",
        "a blank line",
        "a comma in the remark",
    ],
)
def test_stray_quotes_are_seen_around_untidy_rows(text):
    records = Dialect(",", None, 4, 4).records(text.splitlines(keepends=True))
    assert [(first, last) for first, last, _ in records] == [(1, 1), (2, 2), (3, 3)]
