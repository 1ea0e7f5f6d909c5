"""Each CSV format decides as the look-up does."""

import pytest

from ddbp_spark import DataError, Leg
from tests.unit.exports.exporting import day
from tests.unit.published import live_rows

CLASSES = ["class,fare", "Q,40", "Y,250", "007,120"]


def quote(lookup, name, numbers, sold=0):
    prices, held = lookup
    left = {n: 12 - held.get((name, n), 0) - sold for n in numbers}
    legs = [Leg(name, day(n), n, left[n] if name == "A" else max(left[n], 0)) for n in numbers]
    return prices.quote(legs)


def number_of(date):
    return next(number for number in range(20) if str(day(number)) == date)


def test_vectors_are_todays_prices_of_every_unit_with_the_state(exports, lookup, monkeypatch):
    monkeypatch.setattr("ddbp_spark.prices.reader._ROWS_PER_BATCH", 7)
    monkeypatch.setattr("ddbp_spark.prices.exports.departure._BYTES_AT_ONCE", 5000)
    prices, held = lookup
    rows = exports.csv("vectors")
    assert (len(rows), exports.warnings) == (11 * (16 + 12), "")
    assert [int(row["remaining_capacity"]) for row in rows[:16]] == list(range(-3, 13))
    for row in rows:
        name, number = row["resource"], number_of(row["departure"])
        expected = prices.lookup([name], [day(number)], [number], [int(row["remaining_capacity"])])
        assert float(row["bid_price"]) == pytest.approx(expected[0])
        assert (int(row["lead_time"]), int(row["held"])) == (number, held[name, number])


def test_vectors_take_cargo_and_hours(exports):
    cargo = {"bucket_edges": [0.5, 9.5], "capacity": 9.5, "authorised": 9.5, "time_unit": "hour"}
    curves = {48: [4, 8], 0: [2, 4]}
    exports.publish(
        *(live_rows("=F", day(1), curves, 2.25, dimension=d, **cargo) for d in ("weight", "volume"))
    )
    names = ["resource", "dimension", "lead_time", "held", "remaining_capacity", "bid_price"]
    assert [[row[name] for name in names] for row in exports.csv("vectors")] == [
        ["'=F", dimension, "24", "2.25", *bucket]
        for dimension in ("volume", "weight")
        for bucket in (["0.5", "6.0"], ["9.5", "3.0"])
    ]


def test_a_limit_is_the_seats_that_the_look_up_would_sell_at_the_fare(exports, lookup):
    rows = exports.csv("classes", "--classes", exports.file("c.csv", *CLASSES))
    assert [row["class"] for row in rows] == ["Y", "007", "Q"] * 22
    for row in rows:
        name, number, limit = row["resource"], number_of(row["departure"]), int(row["limit"])
        sells = [quote(lookup, name, [number], n).accepts(float(row["fare"])) for n in range(17)]
        assert sells == [True] * limit + [False] * (17 - limit)
        assert limit == max(int(row["authorisation_level"]) - int(row["held"]), 0)


def test_a_level_adds_the_bookings_of_its_class_and_below(exports):
    curve = [10, 20, 50, 60, 100, 120 + 1e-10, 200, 300]
    exports.publish(live_rows("A", day(0), {0: curve}, held=4, beyond=2))
    flags = ["--classes", exports.file("c.csv", *CLASSES), "--held", "held.csv"]

    def hold(*counts):
        exports.file("held.csv", "Flight,Date,RBD,Booked", *(f"A,{day(0)},{n}" for n in counts))

    def levels(flags):
        rows = exports.csv("classes", *flags)
        return [(int(row["limit"]), int(row["authorisation_level"])) for row in rows]

    hold("Y,1", "007,2", "Q,1")
    assert levels(flags) == [(3, 7), (2, 5), (0, 1)]
    # Two cancellations would not reopen Q: the third seat is worth more than its fare.
    assert levels(flags[:2]) == [(3, 7), (2, 6), (0, 2)]
    for counts, message in {
        ("Y,3",): "has 3 units held for A on 2026-04-25, but the run as of 2026-04-25 counted 4",
        ("Y,3", "7,1"): "the class 7, which has no fare",
        ("Y,3.5", "Q,0.5"): "line 2: 3.5 units",
    }.items():
        hold(*counts)
        assert message in exports.error("classes", *flags)


def test_a_stay_is_open_where_the_look_up_accepts_its_nightly_amounts(exports, lookup):
    rates = ["rate,amount,start,end", "BAR,150,,", f"BAR,260,{day(2)},{day(3)}", "LOW,70,,"]
    flags = ["--rates", exports.file("r.csv", *rates), "--max-nights", 5, "--end", day(9)]
    rows = exports.csv("stays", *flags)
    assert len(rows) == 2 * 9 * 2

    def letter(name, code, numbers):
        fare = sum(70 if code == "LOW" else 260 if n in (2, 3) else 150 for n in numbers)
        try:
            return "NY"[quote(lookup, name, numbers).accepts(fare)]
        except DataError:  # a night that is not for sale
            return "N"

    for row in rows:
        first = number_of(row["arrival"])
        stays = [range(first, first + nights) for nights in range(1, 6)]
        assert row["pattern"] == "".join(letter(row["resource"], row["rate"], s) for s in stays)


def test_the_minimum_stay_is_the_first_that_is_open(exports):
    nights = enumerate([150, 40, 100, 200, 0])
    exports.publish(*(live_rows("A", day(n), {0: [price]}) for n, price in nights))
    rates = exports.file("r.csv", "Rate code,Rate", "BAR,100", "STAFF,1")
    rows = exports.csv("stays", "--rates", rates, "--max-nights", 5, "--end", day(0))
    assert [(row["min_los"], row["pattern"]) for row in rows] == [("2", "NYYNY"), ("", "NNNNN")]
