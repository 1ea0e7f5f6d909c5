"""What `ddbp init` makes of a number's unit, and of what it counts from or is paid for."""

import numpy as np
import pandas as pd
import pytest

from tests.exports import guessed

ASK = "???"
HOURLY = {"time_unit": "hour"}
TO_EACH_NIGHT = "`lead_time` + datediff(`stay_date`, `arrival`)"
ROWS = 300


def nights_of_stays(lengths=(1, 2, 3, 4, 5)):
    """A row a night. Each repeats its stay's lead time and total."""
    rng = np.random.default_rng(0)
    stays = pd.DataFrame({"hotel": "Elm", "reservation_id": [f"R{n}" for n in range(ROWS)]})
    stays["arrival"] = pd.Timestamp("2025-01-01") + pd.to_timedelta(rng.integers(0, 99, ROWS), "D")
    stays["nights"], stays["lead_time"] = rng.choice(lengths, ROWS), rng.integers(0, 60, ROWS)
    stays["total_price"] = stays.nights * rng.uniform(90, 150, ROWS).round(2)
    rows = stays.loc[stays.index.repeat(stays.nights)]
    passed = pd.to_timedelta(rows.groupby("reservation_id").cumcount(), "D")
    return rows.assign(stay_date=rows.arrival + passed).reset_index(drop=True)


