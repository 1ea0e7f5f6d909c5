"""A renamed resource inherits the history of another."""

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import DataError, GateError, load_config
from ddbp_spark.model import examples
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS, Tables
from ddbp_spark.pipeline.stages.inherit import with_inherited, with_inherited_log
from ddbp_spark.pipeline.steps.fitting import pool_observations
from ddbp_spark.registry.models import Registry
from tests.nightly import export, levels, night, tonight
from tests.support import bookings, config_for, stored

NEW = "A'2"
RENAMED = {"predecessors": {NEW: "A"}}


def renamed(number, first=0):
    """That night's export, in which A, thrice as dear as the others, is NEW from night `first`."""
    frame = export(number).query("resource != 'D'")
    is_a = frame["resource"] == "A"
    names = frame["resource"].mask(is_a & (frame["departure"] >= night(first)), NEW)
    return frame.assign(resource=names, price=frame["price"] * np.where(is_a, 3, 1))


def test_each_name_counts_until_a_later_one_departs(spark, tmp_path):
    days = {"A": range(-9, -3), "B": range(-5, 0), "C": range(-2, 2), "other": range(-9, 0)}
    rows = [(name, night(day), name) for name, own in days.items() for day in own]
    config = config_for(
        tmp_path,
        predecessors={"C": "B", "B": "A", NEW: "never ran", "never ran": "A"},
        exclude=[
            {"resource": name, "start": night(day), "end": night(day)}
            for name, day in (("A", -9), ("C", -8))
        ]
        + [{"end": night(-20)}, {"resource": "unused"}],  # ranges with no start
    )
    table = spark.createDataFrame(rows, ["resource", "departure", "source"])
    found = with_inherited(table, load_config(config)).toPandas().sort_values("departure")
    assert found.groupby("resource")["source"].sum().to_dict() == {
        "A": "AAAAAA",
        "B": "AAABBBBB",
        "C": "AABBBCCCC",
        NEW: "AAAAA",
        "never ran": "AAAAA",
        "other": "other" * 9,
    }


def test_an_old_names_logged_prices_hold_until_the_new_ones_begin(spark, tmp_path):
    rows = [("A", -2, 9), ("A", -1, 9), ("A", -1, 5), ("B", -1, 7), ("B", -1, 3), ("C", -1, 3)]
    log = spark.createDataFrame(
        [(name, night(day), lead_time, name) for name, day, lead_time in rows],
        ["resource", "departure", "lead_time", "source"],
    )
    config = load_config(config_for(tmp_path, predecessors={"C": "B", "B": "A"}))
    found = with_inherited_log(log, config).toPandas()
    found = found.sort_values(["departure", "lead_time"], ascending=[True, False])
    sources = found.groupby("resource")["source"].sum().to_dict()
    assert sources == {"A": "AAA", "B": "AABB", "C": "AABC"}


@pytest.mark.long
def test_old_names_may_all_go_off_sale_at_once(spark, tmp_path):
    heirs = {f"{name}2": name for name in "ABC"}
    config = config_for(
        tmp_path, bookings("ABCD"), predecessors=heirs, schedule=str(tmp_path / "schedule.csv")
    )
    for names in ("ABCD", [*heirs, "D"]):
        listed = pd.DataFrame({"resource": [*names], "departure": night(5)})
        listed.to_csv(tmp_path / "schedule.csv", index=False)
        result = ddbp_spark.run(config, spark)
    assert "no future departure is left" in " ".join(result.notes)
    assert set(stored(config, "bid_prices")["resource"]) == {*heirs, "D"}


@pytest.mark.long
def test_an_heir_is_priced_as_its_predecessor_before_and_after_the_change(spark, tmp_path):
    settings = RENAMED | {"cancellations": {}, "model": {"warm_start": True}}

    def run(number, frame):
        config = tonight(tmp_path, number, frame, **settings)
        result = ddbp_spark.run(config, spark)
        assert not stored(config, "bid_prices")["new_resource"].any()
        assert "little history" not in " ".join(result.notes)
        assert levels(config)[NEW] == pytest.approx(3 * levels(config)["B"], rel=0.15)
        return config, result

    config, result = run(0, renamed(0, first=99))  # it has no booking yet
    assert f"{NEW} (90, from A)" in " ".join(result.notes)
    assert levels(config)[NEW] == pytest.approx(levels(config)["A"], rel=0.03)
    # Overnight, most of the bookings on hand move to the new name.
    config, result = run(1, renamed(1, first=3))
    config, result = run(5, renamed(5, first=3))
    assert f"{NEW} (93, from A)" in " ".join(result.notes)
    for table in ("observations", "book", "departures"):
        assert stored(config, table).query("resource == @NEW")["departure"].min() == night(3)


