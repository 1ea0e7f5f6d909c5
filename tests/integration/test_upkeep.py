"""Pauses, rollbacks, the vacuum, and routes that end."""

import shutil

import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import BidPrices, DataError, GateError, Leg
from ddbp_spark.pipeline.commands import vacuum
from ddbp_spark.pipeline.steps import reporting, scoring
from tests import nightly
from tests.nightly import champion, export, let_time_pass, night, schedule, tonight
from tests.support import stored


@pytest.fixture(scope="module")
def three_nights(spark, tmp_path_factory):
    """An output after three runs with long pauses between them, and the prices of each."""
    folder, prices = tmp_path_factory.mktemp("three_nights"), []
    for number in (0, 9, 18):
        config = tonight(folder, number)
        ddbp_spark.run(config, spark)
        prices.append(stored(config, "bid_prices"))
        let_time_pass(folder / "out", 40)
    return folder / "out", prices


@pytest.fixture
def config(three_nights, tmp_path):
    shutil.copytree(three_nights[0], tmp_path / "out")
    return tonight(tmp_path, 18)


def versions(config):
    return "".join(stored(config, "bid_prices").groupby("resource")["model_version"].max())


def test_a_rollback_honours_resources_after_any_pause(spark, config, three_nights):
    ddbp_spark.rollback(config | {"resources": ["B"]}, spark)
    assert (versions(config), champion(config)) == ("3233", "3")
    for expected in ("2233", "1133"):
        ddbp_spark.rollback(config | {"resources": ["A", "B"]}, spark)
        assert (versions(config), champion(config)) == (expected, "3")
    with pytest.raises(DataError, match="no earlier publication"):
        ddbp_spark.rollback(config | {"resources": ["B"]}, spark)

    ddbp_spark.rollback(config, spark)
    assert (versions(config), champion(config)) == ("1122", "2")
    ddbp_spark.rollback(config, spark)
    assert champion(config) == "1"
    pd.testing.assert_frame_equal(stored(config, "bid_prices"), three_nights[1][0])


def test_the_vacuum_spares_what_a_rollback_needs(
    spark, config, three_nights, tmp_path, monkeypatch
):
    monkeypatch.setattr(vacuum, "ROLLBACK_REACH", 1)
    before = set(tmp_path.glob("out/bid_prices/*.parquet"))
    ddbp_spark.vacuum(config, spark)
    assert set(tmp_path.glob("out/bid_prices/*.parquet")) < before

    ddbp_spark.rollback(config, spark)
    pd.testing.assert_frame_equal(stored(config, "bid_prices"), three_nights[1][1])
    with pytest.raises(DataError, match="were vacuumed"):
        ddbp_spark.rollback(config, spark)
    assert (versions(config), champion(config)) == ("2222", "2")


@pytest.mark.long
def test_a_route_whose_future_is_cancelled_goes_off_sale(spark, config, tmp_path):
    frame = export(19)
    future = (frame["resource"] == "D") & (frame["departure"] >= night(19))
    frame.loc[future, "cancelled_at"] = night(18)
    config = tonight(tmp_path, 19, frame, schedule=schedule(tmp_path, resources="ABC"))
    assert "D: no future departure is left" in str(ddbp_spark.run(config, spark))
    prices = BidPrices.load(config["output"])
    assert prices.as_of == night(19)
    with pytest.raises(DataError, match="has no bid prices"):
        prices.quote([Leg("D", night(25), 6, 5)])

    # Even when nothing at all is left to price.
    cancelled = pd.read_parquet(config["schedule"]).assign(capacity=0)
    cancelled[cancelled["departure"] >= night(19)].to_parquet(config["schedule"])
    assert ddbp_spark.publish(config | {"resources": ["C"]}, spark).published == 0
    assert set(stored(config, "bid_prices")["resource"]) == set("AB")


@pytest.mark.long
def test_catalog_tables_take_a_held_night_and_a_rollback(spark, tmp_path):
    settings = {
        "output": "spark_catalog.nights",
        "mlflow": {"tracking_uri": f"sqlite:///{tmp_path}/mlflow.db"},
    }

    def live():
        rows = spark.table("nights.bid_prices").select("resource", "model_version").distinct()
        return "".join(row.model_version for row in sorted(rows.collect()))

    ddbp_spark.run(tonight(tmp_path, 0, **settings), spark)
    config = tonight(tmp_path, 1, nightly.loaded_twice(export(1)), **settings)
    with pytest.raises(GateError, match="duplicates, B"):
        ddbp_spark.run(config, spark)
    assert spark.table("nights.observations").where("lead_time = 0").count() == 4 * 90 + 3
    ddbp_spark.publish(config, spark)
    assert live() == "2222"
    for expected in ("2122", "1111"):
        ddbp_spark.rollback(config, spark)
        assert live() == expected


@pytest.mark.long
def test_a_report_that_fails_leaves_the_history_stored(spark, config, tmp_path, monkeypatch):
    monkeypatch.setattr(reporting, "review", lambda *_: 1 / 0)
    later = tonight(tmp_path, 19)
    with pytest.raises(ZeroDivisionError):
        ddbp_spark.run(later, spark)
    assert set(stored(later, "bid_prices")["as_of"]) == {later["as_of"]}
    assert ddbp_spark.observe(later, spark).rebuilt == 0


@pytest.mark.long
def test_a_scorecard_that_fails_is_a_note_and_is_made_up_for(spark, config, tmp_path, monkeypatch):
    later = tonight(tmp_path, 19)
    with monkeypatch.context() as patch:
        patch.setattr(scoring, "score_departures", lambda *_: 1 / 0)
        result = ddbp_spark.run(later, spark)
    assert "The scorecard is not up to date: division by zero" in result.notes
    assert "scorecard" in ddbp_spark.observe(later, spark).tables
    assert stored(later, "scorecard")["departure"].max() == nightly.night(18)
