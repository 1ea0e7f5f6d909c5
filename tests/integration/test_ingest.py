import datetime as dt
import json

import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import DataError, load_config
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.steps.bookings import read_bookings
from tests.support import AS_OF, config_for, stored

DAY = dt.date(2026, 1, 1)
TRIP = pd.DataFrame(
    {"resource": ["A", "B"], "distance": [100, 900], "local_fare": [150, 50]}
).assign(booking_id="x", departure=DAY, lead_time=5, price=200.0, quantity=2)


def legs_of(spark, folder, frame, *columns, **settings):
    with Cache() as cache:
        found = read_bookings(
            spark, ChangePlan(load_config(config_for(folder, frame, **settings))), cache
        )
        return sorted(map(tuple, found.all_legs().select("resource", *columns).collect()))


@pytest.mark.parametrize(
    ("proration", "price_per", "shares"),
    [
        ("equal", "unit", [100, 100]),
        ("distance", "booking", [10, 90]),
        ("sqrt_distance", "unit", [50, 150]),
        ("local_fare", "leg_unit", [300, 100]),
        ("equal", "leg", [100, 100]),
    ],
)
def test_an_itinerarys_shares_add_up_to_its_fare(spark, tmp_path, proration, price_per, shares):
    legs = legs_of(
        spark, tmp_path, TRIP, "price", proration=proration, bookings={"price_per": price_per}
    )
    assert [price for _, price in legs] == pytest.approx(shares)


@pytest.mark.parametrize(
    ("rows", "prices"),
    [
        ({"resource": "A", "quantity": [9, 1], "nights": 2}, [100] * 4),
        ({"resource": "A", "quantity": 5, "nights": [3, 1]}, [100] * 4),
        ({"quantity": [19, 1]}, [100, 100]),
        ({"resource": "A", "weight": [990, 10]}, [20, 1980]),
        ({"weight": [0, 10], "volume": [3, 1]}, [1500, 500]),
    ],
    ids=["rooms", "nights", "room types", "pieces", "no weight"],
)
def test_a_bookings_total_is_shared_by_what_its_rows_take(spark, tmp_path, rows, prices):
    frame = TRIP.assign(price=2000.0, **rows)
    columns = {name: name for name in ("nights", "weight", "volume") if name in rows}
    legs = legs_of(
        spark, tmp_path, frame, "price", bookings={"price_per": "booking", "columns": columns}
    )
    assert [price for _, price in legs] == pytest.approx(prices)


def test_a_row_that_where_drops_does_not_change_how_a_shipment_is_split(spark, tmp_path):
    pieces = TRIP.iloc[[0, 0, 0]].assign(price=2000.0, weight=[990, 10, 0], kind=["a", "a", "void"])
    settings = {"price_per": "booking", "columns": {"weight": "weight"}, "where": "kind = 'a'"}
    legs = legs_of(spark, tmp_path, pieces, "price", bookings=settings)
    assert [price for _, price in legs] == pytest.approx([20, 1980])


def test_a_local_fare_covers_its_rows_units_and_a_fee_is_shared_as_the_total_is(spark, tmp_path):
    rooms = TRIP.assign(quantity=[9, 1], price=[900.0, 100.0], local_fare=[900, 100])
    settings = {"proration": "local_fare", "bookings": {"price_per": "leg"}}
    assert legs_of(spark, tmp_path, rooms, "price", **settings) == [("A", 100), ("B", 100)]
    cancelled = rooms.assign(price=1000.0, cancelled_at=DAY, cancellation_fee=200.0)
    settings = {"price_per": "booking", "columns": {"cancellation_fee": "cancellation_fee"}}
    fees = legs_of(spark, tmp_path, cancelled, "cancellation_fee", bookings=settings)
    assert [fee for _, fee in fees] == pytest.approx([180, 20])


def test_times_that_are_counted_back_from_midnight_get_a_note(spark, tmp_path):
    def notes(departure):
        frame = TRIP.assign(departure=departure, lead_time=30, cancelled_at=f"{DAY} 08:00")
        config = load_config(config_for(tmp_path, frame, time_unit="hour"))
        with Cache() as cache:
            return str(read_bookings(spark, ChangePlan(config), cache).notes)

    assert "no time of day" in notes(DAY) and "no time of day" not in notes(f"{DAY} 20:00")


def test_travellers_with_a_row_each_pay_a_fare_each_and_rows_without_an_id_stand_alone(
    spark, tmp_path
):
    frame = pd.concat([TRIP, TRIP, TRIP.assign(booking_id=None, resource=["C", "D"])])
    assert [price for _, price in legs_of(spark, tmp_path, frame, "price")] == [100] * 4 + [200] * 2


