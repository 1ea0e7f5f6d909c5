"""From a raw export, through `ddbp init` and `ddbp check`, to the right revenue."""

import datetime as dt

import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.steps.bookings import read_bookings
from ddbp_spark.pipeline.survey import sampling
from ddbp_spark.starter.first_config import write_starter
from tests.exports import export
from tests.support import DATA, needs_data

FLIGHTS = pd.DataFrame(
    {
        "FlightNo": ["XY1", "XY1", "XY2"],
        "FlightDate": [dt.date(2025, 3, 20)] * 3,
        "DaysBefore": [9, 0, 4],
        "Fare": [80.0, 120.0, 55.5],
    }
)


def drafted(spark, source, folder, *answers):
    """What init said, and its config with the answers."""
    said = write_starter(source, folder / "ddbp.yaml", spark=spark)
    return said, ddbp_spark.load_config(folder / "ddbp.yaml", answers)


def test_a_folder_of_german_exports_gives_its_revenue_with_no_question(spark, tmp_path):
    made = export("hotel", 9, 200, "de")
    frame = made.frame.rename(columns={"Status": "it's `x`"})
    frame = frame.replace("Storniert", "Storniert ('spät' \\ ${x})")
    (tmp_path / "in").mkdir()
    for name, part in (("a.csv", frame[:120]), ("b.csv", frame[120:])):
        part.to_csv(
            tmp_path / "in" / name, sep=";", decimal=",", date_format="%d.%m.%Y", index=False
        )
    _, config = drafted(spark, tmp_path / "in", tmp_path)
    assert "`it's ``x```" in config.bookings.where
    with Cache() as cache:
        booked = read_bookings(spark, ChangePlan(config), cache).summary.booked
        assert booked.groupBy().sum("revenue").head()[0] == pytest.approx(made.revenue, abs=1)


def test_a_workbook_gets_questions_and_check_shows_what_it_understood(spark, tmp_path):
    stays = pd.DataFrame(
        {
            "Arrival": ["03/04/2025", "04/04/2025", "05/04/2025"],
            "Lead time": [10, 0, 3],
            "Nights": [2, 1, 3],
            "Rate": ["1,500", "1,200", "1,000"],
            "Guest": ["Ann Lee", "Bo Wu", "Cy Fox"],
            "Status": ["Confirmed", "Cancelled", "Confirmed"],
        }
    )
    with pd.ExcelWriter(tmp_path / "Elm.xlsx") as book:
        for title, frame in {"2025": stays, "2024": stays[:1], "Notes": stays[["Guest"]]}.items():
            frame.to_excel(book, sheet_name=title, index=False)
    answers = {
        "bookings.sheet": "2025",
        "bookings.date_format": "dd/MM/yyyy",
        "bookings.decimal": ".",
        "bookings.price_per": "leg_unit",
        "capacity": "5",
        "as_of": "2025-04-07",
    }
    with pytest.raises(ddbp_spark.ConfigError) as caught:
        drafted(spark, tmp_path / "Elm.xlsx", tmp_path)
    questions = str(caught.value).splitlines()[1:-1]
    assert {line.split(":")[0].strip() for line in questions} == set(answers)

    overrides = [f"{key}={value}" for key, value in answers.items()] + ["bookings.where=null"]
    result = ddbp_spark.check(tmp_path / "ddbp.yaml", spark, overrides=overrides)
    assert any('"Status" is not used, and holds Cancelled' in note for note in result.notes)
    assert str(result).splitlines()[-10:-2] == [
        "Booked   2025-03-24 to 2025-04-04",
        "Past     departures from 2025-04-03 to 2025-04-06",
        "         5 units sold, counted on each night or leg; 0.0% cancelled in the rows "
        "that were kept",
        "         revenue 6,200.00, a mean price of 1,240.00 per unit and night or leg",
        "On sale  departures from 2025-04-07 to 2025-04-07",
        "         1 units sold, counted on each night or leg; 0.0% cancelled in the rows "
        "that were kept",
        "         revenue 1,000.00, a mean price of 1,000.00 per unit and night or leg",
        "Row      resource Elm, departure 2025-04-03, lead_time 10, nights 2, quantity 1, "
        "price 1,500",
    ]
    assert "Ann" not in str(result)


def test_a_delta_path_and_a_catalog_table_give_the_capacity_and_as_of(spark, tmp_path):
    path = tmp_path / "sales"
    spark.createDataFrame(FLIGHTS).write.format("delta").saveAsTable("first_sales", path=str(path))
    try:
        for source, folder in ((path, tmp_path / "a"), ("default.first_sales", tmp_path / "b")):
            folder.mkdir()
            _, config = drafted(spark, source, folder)
            assert (config.capacity, config.as_of) == ({"XY1": 2, "XY2": 1}, dt.date(2025, 3, 21))
            assert config.bookings.columns.price == "Fare"
    finally:
        spark.sql("DROP TABLE first_sales")


def test_the_legs_of_an_itinerary_are_found_however_far_apart(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "ROWS", 60)
    first = FLIGHTS[:1].loc[[0] * 2000].assign(PNR=[f"K{n}" for n in range(2000)])
    first["Fare"] += range(2000)
    pd.concat([first, first.assign(FlightNo="XY2")]).to_parquet(tmp_path / "a.parquet", index=False)
    _, config = drafted(spark, tmp_path / "a.parquet", tmp_path)
    assert (config.bookings.columns.booking_id, config.bookings.price_per) == ("PNR", "unit")


@needs_data
def test_the_public_hotels_are_mapped_with_no_question(spark, compiled, tmp_path):
    said, config = drafted(spark, DATA / "hotel_bookings.csv.gz", tmp_path)
    assert config.capacity == {"City Hotel": 226, "Resort Hotel": 187}, said
    assert config.as_of == dt.date(2017, 9, 1)
    columns = config.bookings.columns
    assert (columns.price, config.bookings.price_per, columns.quantity) == ("adr", "leg_unit", None)
    assert "reservation_status_date" in columns.cancelled_at


def test_a_row_a_night_with_its_stays_lead_time_and_total_gives_its_revenue(spark, tmp_path):
    from tests.unit.test_guessed_units import nights_of_stays

    frame = nights_of_stays()
    frame.to_csv(tmp_path / "nights.csv", index=False)
    said, config = drafted(spark, tmp_path / "nights.csv", tmp_path)
    assert "datediff" in config.bookings.columns.lead_time
    assert "rejected" not in said
    with Cache() as cache:
        booked = read_bookings(spark, ChangePlan(config), cache).summary.booked
        revenue = frame.drop_duplicates("reservation_id").total_price.sum()
        assert booked.groupBy().sum("revenue").head()[0] == pytest.approx(revenue, abs=1)
