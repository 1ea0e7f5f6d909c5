"""What `ddbp init` makes of particular kinds of export, and what `ddbp check` points out."""

import datetime as dt
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from pyspark.sql import Row

from ddbp_spark import load_config
from ddbp_spark.config.sources import Bookings
from ddbp_spark.pipeline.commands.first_look import Extent
from ddbp_spark.pipeline.steps.advice import _on_capacity
from ddbp_spark.pipeline.survey.sample import Sample, header_only
from ddbp_spark.pipeline.survey.unused import unused_notes
from ddbp_spark.results import RowCounts
from ddbp_spark.starter.draft import Draft
from ddbp_spark.starter.extent import put_extent, settings_to_measure
from ddbp_spark.starter.guesses.bookings import guess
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
        (f"{PLAIN},status|{A},80,Confirmed|{B},90,Not confirmed", {"where": ASK}),
        (f"{PLAIN},status|{A},80,Booked|{B},90,Booking cancelled with fee", {"where": ASK}),
        (f"{PLAIN},rate_plan|{A},80,Saver|{B},90,Flexible cancellation", {"where": ASK}),
        (f"{PLAIN},Refund Request|{A},80,No|{B},90,Yes", {"where": ASK}),
        (f"{PLAIN},Refund Request|{A},80,No|{B},90,No", {"where": None}),
        (f"{PLAIN},refundable|{A},80,No|{B},90,Yes", {"where": None}),
        (f"hotel,Érkezés,lead_time,price,Állapot|{A},80,Élő|{B},90,Törölve", {"where": ASK}),
        (f"{STAY},check_out,adr|{DATES},2025-03-24,80|{DATES},,90", {"check_out": ASK}),
        (f"{STAY},nights,adr|{DATES},3 nights,80", {"nights": ASK}),
        (f"{STAY},rooms,adr|{DATES},2 rooms,80", {"quantity": ASK}),
        (f"{FLIGHT},adults,seniors,fare|{DATES},2,1,80", {"quantity": ASK}),
        (f"{FLIGHT},total_cents|{DATES},8050", {"price": "`total_cents` / 100"}),
        (f"{STAY},Logis,Frühstückspreis|{DATES},80.5,12", {"price": ASK}),
        (f"{FLIGHT},coupon_no,fare|{DATES},1,80|{DATES},2,90", {"quantity": None}),
        (
            f"{FLIGHT},awb,kg,chargeable_kg,rate_per_kg,charge|{DATES},X1,200,300,2.5,750"
            f"|{DATES},X2,100,100,2,200",
            {"weight": "kg", "price": "charge", "price_per": "booking"},
        ),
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


def test_a_party_size_on_each_travellers_row_is_no_quantity():
    frame = sales().assign(pnr=[f"K{n}" for n in range(300)], pax=np.arange(300) % 3 + 1)
    assert guessed(frame)["quantity"] == "pax"
    found = guessed(frame.loc[frame.index.repeat(frame.pax)])
    assert (found["quantity"], found["price_per"]) == (None, "unit")


def test_a_stays_length_on_each_nights_row_is_not_used():
    frame = sales().assign(booking=[f"K{n}" for n in range(300)], nights=np.arange(300) % 3 + 1)
    frame = frame.loc[frame.index.repeat(frame.nights)]
    frame["flight_date"] += pd.to_timedelta(frame.groupby("booking").cumcount(), "D")
    names = {"flight": "hotel", "flight_date": "stay_date", "fare": "revenue"}
    found = guessed(frame.rename(columns=names))
    assert (found["nights"], found["price_per"]) == (None, "leg_unit")


def test_a_rate_amount_that_ignores_the_nights_is_for_one_night():
    names = {"flight": "hotel", "flight_date": "arrival", "fare": "RATE_AMOUNT"}
    frame = sales().rename(columns=names).assign(nights=np.arange(300) % 5 + 1)
    assert guessed(frame)["price_per"] == "leg_unit"


def test_both_answers_about_a_doubtful_flag_still_leave_out_the_cancelled():
    frame = table(f"{PLAIN},status,refund|{A},80,Cancelled,N|{B},90,OK,Y|{B},90,OK,N")
    draft = Draft({})
    guess(sample_of(frame), draft, "Elm")
    leave, keep = draft.entries["bookings.where"].comment.split("To keep")
    assert "'cancelled'" in leave
    assert "`refund`" in leave
    assert "'cancelled'" in keep


@pytest.mark.parametrize(
    ("name", "is_complete", "is_asked"),
    [("booked", True, True), ("booked", False, False), ("cancel_date", True, False)],
)
def test_a_date_format_is_asked_for_only_if_the_reader_will_need_it(name, is_complete, is_asked):
    frame = sales().assign(cancel_date=lambda each: each.booked)  # never empty, so only offered
    columns = [replace(c, doubt="?") if c.name == name else c for c in sample_of(frame).columns]
    assert ("date_format" in guessed(Sample(columns, is_complete))) == is_asked


def test_an_open_resource_leaves_the_capacity_open_but_not_as_of():
    draft, day = Draft({}), dt.date(2025, 3, 20)
    draft.ask("bookings.columns.resource", "?")
    assert settings_to_measure(draft) is not None
    extent = Extent(RowCounts(1, 0, 0, {}), {"units": {"all": 9}}, day, day, day, 0)
    put_extent(draft, extent, dt.date(2026, 1, 1), 10)
    assert (draft.get("capacity"), draft.get("as_of")) == (ASK, "2025-03-21")


@pytest.mark.parametrize(("sold_out", "is_advised"), [(1, False), (4, True)])
def test_a_capacity_reached_only_at_its_peak_is_no_sign_of_sellouts(sold_out, is_advised):
    config = load_config({"bookings": {"source": "x.csv"}, "capacity": 5, "output": "out"})
    resources = [Row(oversold=0, ran_short=sold_out, observed=10)] * 3
    notes = _on_capacity(resources, config, ["units"])
    assert any("sellout_correction" in note for note in notes) == is_advised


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
        ("Refund Request", ["No", "Yes"], "bookings.where"),
        ("c5", ["Non Refund", "Refundable"], None),
        ("guest", ["Ann", "Bo Annulla"], None),
    ],
)
def test_check_points_out_an_unused_column_with_the_key_to_set(name, values, key):
    frame = table(f"{PLAIN}|{A},80|{B},90").assign(**{name: values})
    notes = unused_notes(sample_of(frame), Bookings(source="x"), PLAIN.split(","))
    assert [name in note and key in note for note in notes] == ([True] if key else [])


def test_check_suggests_no_check_out_for_a_row_a_night():
    stay = "2025-03-20,2025-03-22"
    frame = table(f"{PLAIN},arrival,end_date|{A},80,{stay}|{B},90,{stay}")
    assert unused_notes(sample_of(frame), Bookings(source="x"), PLAIN.split(",")) == []