def test_each_night_has_its_own_lead_time_and_cancellation(spark, tmp_path):
    stay = TRIP[:1].drop(columns="booking_id").assign(nights=2, cancelled_at=dt.date(2025, 12, 30))
    legs = legs_of(spark, tmp_path, stay, "departure", "lead_time", "cancel_lead", "price")
    assert legs == [("A", DAY, 5, 2, 100), ("A", dt.date(2026, 1, 2), 6, 3, 100)]


def test_lead_times_in_hours_respect_the_zones_as_written(spark, tmp_path):
    times = {
        "departure": "2026-01-01T01:00:00+09:00",
        "booked_at": ["2025-12-31T10:30:00Z", "2025-12-31 20:00"],
    }
    frame = pd.DataFrame({"resource": ["A", "B"], "price": 1.0, **times})
    legs = legs_of(spark, tmp_path, frame, "departure", "lead_time", time_unit="hour")
    assert legs == [("A", DAY, 5), ("B", DAY, 5)]


def test_every_row_is_used_filtered_or_rejected_with_its_reason(spark, tmp_path):
    rows = {
        "1,A,2026-01-01,2025-12-01,9,1": None,
        "2,A,2026-01-02,2025-12-01,9,1": None,
        "3,skip,2026-01-01,2025-12-01,9,1": None,
        f"4,A,{AS_OF},2025-12-01,9,1": None,
        "5,A,2025-02-29,2025-01-01,9,1": "departure is not a valid date",
        "6,A,2026-01-01,2026-01-02,9,1": "booked after departure",
        "7,A,2026-01-01,2025-12-01,-9,1": "price is negative",
        "7,B,2026-01-01,2025-12-01,9,1": "another leg of its itinerary was rejected",
        "8,A,2026-01-01,2025-12-01,Infinity,1": "price is not a number",
        "9,A,2026-01-01,2025-12-01,NULL,1": "price is missing",
        "10,A,2026-01-01,2025-12-01,9,1000000000": "quantity is not a whole number from 1 to",
        "11,A,2026-01-01,2025-12-01,9,1": "the legs of its itinerary differ in price",
        "11,B,2026-01-01,2025-12-01,8,1": "the legs of its itinerary differ in price",
        "12,A,2026-01": "the line has more or fewer fields",
    }
    source = tmp_path / "b.csv"
    source.write_text("\n".join(["booking_id,resource,departure,booked_at,price,quantity", *rows]))
    config = config_for(tmp_path, bookings={"source": str(source), "where": "resource != 'skip'"})
    with pytest.raises(DataError, match="10 of 13 rows are unusable"):
        ddbp_spark.observe(config, spark)
    assert not (tmp_path / "out" / "observations").exists()

    config["bookings"]["max_reject_share"] = 1
    assert "14 rows read = 2 used + 2 filtered + 10 rejected" in str(
        ddbp_spark.observe(config, spark)
    )
    rejects = stored(config, "rejects").sort_values("line")
    assert rejects["line"].tolist() == list(range(6, 16))
    assert all(map(str.startswith, rejects["reason"], filter(None, rows.values())))
    assert json.loads(rejects["row"].iloc[0])["departure"] == "2025-02-29"
    assert rejects["source"].str.endswith("b.csv").all()


def test_check_reports_config_and_data_problems_together_and_writes_nothing(spark, tmp_path):
    config = config_for(
        tmp_path, TRIP.assign(price=[1.0, -1], booking_id=["x", "y"]), capacity={"Z": 5}, modle={}
    )
    with pytest.raises(
        ddbp_spark.DdbpError,
        match=r"(?s)Did you mean model.*price is negative.*No capacity is known for A",
    ):
        ddbp_spark.check(config, spark)
    assert not (tmp_path / "out").exists()


def test_check_tells_of_outliers_and_of_dates_without_bookings(spark, tmp_path):
    rows = TRIP[:1].drop(columns="booking_id")
    frame = pd.concat(
        [rows] * 20
        + [rows.assign(resource="a"), rows.assign(price=90_000.0, departure=dt.date(2026, 1, 5))]
    )
    summary = str(ddbp_spark.check(config_for(tmp_path, frame), spark))
    assert "90,000.00 for A on 2026-01-05" in summary
    assert "separate resources: 'A' and 'a'" in summary
    assert "3 dates inside the resources' histories have no bookings" in summary


def test_empty_input_is_an_error(spark, tmp_path):
    with pytest.raises(DataError, match="has no rows"):
        ddbp_spark.observe(
            config_for(
                tmp_path,
                TRIP[:0].astype(
                    {"resource": "string", "departure": "string", "booking_id": "string"}
                ),
            ),
            spark,
        )
