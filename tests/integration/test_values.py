"""Dates and numbers as people write them, through the real parser."""

import datetime as dt
import random

import openpyxl
import pandas as pd
import pytest
from babel.dates import format_date
from babel.numbers import format_currency, list_currencies
from pyspark.sql import functions as F

from ddbp_spark import DataError
from ddbp_spark.config.sources import Source
from ddbp_spark.pipeline.sources.opened import FILE, PROBLEM
from ddbp_spark.pipeline.sources.parsing import Field, parse_fields
from ddbp_spark.pipeline.sources.spelling import amounts, conventions, times, values
from tests.integration.test_files import HEADER, read, written

EPOCH = dt.datetime(1970, 1, 1)
NOON, DAY = dt.datetime(2025, 3, 20, 12, 30), dt.datetime(2025, 3, 20)
FORTNIGHT = [dt.datetime(2025, 3, 9) + dt.timedelta(n) for n in range(14)]


class Columns:
    """Columns of text, each with its own conventions, whose shapes come from one query."""

    def __init__(self, spark, columns, files=None):
        self.columns = [list(each) for each in columns]
        table = pd.DataFrame(
            {f"c{n}": pd.Series(each, dtype=object) for n, each in enumerate(self.columns)}
        )
        by_name = {name: F.col(name) for name in table}
        table = table.fillna("").assign(**{FILE: files or "one file"})
        self.frame = spark.createDataFrame(table).withColumns(
            {name: values.unless_missing(column) for name, column in by_name.items()}
        )
        self.texts = list(by_name.values())
        self.shapes = list(values.shapes_of(self.frame, by_name).values())

    def order(self, index, date_format=None):
        source = Source(source="f", date_format=date_format)
        return conventions.settle({}, {"c": self.shapes[index]}, source, "bookings")[1].get("c")

    def times(self, formats=None):
        """For each column, its values as clock times with their offsets in hours."""
        parsed = []
        for index, given in enumerate(formats or [None] * len(self.columns)):
            pattern = Source(source="f", date_format=given).date_format
            wall, offset = times.wall_time(
                self.texts[index], self.shapes[index], self.order(index, given), pattern
            )
            parsed.append(F.array(wall, offset))
        return [
            [(None if w is None else EPOCH + dt.timedelta(0, w), o and o / 3600) for w, o in column]
            for column in self._collected(parsed)
        ]

    def numbers(self, marks=None):
        marks = marks or [
            conventions.settle({"c": shapes}, {}, Source(source="f"), "bookings")[0]["c"]
            for shapes in self.shapes
        ]
        return self._collected(list(map(values.number, self.texts, self.shapes, marks)))

    def _collected(self, parsed):
        rows = self.frame.select(*parsed).collect()
        return [[row[n] for row in rows[: len(each)]] for n, each in enumerate(self.columns)]


def assert_times(spark, columns):
    found = Columns(spark, columns).times()
    wrong = {
        text: wall
        for column, each in zip(columns, found, strict=True)
        for (text, expected), (wall, _) in zip(column.items(), each, strict=True)
        if wall != expected
    }
    assert wrong == {}