@pytest.mark.long
def test_the_feed_may_move_to_the_new_name_only_if_the_config_says_so(spark, tmp_path):
    def observe(number, frame, **settings):
        return ddbp_spark.observe(tonight(tmp_path, number, frame, **settings), spark)

    observe(0, renamed(0, first=99))
    moved = renamed(1, first=3)
    with pytest.raises(GateError, match="volume, A"):
        observe(1, moved)
    observe(0, renamed(0, first=99))
    with pytest.raises(GateError, match="volume, A"):
        observe(1, moved[moved["resource"] != NEW], **RENAMED)
    assert observe(1, moved, **RENAMED).held == {}

    config = tonight(tmp_path, 1, moved, **RENAMED)
    with pytest.raises(DataError, match="has AA as an old name"):
        ddbp_spark.train(config | {"predecessors": {NEW: "AA"}}, spark)
    ddbp_spark.train(config, spark)
    # The whole history is relabelled, so the old name is gone for good.
    for number in (2, 3):
        config = tonight(tmp_path, number, renamed(number, first=-99), **RENAMED)
        assert "Nothing is inherited" in " ".join(ddbp_spark.run(config, spark).notes)


@pytest.mark.long
def test_an_heir_keeps_the_season_of_a_name_that_left_a_rolling_source(spark, tmp_path):
    rng = np.random.default_rng(0)
    days = np.arange(-740, 10).repeat(6)
    season = 1 + 0.5 * np.cos(2 * np.pi * (days - 180) / 365.25)
    frame = pd.DataFrame({"departure": [night(int(day)) for day in days]})
    frame = frame.assign(lead_time=rng.integers(0, 21, len(days)))
    frame = pd.concat(
        [
            frame.assign(resource=np.where(days < 0, "A", NEW), price=100 * season),
            frame.assign(resource="B", price=100.0),
        ]
    )
    settings = {"bookings": {"rolling": True}, "model": {}, "publish": {"days_ahead": 200}}
    ddbp_spark.observe(
        config_for(tmp_path, frame[frame["departure"] < night(0)], **settings), spark
    )
    settings |= {"as_of": night(10), "capacity": {"A": 8, "B": 8, NEW: 12}}
    config = config_for(tmp_path, frame[frame["departure"] >= night(0)], **settings)
    ddbp_spark.observe(config | RENAMED, spark)

    def young():
        return Registry(load_config(config), read_only=True).champion().estimator.young_resources

    ddbp_spark.train(config, spark)
    assert young() == [NEW]
    ddbp_spark.run(config | RENAMED | {"resources": [NEW]}, spark)
    assert young() == []
    prices = stored(config, "bid_prices").query("lead_time == 20").set_index("departure")
    assert set(prices["resource"]) == {NEW}
    assert set(prices["bid_prices"].map(len)) == {12}
    first = prices["bid_prices"].str[0]
    assert (first[night(30)], first[night(180)]) == pytest.approx((58, 150), rel=0.15)


@pytest.mark.long
def test_remembered_cells_follow_a_change_of_predecessor(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "MAX_CELLS", 150)  # so that cells pool weeks, and are remembered
    frame = bookings(("A", "B", NEW), days=140, per_day=3)
    is_recent = frame["departure"] >= night(-100)
    config = config_for(tmp_path, frame[is_recent | (frame["resource"] != NEW)], model={})
    ddbp_spark.observe(config, spark)
    tables = Tables(spark, config["output"])

    def pooled(old, remembered_in):
        plan = ChangePlan(load_config(config | {"predecessors": {NEW: old}}), remembered_in)
        with Cache() as cache:
            observations = with_inherited(tables.read(OBSERVATIONS), plan.config)
            found = pool_observations(observations, plan, cache)
            found.store()
        return found

    before, after = pooled("A", tables), pooled("B", tables)
    assert after.changes.kept is not None
    assert not np.array_equal(after.examples.targets, before.examples.targets)
    np.testing.assert_array_equal(after.examples.targets, pooled("B", None).examples.targets)
