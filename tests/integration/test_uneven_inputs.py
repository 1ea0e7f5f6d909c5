"""Inputs whose parts differ: files in columns, resources in faults, and dates in capacity."""

import datetime as dt

import pandas as pd
import pytest

from ddbp_spark import DataError, load_config
from ddbp_spark.guards.findings import Finding
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.commands import check
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.formats import parquet
from ddbp_spark.pipeline.sources.schedule import read_schedule
from ddbp_spark.pipeline.steps import demand, feed_guard
from ddbp_spark.pipeline.steps.bookings import read_bookings
from ddbp_spark.pipeline.steps.history import history_of
from tests.support import AS_OF, bookings, config_for
from tests.unit.guards import exports

DAY = dt.date(2026, 1, 1)
ROW = pd.DataFrame([{"resource": "A", "departure": DAY, "lead_time": 5, "price": 200.0}])


@pytest.fixture
def cache():
    with Cache() as cache:
        yield cache


@pytest.fixture
def read(spark, cache):
    return lambda config: read_bookings(spark, ChangePlan(load_config(config)), cache)


def folder_of(folder, files):
    for name, frame in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        frame.to_parquet(folder / name, index=False)
    return str(folder)


@pytest.mark.parametrize("departure", [DAY, pd.Timestamp(DAY).as_unit("ns")], ids=["date", "ns"])
@pytest.mark.parametrize("is_local", [True, False])
def test_each_used_column_that_some_parquet_files_lack_gets_a_note(
    read, tmp_path, monkeypatch, is_local, departure
):
    if not is_local:
        monkeypatch.setattr(parquet, "local_path", lambda _: None)
    old = ROW.assign(departure=departure)
    new = old.assign(Booking_ID="x", cancelled_at=DAY, status="ok", fair=1.0, unused=1)
    source = folder_of(tmp_path / "in", {"2024.parquet": old, "2025.parquet": new})
    settings = {"source": source, "where": "status IS DISTINCT FROM 'test'"}
    found = read(config_for(tmp_path, bookings=settings, covariates={"numeric": ["fair"]}))
    assert found.counts.used == 2
    notes = {note.split('"')[1]: note for note in found.notes}
    assert notes.keys() == {"Booking_ID", "cancelled_at", "status", "fair"}
    assert all("2024.parquet" in note and "2025.parquet" not in note for note in found.notes)
    assert "whole fare" in notes["Booking_ID"]


def test_an_empty_column_a_folders_name_or_a_file_with_no_rows_is_no_gap(read, tmp_path):
    whole = ROW.assign(booking_id="x")
    files = {
        "a.parquet": whole,
        "b.parquet": ROW.assign(booking_id=None, lead_time=6),
        "c.parquet": ROW[["price"]][:0],
        "resource=B/d.parquet": whole.drop(columns="resource"),
    }
    source = folder_of(tmp_path / "in", files)
    assert read(config_for(tmp_path, bookings={"source": source})).notes == []