def test_dates_that_need_no_setting(spark):
    days = ["20. März 2025", "20 de marzo de 2025", "2025. március 20.", "jeu. 20 mars 2025"]
    days += ["2025年3月20日", "2025年3月20日(木)", "\uff12\uff10\uff12\uff15\uff0f03\uff0f20"]
    noons = ["Mar 20, 2025, 12:30\u202fPM", "2025-03-20 12:30 p.m.", "20/3/2025 12:30 p.\xa0m."]
    noons += ["20 mars 2025 à 12:30", "20.03.2025, 12:30 Uhr", "20MAR2025:12:30:00"]
    assert_times(
        spark,
        [
            dict.fromkeys(days, DAY) | {"1er mars 2025": dt.datetime(2025, 3, 1)},
            dict.fromkeys(noons, NOON) | {"2025-03-20 12:30 a. m.": NOON.replace(hour=0)},
            {"2025-03-20": DAY, "20 Foo 2025": None, "before 2025-03-20": None, "45": None},
            {"20 Mar 10:15:00": None, "Mar 20 10:15:00": None},
            {"25MAR25:12:30": NOON.replace(day=25)},
            {"45736": DAY, "45736.520833333": NOON, "45736,520833333": NOON, "0": None},
            dict.fromkeys(["3", "12", "10001", "45736", "70000"]),
            *(
                {day.strftime(spelling): day for day in FORTNIGHT}
                for spelling in ("%y/%m/%d", "%d-%m-%y", "%y%b%d", "%d%b%y", "%y%m%d", "%m%d%y")
            ),
        ],
    )


def test_a_date_format_is_read_as_meant_with_its_zone(spark):
    march_5 = dt.datetime(2025, 3, 5)
    cases = [
        ("dd/mm/yyyy", {"05/03/2025": (march_5, None), "2025-03-20": (DAY, None)}),
        ("DD~MM~YYYY hh:MM", {"20~03~2025 12:30": (NOON, None)}),
        ("d/m/y", {"5/3/25": (march_5, None)}),
        ("yy/MM/dd", {"25/03/20": (DAY, None), "25/03/20 12:30": (NOON, None)}),
        ("yy/MM/dd", {"31DEC25": (dt.datetime(2025, 12, 31), None)}),
        ("EEE, MM/dd/yyyy", {"Wed, 03/05/2025": (march_5, None), "03/05/2025": (march_5, None)}),
        ("EEE MMM dd HH:mm:ss z yyyy", {"Thu Mar 20 12:30:00 CET 2025": (NOON, 1)}),
        ("yyyyMMddHHmm[Z]", {"202503201230-0800": (NOON, -8), "202503201230": (NOON, None)}),
        ("yyyy-MM-dd HH:mm VV", {"2025-03-20 12:30 Asia/Kolkata": (NOON, 5.5)}),
        ("yyyy-MM-dd HH:mm z", {"2025-07-01 00:00 BST": (dt.datetime(2025, 7, 1), 1)}),
        ("yyyy-MM-dd HH:mm z", {"2025-03-20 12:30 IST": (NOON, None)}),
        ("%d.%m.%Y %H.%M%z", {"20.03.2025 12.30+0900": (NOON, 9), "x": (None, None)}),
        (None, {"2025-03-20 12:30 CEST": (NOON, 2), "Mar 20, 2025 12:30 PM EST": (NOON, -5)}),
    ]
    formats, columns = zip(*cases, strict=True)
    assert Columns(spark, columns).times(formats) == [list(each.values()) for each in columns]


def test_amounts_in_any_currency_and_with_any_minus(spark):
    negative = ["-$5", "$-5", "(5.00)", "($5)", "$(5)", "$  (5.00)", "5-", "\u22125", "- $ 5"]
    unreadable = ["12 kg", "12 km", "10%", "1.2k", "on request", "12$50", "(-5)", "5-6", "Q3"]
    columns = [
        dict.fromkeys(negative, -5) | dict.fromkeys(unreadable) | {"$.50": 0.5},
        {"80.50 MYR": 80.5, "RM80": 80, "rm 1,200.00": 1200},
        {"171,94 zł": 171.94, "1\xa0200 zł": 1200},
        {"kr. 1.200,00": 1200, "kr.50": 50, "80,-": 80, "80,\u2013 kr.": 80},
        {"Rp 150.000": 150_000},
        {"80:-": 80, "1 200:- kr": 1200},
        {"Rs.500/-": 500, "Rs. 1,20,000/-": 120_000},
        {"80,50 \u0440.": 80.5},
        {"80,50 $\xa0US": 80.5},
        {"80,50 $CA": 80.5},
        {"\uffe5\uff11\uff0c\uff12\uff10\uff10": 1200, "1,200円": 1200},
        {"R 80": 80, "R1 200": 1200, "12R": None},
    ]
    found = Columns(spark, columns).numbers()
    assert [dict(zip(*pair, strict=True)) for pair in zip(columns, found, strict=True)] == columns


