"""What `ddbp init` makes of particular kinds of export, and what `ddbp check` points out."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
import yaml

from ddbp_spark.config.main_job import Bookings
from ddbp_spark.pipeline.survey.sample import header_only
from ddbp_spark.pipeline.survey.unused import unused_notes
from ddbp_spark.starter.draft import Draft
from tests.exports import guessed, sample_of

ASK = "???"
PLAIN = "resource,departure,lead_time,price"
FLIGHT, STAY = "flight,flight_date,booking_date", "hotel,check_in,booking_date"
A, B = "A,2025-03-20,9", "A,2025-03-21,2"
DATES = "X,2025-03-20,2025-03-01"


def table(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")))


def sales(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    day = pd.Timestamp("2025-01-01") + pd.to_timedelta(rng.integers(0, 365, rows), "D")
    booked = day - pd.to_timedelta(rng.integers(0, 90, rows), "D")
    fare = rng.uniform(80, 160, rows).round(2)
    return pd.DataFrame({"flight": "XY1", "flight_date": day, "booked": booked, "fare": fare})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{STAY},check_out,total|{DATES},2025-03-24,400", {"check_out": "check_out"}),
        (f"{STAY},nights,rate|{DATES},4,100", {"nights": "nights", "price_per": ASK}),
        (f"{STAY},nights,price per night|{DATES},4,100", {"price_per": "leg_unit"}),
        (f"{STAY},nights,rate,total|{DATES},4,100,400", {"price": "total"}),
        (f"{FLIGHT},seats,total|{DATES},4,400", {"quantity": "seats", "price_per": ASK}),
        (f"{FLIGHT},base_fare,total_fare|{DATES},90,110", {"price": ASK}),
        (f"{FLIGHT},fare,tax,bag_fee|{DATES},90,11,25", {"price": "fare", "price_per": None}),
        (
            "hotel,arrival,departure,booking_date,adr|Elm,2025-03-10,2025-03-13,2025-03-01,100",
            {"departure": "arrival", "check_out": "departure", "price_per": "leg_unit"},
        ),
        (
            "train,arrival,departure,booked,fare|ICE1,2025-03-11,2025-03-10,2025-03-01,100",
            {"departure": "departure", "check_out": None},
        ),
        (f"{FLIGHT},return_date,fare|{DATES},2025-03-24,80", {"check_out": None}),
        (
            f"{STAY},check_out,stay_date,rate|{DATES},2025-03-22,2025-03-20,80"
            f"|{DATES},2025-03-22,2025-03-21,90",
            {"departure": "stay_date", "check_out": None, "nights": None},
        ),
        (f"{STAY},pax,adr|{DATES},2,80", {"quantity": None}),
        (
            f"{FLIGHT},adults,children,infants,fare|{DATES},2,1,1,80",
            {"quantity": "coalesce(`adults`, 0) + coalesce(`children`, 0)"},
        ),
        ("departure,lead_time,price|2025-03-20,9,80", {"resource": "'Elm'"}),
        ("check_in,lead_time,room_type,price|2025-03-20,9,Twin,80", {"resource": "'Elm'"}),
        (
            "From,To,departure,lead_time,fare|LIS,OPO,2025-03-20,9,80",
            {"resource": "concat_ws('-', `From`, `To`)"},
        ),
        (
            "From,To,departure,dep_time,lead_time,fare"
            + "|LIS,OPO,2025-03-20,08:00,9,80|LIS,OPO,2025-03-20,17:00,9,80" * 6,
            {"resource": "concat_ws('-', `From`, `To`, `dep_time`)"},
        ),
        (f"{PLAIN},weight|{A},80,20|{B},90,23", {"weight": None, "price_per": None}),
        (f"{PLAIN},weight,awb|{A},80,20,X1", {"weight": "weight", "price_per": ASK}),
        (f"{FLIGHT},awb,kg,rate_per_kg|{DATES},X1,200,2.5", {"weight": "kg", "price_per": "unit"}),
        (
            f"{PLAIN},is_cancelled|{A},80,0|{B},90,0",
            {"where": "(`is_cancelled` IN (1)) IS NOT TRUE"},
        ),
        (
            f"{PLAIN},booking_status|{A},80,Not_Canceled|{B},90,Canceled",
            {"where": "(lower(trim(`booking_status`)) IN ('canceled')) IS NOT TRUE"},
        ),
        (f"{PLAIN},destination|{A},80,BKK|{B},90,CNX", {"where": None}),
        (f"{PLAIN},country|{A},80,Peru|{B},90,Chile", {"where": None}),
        (f"{PLAIN},c5|{A},80,BKK|{B},90,CNX", {"where": ASK}),
        (f"{PLAIN},booking_complete|{A},80,1|{B},90,0", {"where": ASK}),
        (
            f"{STAY},nights,rate,total|{DATES},4,100,400|{DATES},2,90,180",
            {"price": "total", "price_per": "unit"},
        ),
        (f"{PLAIN},status|{A},80,C|{B},90,X", {"where": ASK}),
        (f"{PLAIN},status|{A},80,Confirmed|{B},90,Flown", {"where": None}),
        (f"{PLAIN},terms|{A},80,Free cancellation|{B},90,Non Refund", {"where": None}),
        (f"{PLAIN},status|{A},80,Sold|{A},-80,Refunded", {"where": None, "refunds": ASK}),
        (f"{PLAIN},kind|{A},80,Sale|{A},80,Refund", {"price": ASK}),
        (f"{PLAIN},ccy|{A},80,EUR|{B},90,USD", {"price": ASK, "currency": "ccy"}),
    ],
)
def test_a_small_file_is_mapped_or_asked_about(text, expected):
    found = guessed(table(text))
    assert {key: found.get(key) for key in expected} == expected
    assert {key for key, value in found.items() if value == ASK} <= {*expected, "price_per"}


def test_a_namesake_that_is_not_used_is_turned_off():
    found = guessed(table(f"{PLAIN},weight,volume,passenger|{A},80,20,3,Ann"))
    assert (found["weight"], found["volume"]) == (None, None)


@pytest.mark.parametrize("names", [("Anreisejahr", "Anreisemonat", "Anreisetag"), ("x", "y", "z")])
def test_a_date_may_be_split_over_three_columns(names):
    frame = sales()
    day = frame.pop("flight_date").dt
    frame[list(names)] = np.transpose([day.year, day.month, day.day])
    parts = ", ".join(f"int(`{name}`)" for name in names)
    assert guessed(frame)["departure"] == f"concat_ws('-', {parts})"


@pytest.mark.parametrize(("own_fares", "basis"), [(False, "unit"), (True, "leg_unit")])
def test_the_legs_of_an_itinerary_repeat_one_fare_or_have_their_own(own_fares, basis):
    first = sales().assign(c9=[f"K{n}Z" for n in range(300)])
    second = first[:100].assign(flight="XY2")
    second["fare"] += 17 * own_fares
    found = guessed(pd.concat([first, second]))
    assert (found["booking_id"], found["price_per"]) == ("c9", basis)


@pytest.mark.parametrize("name", ["customer_id", "c9", "reference"])
def test_an_id_that_comes_back_on_other_days_joins_no_bookings(name):
    frame = sales().assign(**{name: [f"K{n % 120}" for n in range(300)]})
    assert "booking_id" not in guessed(frame)


@pytest.mark.parametrize(("is_repeated", "basis"), [(True, "booking"), (False, "unit")])
def test_travellers_with_a_row_each_repeat_the_total_or_pay_their_own(is_repeated, basis):
    frame, size = sales().assign(pnr=[f"K{n}" for n in range(300)]), np.arange(300) % 3 + 1
    frame["fare"] *= size if is_repeated else 1
    assert guessed(frame.loc[frame.index.repeat(size)])["price_per"] == basis


def test_an_id_of_one_departure_is_no_resource():
    frame = sales()
    assert (
        guessed(frame.assign(flight_id=frame.flight_date.rank("index", "dense")))["resource"]
        == "flight"
    )


def test_a_name_that_disagrees_with_the_values_is_asked_about():
    frame = sales().assign(seats=np.arange(300) % 3 + 1)
    assert guessed(frame)["price_per"] == "unit"
    assert guessed(frame.rename(columns={"fare": "total"}))["price_per"] == ASK
    assert guessed(frame.assign(unit_price=frame.pop("fare") * frame.seats))["price_per"] == ASK


def test_what_the_user_gives_is_kept_and_built_on():
    frame = sales().assign(c5=np.arange(300) % 3 + 1, status=["OK", "Void"] * 150)
    frame["c6"] = frame.fare * frame.c5
    given = {"columns": {"price": "c6", "quantity": "c5"}, "where": "fare > 0"}
    found = guessed(frame, {"bookings": given})
    assert (found["price"], found["quantity"], found["price_per"]) == ("c6", "c5", "booking")
    assert found["where"] == "(fare > 0) AND (lower(trim(`status`)) IN ('void')) IS NOT TRUE"


def test_a_header_alone_leaves_open_what_only_values_could_tell():
    found = guessed(header_only(["resource", "arrival", "departure", "booked", "price", "status"]))
    assert (found["departure"], found["where"], found["price"]) == (ASK, ASK, "price")


def test_any_text_survives_the_written_config():
    text = "a: \"b\" #c\n\u2028\x85\\ 😀 'd'"
    draft = Draft({"capacity": {text: 5, "null": 6}})
    draft.put("bookings.columns.price", text, text)
    draft.put("as_of", "2026-01-01", text)
    assert yaml.safe_load(draft.yaml()) == {
        "bookings": {"columns": {"price": text}},
        "capacity": {text: 5, "null": 6},
        "as_of": dt.date(2026, 1, 1),
    }


@pytest.mark.parametrize(
    ("name", "values", "key"),
    [
        ("c5", ["Bestätigt", "Storniert"], "bookings.where"),
        ("c5", ["EUR", "USD"], "bookings.columns.currency"),
        ("c5", ["Vente", "Remboursement"], "bookings.refunds"),
        ("c5", ["2025-03-22", "2025-03-25"], "bookings.columns.check_out"),
        ("Nächte", [1, 3], "bookings.columns.nights"),
        ("cancel_date", [None, "2025-03-19"], "bookings.columns.cancelled_at"),
        ("arrival", ["2025-03-18", "2025-03-20"], "bookings.columns.departure"),
        ("c5", ["Non Refund", "Refundable"], None),
        ("guest", ["Ann", "Bo Annulla"], None),
    ],
)
def test_check_points_out_an_unused_column_with_the_key_to_set(name, values, key):
    frame = table(f"{PLAIN}|{A},80|{B},90").assign(**{name: values})
    notes = unused_notes(sample_of(frame), Bookings(source="x"), PLAIN.split(","))
    assert [name in note and key in note for note in notes] == ([True] if key else [])