def test_a_schedule_warns_of_a_column_that_only_some_folders_give(spark, cache, tmp_path, caplog):
    one = ROW[["resource", "departure"]]
    files = {"capacity=9/a.parquet": one, "b.parquet": one.assign(resource="B")}
    config = load_config(config_for(tmp_path, schedule=folder_of(tmp_path / "in", files)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ddbp_spark.progress.log.handlers", [caplog.handler])
        read_schedule(spark, config, cache)
    assert '"capacity" is missing from b.parquet' in caplog.text


def rows_of(**counts):
    """Each resource's counts of good and bad rows."""
    return pd.concat(
        ROW.loc[[0] * (good + bad)].assign(resource=name, price=[200.0] * good + [-1.0] * bad)
        for name, (good, bad) in counts.items()
    )


@pytest.mark.parametrize(
    ("frame", "settings", "error"),
    [
        (rows_of(A=(100, 0), B=(10, 90)), {}, None),
        (rows_of(A=(90, 10), B=(900, 7)), {}, "(?s)10 of 100 rows .* 7 of other resources"),
        (rows_of(A=(90, 0), B=(0, 10)).replace({"B": None}), {}, "10 of 100 rows"),
        # The others' legs then count too.
        (rows_of(A=(100, 0), B=(890, 10)), {"sellout_correction": True}, None),
        (rows_of(A=(100, 0), B=(10, 90)), {"sellout_correction": True}, "90 of 200 rows"),
    ],
    ids=["others", "own", "unknown", "few in a network", "many in a network"],
)
def test_the_share_of_rejects_is_of_the_rows_that_the_run_learns_from(
    read, tmp_path, frame, settings, error
):
    config = config_for(tmp_path, frame, resources=["A"], **settings)
    found = read(config)
    if error:
        with pytest.raises(DataError, match=error):
            found.check_rejects(load_config(config))
    else:
        found.check_rejects(load_config(config))
    assert found.counts.read == len(frame)


def test_the_jobs_own_log_restores_nothing_from_other_resources_damaged_rows(read, cache, tmp_path):
    frame = bookings(["A", "B"])
    frame.loc[frame.query("resource == 'B'").index[::2], "price"] = -1
    config = config_for(tmp_path, frame, resources=["A"])
    settings, notes = load_config(config), []
    history = history_of(read(config), None, settings, cache)
    assert demand._network(history, settings, True, cache, notes.append) is history
    assert "other resources' rows are rejected" in notes[0]


def test_another_resources_bad_leg_still_spoils_the_itinerary(read, tmp_path):
    config = config_for(
        tmp_path, rows_of(A=(1, 0), B=(0, 1)).assign(booking_id="x"), resources=["A"]
    )
    with pytest.raises(DataError, match=r"(?s)1 of 1 rows .* price is negative"):
        read(config).check_rejects(load_config(config))


def test_a_nights_capacity_is_that_of_the_latest_arrival(read, tmp_path):
    stays = pd.concat([ROW] * 4).assign(
        departure=[DAY, *[DAY + dt.timedelta(1)] * 3],
        lead_time=[0, 30, 20, 20],
        nights=[3, 2, 2, 2],
        capacity=[100, 70, 59, 60],
    )
    booked = read(config_for(tmp_path, stays)).summary.booked.orderBy("departure")
    assert [row.capacity for row in booked.collect()] == [100, 60, 60]


def test_the_feeds_verdicts_do_not_depend_on_the_buckets(read, cache, tmp_path, monkeypatch):
    # A stopped so long ago that only B shows the export to hold future departures.
    a, b = (exports.bookings(80, 10, seed, name) for seed, name in enumerate("AB"))
    rows = pd.concat([exports.export(a, exports.TODAY - 35), exports.export(b, exports.TODAY)])
    frame = rows.assign(departure=pd.to_datetime(rows["day"], unit="D").dt.date)[ROW.columns]
    config = config_for(tmp_path, frame, capacity=50)
    history = history_of(read(config), None, load_config(config), cache)
    for buckets in (1, 7):
        monkeypatch.setattr(feed_guard, "partition_count", lambda *_, n=buckets: n)
        findings, _ = feed_guard.judge_feed(history, load_config(config), cache)
        assert [(each.resource, each.check) for each in findings] == [("A", "freshness")], buckets


def scheduled(folder, **columns):
    return folder_of(folder / "in", {"a.parquet": ROW[["resource", "departure"]].assign(**columns)})


@pytest.mark.parametrize(
    ("columns", "given", "is_cargo"),
    [({}, {}, True), ({"weight": None}, {"volume_capacity": 9.5}, False)],
)
def test_the_bookings_decide_whether_a_scheduled_capacity_must_be_whole(
    spark, cache, tmp_path, columns, given, is_cargo
):
    config = config_for(
        tmp_path,
        ROW.assign(weight=10.0),
        bookings={"price_per": "booking", "columns": columns},
        schedule=scheduled(tmp_path, capacity=1200.5, **given),
    )
    if is_cargo:
        assert read_schedule(spark, load_config(config), cache).head().capacity == 1200.5
    else:
        with pytest.raises(DataError, match="capacity is not a whole number"):
            read_schedule(spark, load_config(config), cache)


def test_an_unmapped_weight_gets_the_advice_for_cargo(read, cache, tmp_path):
    frame = bookings("A", days=10).assign(weight=3.0)
    config = config_for(tmp_path, frame, bookings={"price_per": "booking"})
    notes = history_of(read(config), None, load_config(config), cache).notes
    assert "had no room left for an average shipment" in " ".join(notes)


def test_check_names_the_sum_of_all_resources(spark, cache, tmp_path, monkeypatch):
    finding = Finding("volume", None, "sold 2, against 1", "Look.")
    monkeypatch.setattr(check, "judge_feed", lambda *_: ([finding], set()))
    config = load_config(config_for(tmp_path, ROW.assign(departure=AS_OF - dt.timedelta(1))))
    notes = check.check_data(spark, config, cache).notes
    assert "A first run would be held: volume, all resources: sold 2, against 1." in notes


def test_the_suggested_constant_for_a_resource_reads_as_it_was_written(read, tmp_path):
    config = config_for(tmp_path, bookings={"columns": {"resource": "Joe's ${inn}"}})
    with pytest.raises(DataError) as raised:
        read(config)
    assert r'''resource: "'Joe\\'s \\u0024{inn}'"''' in str(raised.value)