def test_swapped_days_and_months_stop_the_run_until_the_config_vouches_for_them(spark):
    def half(spelling):
        return [day.strftime(spelling if day.day <= 12 else "%d/%m/%Y") for day in FORTNIGHT]

    zero = dt.datetime(1899, 12, 30)
    serials = [str((dt.datetime(2025, day, 3) - zero).days) for day in range(9, 13)]
    swapped = [half("%Y-%d-%m"), serials + half("")[4:], half("%-m/%-d/%Y")]
    right = [half("%-d/%-m/%Y"), half("%d/%m/%Y"), half("%Y-%m-%d")]
    in_one_file = Columns(spark, swapped + right)
    for index, setting in enumerate(["yyyy-MM-dd", "yyyy-MM-dd", "d/M/yyyy"]):
        with pytest.raises(DataError, match=rf"(?s)swapped.*bookings\.date_format to {setting}"):
            in_one_file.order(index)
        assert in_one_file.order(index, setting) == "dmy"
    with pytest.raises(DataError, match="swapped"):
        in_one_file.order(0, "dd/MM/yyyy")
    assert in_one_file.order(3) == in_one_file.order(4) == "dmy"

    in_two_files = Columns(spark, [swapped[0], right[2]], files=["a"] * 4 + ["b"] * 10)
    with pytest.raises(DataError, match="swapped"):
        in_two_files.order(0)
    assert in_two_files.order(1) == "dmy"

    sound = [f"{day:02}/{month:02}/2024" for month in (1, 12) for day in (3, 20)]
    among_sound_files = Columns(spark, [sound + swapped[0]], files=[*"abcd"] + ["e"] * 14)
    with pytest.raises(DataError, match="swapped"):
        among_sound_files.order(0)
    assert Columns(spark, [sound + right[2]]).order(0) == "dmy"


@pytest.mark.parametrize(("sound_file", "damaged_file"), ["ab", "ba"])
def test_a_swapped_file_is_found_beside_a_sound_one_of_the_same_dates(
    spark, sound_file, damaged_file
):
    year = pd.date_range("2025-01-01", "2025-12-31")
    sound = [f"{date:%d/%m/%Y}" for date in year]
    damaged = [f"{date:%Y-%d-%m}" if date.day <= 12 else f"{date:%d/%m/%Y}" for date in year]
    both = Columns(spark, [sound + damaged], files=[sound_file] * 365 + [damaged_file] * 365)
    assert sum(shape.count for shape in both.shapes[0]) == 2 * 365
    with pytest.raises(DataError, match="swapped"):
        both.order(0)


def test_a_workbook_with_swapped_date_cells_stops_the_run(spark, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER.split(","))
    for departure in (dt.datetime(2025, 11, 3), dt.datetime(2025, 12, 3), "13/03/2025"):
        book.active.append(["A", departure, 1, 80])
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(DataError, match=r"(?s)2025-11-03.*13/03/2025.*swapped"):
        read(spark, tmp_path / "b.xlsx")


def test_serial_dates_stored_as_numbers_and_a_clock_with_dots(spark):
    frame = spark.createDataFrame(
        [(45736, 45736 + 12.5 / 24, "9:30\u202fp.m.", None)],
        f"day int, moment double, clock string, {PROBLEM} string",
    )
    fields = {name: Field("time", name, name) for name in ("day", "moment")}
    fields["clock"] = Field("clock", "clock", "clock")
    row = parse_fields(frame, fields, F.lit(True), Source(source="f"), "bookings").first()
    assert [EPOCH + dt.timedelta(0, each) for each in (row.day, row.moment)] == [DAY, NOON]
    assert (row.clock, row[PROBLEM]) == (21.5, None)