def shipments(*names):
    """With the times, and the named columns. Only a total grows with the weight."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"flight": "XY1", "awb": [f"A{n}" for n in range(ROWS)]})
    days, hours = rng.integers(0, 30, ROWS), rng.integers(0, 400, ROWS)
    frame["departure"] = pd.Timestamp("2025-01-01 18:00") + pd.to_timedelta(days, "D")
    frame["booked_at"] = frame.departure - pd.to_timedelta(hours, "h")
    weight = rng.lognormal(5.5, 0.8, ROWS).round(1)
    values = {
        "cap": 80.5,
        "total": (weight * rng.uniform(2, 3, ROWS)).round(2),
        "rate": rng.uniform(2, 3, ROWS).round(2),
        "price": rng.uniform(2, 3, ROWS).round(2),
        "weight": weight,
        "volume": (weight / rng.uniform(100, 200, ROWS)).round(2),
    }
    for name in names:
        frame[name] = next(each for word, each in values.items() if word in name)
    return frame


def with_lead(name, unit):
    frame = shipments("weight_kg", "total")
    days = (frame.departure.dt.normalize() - frame.booked_at.dt.normalize()).dt.days
    hours = (frame.departure - frame.booked_at) // pd.Timedelta(hours=1)
    return frame.assign(**{name: days if unit == "day" else hours})


def picked(found, *keys):
    return tuple(found.get(key) for key in keys)


def test_a_stays_lead_time_and_total_on_each_night_are_spread_over_its_nights():
    found = guessed(nights_of_stays())
    assert picked(found, "departure", "lead_time") == ("stay_date", TO_EACH_NIGHT)
    assert picked(found, "booking_id", "price_per") == ("reservation_id", "unit")
    assert ASK not in found.values()


@pytest.mark.parametrize("dropped", [[], ["reservation_id"]])
def test_a_later_night_at_a_nightly_rate_was_booked_further_ahead(dropped):
    frame = nights_of_stays().drop(columns=dropped)
    found = guessed(frame.assign(adr=frame.pop("total_price") / frame.nights))
    assert picked(found, "lead_time", "price") == (ASK if dropped else TO_EACH_NIGHT, "adr")
    assert found.get("price_per") == (None if dropped else "leg_unit")


def test_a_lead_time_to_each_night_is_kept_if_an_id_shows_it():
    frame = nights_of_stays()
    frame["lead_time"] += (frame.stay_date - frame.arrival).dt.days
    assert picked(guessed(frame), "lead_time", "price_per") == ("lead_time", "unit")
    assert guessed(frame.drop(columns="reservation_id"))["lead_time"] == ASK


def test_a_repeated_lead_time_with_no_first_date_is_asked_about():
    found = guessed(nights_of_stays().drop(columns="arrival"))
    assert picked(found, "lead_time", "booking_id", "price_per") == (ASK, "reservation_id", "unit")


def test_a_given_lead_time_is_kept_and_so_is_the_id():
    found = guessed(nights_of_stays(), {"bookings": {"columns": {"lead_time": "lead_time"}}})
    assert picked(found, "lead_time", "booking_id") == ("lead_time", "reservation_id")


def test_the_booking_date_is_preferred_though_few_stays_have_a_second_night():
    frame = nights_of_stays([1] * 40 + [2])
    found = guessed(frame.assign(booked=frame.arrival - pd.to_timedelta(frame.lead_time, "D")))
    assert picked(found, "booked_at", "lead_time") == ("booked", None)


def test_a_stays_total_on_each_night_with_no_id_is_asked_about():
    assert guessed(nights_of_stays().drop(columns="reservation_id"))["price"] == ASK


@pytest.mark.parametrize("name", ["reference", "c9"])
def test_a_customer_with_other_lead_times_joins_no_bookings(name):
    frame = nights_of_stays([1]).drop(columns=["reservation_id", "stay_date"])
    found = guessed(frame.assign(**{name: [f"K{n % 120}" for n in range(ROWS)]}))
    assert picked(found, "lead_time", "booking_id") == ("lead_time", None)


@pytest.mark.parametrize(
    ("name", "unit", "given", "alone"),
    [
        ("lead_days", "day", HOURLY, ASK),
        ("lead_time", "day", HOURLY, ASK),
        ("c9", "day", HOURLY, ASK),
        ("lead_hours", "hour", HOURLY, "lead_hours"),
        ("hours_before", "hour", HOURLY, "hours_before"),
        ("lead_hours", "hour", {}, ASK),
        ("lead_h", "hour", {}, ASK),
        ("hours_before", "hour", {}, ASK),
        ("Vorlaufstunden", "hour", {}, ASK),
        ("antelacion_horas", "hour", {}, ASK),
    ],
)
def test_a_lead_time_is_mapped_only_in_the_time_unit(name, unit, given, alone):
    frame = with_lead(name, unit)
    assert picked(guessed(frame, given), "booked_at", "lead_time") == ("booked_at", None)
    assert guessed(frame.drop(columns="booked_at"), given)["lead_time"] == alone


def test_a_lead_time_of_years_is_not_taken_for_days():
    frame = with_lead("lead_time", "hour").drop(columns="booked_at")
    assert guessed(frame.assign(lead_time=frame.lead_time * 5))["lead_time"] == ASK


def test_hours_are_not_counted_to_a_departure_with_no_time_of_day():
    frame = with_lead("lead_hours", "hour")
    frame["departure"] = frame.departure.dt.normalize()
    assert picked(guessed(frame, HOURLY), "departure", "lead_time") == ("departure", "lead_hours")
    assert guessed(frame.drop(columns="lead_hours"), HOURLY)["departure"] == ASK


def test_legs_whose_lead_times_count_hours_keep_their_id():
    first = with_lead("lead_hours", "hour").drop(columns="booked_at")
    second = first.assign(flight="XY2", lead_hours=first.lead_hours + 9)
    second["departure"] += pd.Timedelta(hours=9)
    found = guessed(pd.concat([first, second]), HOURLY)
    assert picked(found, "booking_id", "lead_time") == ("awb", "lead_hours")


@pytest.mark.parametrize(
    ("names", "is_asked"),
    [
        ("weight_kg volume_m3 rate_per_m3", True),
        ("weight_kg volume_m3 rate_per_cbm", True),
        ("weight_kg volume_m3 price_per_m3", True),
        ("weight_kg volume_m3 cbm_rate", True),
        ("weight_tonnes rate_per_kg", True),
        ("weight_tonnes rate", True),
        ("weight_lbs rate_per_kg", True),
        ("weight rate_per_tonne", True),
        ("weight_kg rate_per_100_kg", True),
        ("weight_kg rate_per_pallet", True),
        ("volume_m3 rate_per_kg", True),
        ("volume_cuft rate_per_m3", True),
        ("weight_kg volume_m3 rate_per_kg", False),
        ("weight rate", False),
        ("weight_tonnes rate_per_tonne", False),
        ("weight_lbs rate_per_lb", False),
        ("volume_m3 rate_per_cbm", False),
    ],
)
def test_a_rate_must_be_for_the_unit_that_the_size_is_in(names, is_asked):
    found = guessed(shipments(*names.split()))
    expected = (ASK, ASK) if is_asked else (names.split()[-1], "unit")
    assert picked(found, "price", "price_per") == expected


def test_a_given_weight_keeps_its_unit():
    given = {"bookings": {"columns": {"weight": "weight_tonnes"}}}
    assert guessed(shipments("weight_tonnes", "rate_per_kg"), given)["price_per"] == ASK


def test_a_total_needs_no_unit():
    assert guessed(shipments("weight_tonnes", "total"))["price_per"] == "booking"


def test_the_weight_of_one_piece_is_not_taken_for_the_shipments():
    assert guessed(shipments("weight_per_piece", "total"))["weight"] == ASK


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("volume_m3 vol_capacity weight_capacity", ("weight_capacity", "vol_capacity")),
        ("volume_m3 capacity_vol weight_capacity", ("weight_capacity", "capacity_vol")),
        ("volume_cuft capacity_cuft weight_capacity", ("weight_capacity", "capacity_cuft")),
        ("volume_m3 capacity_cuft weight_capacity", ("weight_capacity", ASK)),
        ("vol_capacity weight_capacity", ("weight_capacity", None)),
        ("volume_m3 capacité_vol", (None, ASK)),
        ("hold_capacity weight_capacity", (ASK, None)),
        ("capacity_tonnes", (ASK, None)),
        ("seat_capacity", (ASK, None)),
        ("remaining_capacity", (ASK, None)),
        ("price_cap capacity_kg", ("capacity_kg", None)),
    ],
)
def test_a_capacity_is_the_only_one_of_its_dimension_and_in_its_unit(names, expected):
    found = guessed(shipments("weight_kg", "total", *names.split()))
    assert picked(found, "capacity", "volume_capacity") == expected
    assert found.get("volume") == next((n for n in names.split() if "volume" in n), None)


@pytest.mark.parametrize(
    ("names", "expected"),
    [("capacité_vol", "capacité_vol"), ("capacity_kg", ASK), ("cabin_capacity capacity", ASK)],
)
def test_a_capacity_of_seats_is_no_weight_and_has_no_rival(names, expected):
    assert guessed(shipments("price", *names.split()).drop(columns="awb"))["capacity"] == expected


def test_a_plain_capacity_may_be_that_of_cargo_sold_by_volume():
    found = guessed(shipments("volume_m3", "total", "capacity"))
    assert picked(found, "capacity", "volume_capacity") == (None, ASK)


def sales(**columns):
    rng = np.random.default_rng(0)
    days = pd.to_timedelta(rng.integers(0, 20, ROWS), "D")
    frame = pd.DataFrame({"departure": pd.Timestamp("2025-01-01") + days})
    frame["lead_time"] = rng.integers(0, 60, ROWS)
    return frame.assign(**{name: rng.choice(each, ROWS) for name, each in columns.items()})


def test_a_tax_per_night_is_no_price_and_a_price_in_cent_is_divided():
    assert guessed(sales(tax_per_night=[2.5, 3.5], room_rent=[90, 120]))["price"] != "tax_per_night"
    assert guessed(sales(price_per_person=[90.5, 120.5]))["price"] == "price_per_person"
    assert guessed(sales(preis_cent=[9050, 12050]))["price"] == "`preis_cent` / 100"


def test_a_routes_trains_are_not_one_resource_and_a_hotels_rooms_are_not_many():
    route = {"origin": ["Elm"], "destination": ["Ash"], "price": [50.5]}
    assert guessed(sales(service_id=["1A23", "1A25"], **route))["resource"] == ASK
    assert guessed(sales(service_id=["1A23"], **route))["resource"] != ASK
    rooms = sales(hotel=["Elm"], hotel_room=range(101, 160), price=[50.5])
    assert guessed(rooms)["resource"] == "hotel"
