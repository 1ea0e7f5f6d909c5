"""What the driver concludes from a column's shapes."""

import contextlib
import datetime as dt
import re

import pytest
from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st

from ddbp_spark import DataError
from ddbp_spark.config.sources import Source
from ddbp_spark.pipeline.sources.spelling import amounts, date_patterns
from ddbp_spark.pipeline.sources.spelling.calendar_names import months_of
from ddbp_spark.pipeline.sources.spelling.conventions import Shape, currencies, likely_kind, settle
from ddbp_spark.pipeline.sources.spelling.short_years import place_of_year

TODAY = dt.date(2026, 6, 1)


def shape_of(value, order=None):
    value = value.upper()[:80]
    day = re.match(date_patterns.DAY_AS_WRITTEN, value, re.A)
    fraction = bool(re.search(r"[.,]\d*[1-9]", value))
    text = re.sub("[0-9]", "9", value)
    return Shape(text, 1, value, fraction=fraction, order=order, dates=(day[1],) if day else ())


def column(*values):
    return [shape_of(value) for value in values]


def place(start, days, spelling, step=1):
    dates = {(start + dt.timedelta(n)).strftime(spelling) for n in range(0, days, step)}
    return place_of_year(dates, {}, TODAY)


@given(
    st.dates(dt.date(2005, 1, 1), TODAY),
    st.integers(1, 1500),
    st.sampled_from([1, 1, 7]),
    st.sampled_from(["%d/%m/%y", "%m/%d/%y", "%y/%m/%d"]),
)
@settings(max_examples=200)
def test_a_short_year_is_never_put_at_the_wrong_end(start, days, step, spelling):
    days = min(days, (TODAY - start).days + 1)
    found = place(start, days, spelling, step)
    if days == 1 or days <= step:  # one date, which may read the same from both ends
        return
    assert found in ("first" if spelling.startswith("%y") else "last", None)
    assert found or days < 14 * step


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        (["31.12.26"], "last"),
        (["12/31/25"], "last"),
        (["5/3/25"], "last"),
        (["13/03/25", "14/03/25"], "last"),
        (["20/03/25"], None),
        (["25/03/20", "25/03/21", "25/03/22"], None),
        (["25/03/30", "25/03/31"], "first"),
        (["98/06/15"], None),
        ([f"{day}/02/25" for day in range(15, 30)], "last"),  # with a 29 February
    ],
)
def test_a_few_days_settle_a_short_year_only_if_one_reading_is_implausible(days, expected):
    assert place_of_year(days, {}, TODAY) == expected


def test_twenty_years_with_the_year_last_need_no_setting():
    assert place(dt.date(2006, 1, 1), 7300, "%d/%m/%y") == "last"


@pytest.mark.parametrize("language", ["de", "fr", "es", "pt", "pl", "cs", "hr", "fi", "ru", "el"])
@pytest.mark.parametrize("pattern", ["MMM", "MMMM", "LLLL"])
def test_a_years_month_names_are_all_known(language, pattern):
    names = [format_date(dt.date(2025, m, 1), pattern, language) for m in range(1, 13)]
    expected = {name.upper().rstrip("."): {month} for month, name in enumerate(names, 1)}
    assert months_of(expected) == expected


@pytest.mark.parametrize(
    ("words", "months"),
    [
        (["LIS", "PAŹ"], {11}),
        (["LIS", "RUJ"], {10}),
        (["LIS"], {10, 11}),
        (["JUI", "AOÛ"], {6, 7}),
        (["MAR", "JOU"], {11}),
        (["MAR", "MAI"], {3}),
        (["MARRASKUUTA"], {11}),
    ],
)
def test_a_name_that_languages_share_is_settled_by_its_neighbours(words, months):
    assert months_of(words)[words[0]] == months


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        (["20 lis 2025"], r"October or November.*\n.*bookings\.columns"),
        (["2025-03-01 10:15 IST"], r"bookings\.date_format.*HH:mm:ss z"),
        (["25.03.20"], r"bookings\.date_format to dd\.MM\.yy, MM\.dd\.yy or yy\.MM\.dd"),
        (["25MAR20"], r"bookings\.date_format to ddMMMyy or yyMMMdd"),
        (["250320"], r"bookings\.date_format to ddMMyy, MMddyy or yyMMdd"),
    ],
)
def test_an_open_date_stops_with_its_remedy(values, remedy):
    with pytest.raises(DataError, match=remedy):
        settle({}, {"day": column(*values)}, Source(source="f"), "bookings")


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["45736", "45737"], "count"),
        (["45736.5"], "number"),
        (["RM80.50", "RM90"], "number"),
        (["KM101", "KM102", "TBA"], "text"),
        (["EUR80"], "count"),
        (["20. März 2025"], "time"),
        (["12 ABC 25"], "text"),
    ],
)
def test_a_columns_kind(values, kind):
    assert likely_kind(column(*values)) == kind


@pytest.mark.parametrize(
    ("values", "found"),
    [
        (["RM80", "80 MYR"], ["MYR"]),
        (["5 zł", "5 Kč"], ["CZK", "PLN"]),
        (["$5", "CA$5"], ["CAD", "USD"]),
        (["$5 CAD"], ["CAD"]),
        (["5 kr", "kr. 5"], ["KR"]),
        (["€5", "€6", "Q3", "12 kg", "1.2k"], ["EUR"]),
    ],
)
def test_a_columns_currencies(values, found):
    assert currencies(column(*values)) == found


PIECES = ["25", "03", "13", "2025", "5", "0", "45736", "/", ".", "-", " ", ",", ":", "(", ")", "\\"]
PIECES += ["MAR", "lis", "Mon", "de", "€", "$", "kr", "R", "E", "T", "PM", "CET", "年", "٣", "\n"]
VALUES = (
    st.text(max_size=20)
    | st.lists(st.sampled_from(PIECES), max_size=9).map("".join)
    | st.from_regex(r"[0-3]?[0-9]{1,3}[/.-]?([01]?[0-9]|MAR|XYZ)[/.-]?[0-9]{1,4}", fullmatch=True)
    | st.builds(lambda piece, end: piece * 80 + end, *[st.sampled_from(PIECES)] * 2)
)


@settings(max_examples=400)
@given(
    st.lists(VALUES, max_size=5),
    st.sampled_from([None, "dmy", "mdy", "either"]),
    st.sampled_from([None, None, "dd/MM/yyyy", "yyMMMdd", "yyyy-dd-MM", "yyyyDDD"]),
)
def test_any_column_is_settled_or_gets_a_data_error(values, order, date_format):
    shapes = [shape_of(value, order) for value in values]
    assert likely_kind(shapes) in ("time", "number", "count", "text")
    assert all(re.compile(pattern) for pattern, _ in amounts.rewrites(shapes))
    with contextlib.suppress(DataError):
        source = Source(source="f", date_format=date_format)
        marks, orders = settle({"a": shapes}, {"a": shapes}, source, "bookings")
        assert marks["a"] in ".,"
        assert all(map(re.compile, date_patterns.patterns_of(shapes, orders.get("a"))))