def test_missing_columns_show_the_constant_or_point_to_init(spark, tmp_path):
    source = written(tmp_path, "departure,lead_time,price\n2025-03-20,9,80\n")
    with pytest.raises(DataError, match="resource: \"'Elm'\"") as error:
        read(spark, source, columns={"resource": "Elm"})
    assert "ddbp init" not in str(error.value)
    (tmp_path / "b.json").write_text('{"Anreise": "2025-03-20", "Preis": 80}')
    with pytest.raises(DataError, match=r"(?s)Anreise, Preis.*ddbp init"):
        read(spark, tmp_path / "b.json")


def garbage(rng, count):
    pieces = [*"0123456789/-.,:() $€\\'E", "2025", "MAR", "PM", "T", "kr", "年", "٣", "9" * 30]
    short = ["".join(rng.choices(pieces, k=rng.randint(1, 12))) for _ in range(count)]
    return short + [f"1{piece * 3000}x" for piece in (*pieces, ",000")]


def test_generated_dates_come_back_and_garbage_raises_nothing(spark):
    rng = random.Random(0)
    days = [dt.datetime(2020, 1, 1) + dt.timedelta(rng.randrange(2000)) for _ in range(60)]
    # Two languages share a column only where none of their names clash.
    groups = [
        ["en_US", "en_GB", "de", "de_AT", "fr", "es", "pt", "it", "nl", "ro", "da", "sv"],
        ["nb", "fi", "sr_Latn", "sk", "hu", "sl", "ru", "bg", "el", "tr", "et", "lv", "ja", "is"],
        ["cs", "uk", "lt", "ko"],
        ["pl"],
        ["hr"],
    ]
    columns = [
        {
            format_date(day, rng.choice(["medium", "long", "full"]), language): day
            for language in languages
            for day in days
        }
        for languages in groups
    ]
    assert_times(spark, columns)

    noise = Columns(spark, [garbage(rng, 1500)])
    text, shapes = noise.texts[0], noise.shapes[0]
    parsed = [values.number(text, shapes, mark) for mark in amounts.NUMBER]
    parsed += times.wall_time(text, shapes, "dmy", "EEE d/M/y H:mm z")
    parsed += [times.wall_time(text, shapes, "ymd", None)[0], times.clock_seconds(text)]
    rows = noise.frame.select(text, *parsed).collect()
    assert {each for row in rows if (row[0] or "").endswith("x") for each in row[1:]} == {None}
    whole = [row for row in rows if (row[0] or "").isascii() and (row[0] or "").isdigit()]
    assert whole
    assert [row[1] for row in whole] == [float(row[0]) for row in whole]


def test_generated_amounts_come_back(spark):
    rng = random.Random(0)
    homes = {"en_US": "USD", "ms_MY": "MYR", "de_CH": "CHF", "en_IN": "INR", "es_PE": "PEN"}
    comma = {"de": "EUR", "pl": "PLN", "cs": "CZK", "da": "DKK", "sv": "SEK", "pt_BR": "BRL"}
    comma |= {"ru": "RUB", "tr": "TRY", "hu": "HUF", "nl": "EUR", "fr": "EUR", "uk": "UAH"}
    columns = [
        {
            format_currency(amount, code, None, locale, False, kind): amount
            for locale, code in each.items()
            for kind in ("standard", "accounting")
            for amount in (rng.randint(-(10**8), 10**8) / 100 for _ in range(40))
        }
        for each in (homes, comma)
    ]
    columns.append({f"80.50 {code}": 80.5 for code in sorted(list_currencies() - {"XXX", "XTS"})})
    found = Columns(spark, columns).numbers([".", ",", "."])
    assert [dict(zip(*pair, strict=True)) for pair in zip(columns, found, strict=True)] == columns
