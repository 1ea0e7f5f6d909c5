"""Only departures that the export holds whole are observed, and what was stored whole is kept."""

import shutil

import deltalake
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import ConfigError, DataError
from tests.nightly import booked_on, export, night, schedule, tonight
from tests.support import AS_OF, bookings, config_for, stored


def observed(config):
    """Each observed departure's revenue."""
    table = stored(config, "observations").query("lead_time == 20")
    return table.set_index(["resource", "departure"])["prices"].map(sum)


def assert_whole(config, first, last, but=()):
    """Exactly those nights are observed, each with all that it ever earned."""
    dates = {night(day) for day in range(first, last + 1) if day not in but}
    final = export(100)
    final = final[final["cancelled_at"].isna() & final["departure"].isin(dates)]
    earned = final.groupby(["resource", "departure"])["price"].sum()
    assert observed(config).to_dict() == pytest.approx(earned.to_dict())


@pytest.fixture(scope="module")
def good_night(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("observed")
    ddbp_spark.observe(tonight(folder), spark)
    return folder / "out"


@pytest.fixture
def folder(good_night, tmp_path):
    shutil.copytree(good_night, tmp_path / "out")
    return tmp_path


def test_a_stale_export_an_early_schedule_and_a_strike_are_no_zeros(spark, tmp_path):
    frame = export(-25)
    frame = frame[~frame["departure"].between(night(-50), night(-46))]
    strike = {"start": night(-50), "end": night(-46), "note": "Strike"}
    config = tonight(tmp_path, 0, frame, schedule=schedule(tmp_path, first=-180), exclude=[strike])
    result = ddbp_spark.observe(config, spark)
    assert_whole(config, -90, -26, but=range(-50, -45))
    assert f"stale: its bookings end on {night(-26)}, 26 days before" in str(result)
    assert stored(config, "departures")["left_out"].value_counts().to_dict() == {
        "before the resource's bookings begin": 4 * 90,
        "after the export was taken": 4 * 25,
        "excluded": 4 * 5,
    }


def test_an_older_export_than_last_nights_loses_no_history(spark, folder):
    config = tonight(folder, 1, export(-25))
    assert "is newer, and is kept" in str(ddbp_spark.observe(config, spark))
    assert_whole(config, -90, -1)


def test_dates_that_a_cut_by_booking_date_thins_are_dropped_with_a_note(spark, folder):
    frame = export(1)
    config = tonight(folder, 1, frame[booked_on(frame) >= night(-70)])
    assert "set bookings.rolling: true" in str(ddbp_spark.observe(config, spark))
    assert_whole(config, -50, 0)


def test_a_rolling_source_keeps_the_history_that_has_left_it(spark, folder):
    for number, in_window in ((1, lambda frame: frame["departure"]), (3, booked_on)):
        frame = export(number)
        stray = frame[frame["departure"] == night(-66)][:1]
        frame = pd.concat([frame[in_window(frame) >= night(number - 60)], stray])
        config = tonight(folder, number, frame, bookings={"rolling": True}, dcps=None)
        ddbp_spark.observe(config, spark)
        assert_whole(config, -90, number - 1)
    assert stored(config, "departures")["departure"].min() == night(-90)
    with pytest.raises(ConfigError, match=r"DCPs \[20, 7, 0\] must stay"):
        ddbp_spark.observe(config | {"dcps": [10, 0]}, spark)


def test_observations_in_days_and_in_hours_are_never_mixed(spark, tmp_path):
    config = config_for(tmp_path, bookings(["A", "B"]))
    ddbp_spark.observe(config, spark)
    with pytest.raises(ConfigError, match="lead times in days must stay"):
        ddbp_spark.observe(config | {"time_unit": "hour", "resources": ["A"]}, spark)
    mixed = deltalake.DeltaTable(f"{config['output']}/observations")  # as 1.0.0 could leave it
    mixed.update({"time_unit": "'hour'"}, predicate="resource = 'A'")
    with pytest.raises(DataError, match="both in days and in hours"):
        ddbp_spark.train(config, spark)


@pytest.mark.long
def test_a_rolling_source_keeps_the_dates_on_which_a_thin_route_sold_nothing(spark, tmp_path):
    for number in (0, 1):
        frame = export(number)
        is_odd = frame["departure"].map(lambda date: (date - AS_OF).days % 2 == 1)
        frame = frame[~(is_odd & (frame["resource"] == "B"))]
        frame = frame[frame["departure"] >= night(number - 60)]
        config = tonight(tmp_path, number, frame, bookings={"rolling": True}, runs_daily=True)
        ddbp_spark.observe(config, spark)
    assert observed(config)["B"].index.tolist() == [night(day) for day in range(-60, 1)]


def test_a_pinned_as_of_is_pointed_out_once_the_data_has_moved_on(spark, tmp_path):
    notes = str(ddbp_spark.check(tonight(tmp_path, 0, export(10)), spark))
    assert f"as_of is pinned to {AS_OF}, but bookings go on until {night(9)}" in notes


def test_a_moved_booking_keeps_its_fare_and_a_no_show_does_not_undo_a_sell_out(spark, tmp_path):
    rows = [
        ("moved", night(-9), 200.0, night(-12)),
        ("moved", night(-8), 190.0, night(-11)),
        ("moved", night(-5), 210.0, None),
        ("no-show", night(-5), 80.0, night(-4)),
        *[(f"twice {n}", night(-3), 50.0, None) for n in range(3)],
    ]
    frame = pd.DataFrame(rows, columns=["booking_id", "departure", "price", "cancelled_at"])
    config = config_for(tmp_path, frame.assign(resource="A", lead_time=10), capacity=2)
    result = ddbp_spark.observe(config, spark)
    departures = stored(config, "departures")
    assert departures["revenue"].tolist() == [0, 0, 210, 150]
    assert departures["sold_out"].tolist() == [False, False, True, True]
    assert f"more than their capacity, such as 3 of 2 for A on {night(-3)}" in str(result)


@pytest.mark.parametrize("command", [ddbp_spark.check, ddbp_spark.observe])
def test_a_history_of_nothing_but_cancellations_is_refused_whatever_the_dcps(
    spark, tmp_path, command
):
    frame = export()[:50].assign(cancelled_at=pd.Timestamp("2099-12-31").date())
    with pytest.raises(DataError, match="Every booking in the history is cancelled"):
        command(config_for(tmp_path, frame), spark)
