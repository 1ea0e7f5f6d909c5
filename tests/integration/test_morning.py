"""The scorecard, the report and `ddbp explain` after real nights, against sums on the export."""

import json
import os
import shutil

import mlflow
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import ddbp_spark
from ddbp_spark import ConfigError, DataError
from ddbp_spark.cli import main
from ddbp_spark.prices.formats import CURVE_DAYS
from tests import nightly
from tests.browser import chromium, opened, trace
from tests.nightly import night, tonight
from tests.support import ddbp, saved, stored

CAPACITY, LIVE_FOR = 15, 9
KEYS = ["resource", "departure"]
FAIR = {"resource": "A", "start": night(12), "end": night(12), "multiplier": 2, "note": "Fair"}
SETTINGS = {"capacity": CAPACITY, "dcps": [20, 7, 3, 0], "availability": False}
SETTINGS |= {"overbooking": {"denied_cost": 300}, "model": {}}


@pytest.fixture(scope="module")
def nights(spark, tmp_path_factory):
    """A run, and another LIVE_FOR days later. Gives the second's config and result."""
    folder = tmp_path_factory.mktemp("morning")
    ddbp_spark.run(tonight(folder, 0, **SETTINGS), spark)
    assert not (folder / "out" / "scorecard").exists()
    publish = {"days_ahead": nightly.DAYS_AHEAD, "overrides": [FAIR]}
    config = tonight(folder, LIVE_FOR, publish=publish, **SETTINGS)
    return config, ddbp_spark.run(config, spark)


def standing(number=LIVE_FOR):
    return nightly.export(number).query("cancelled_at.isna()")


def held_with(days, resource, departure):
    """At the start of the day that many days before it."""
    export = nightly.export((departure - night(0)).days - days)
    own = export[(export["resource"] == resource) & (export["departure"] == departure)]
    return own["cancelled_at"].isna().sum()


def test_a_booking_curve_has_what_each_earlier_export_held(nights):
    curves = stored(nights[0], "departures").set_index(KEYS)["booking_curve"]
    for key in (("A", night(-3)), ("C", night(5))):
        assert curves[key].tolist() == [held_with(days, *key) for days in CURVE_DAYS]


def test_the_scorecard_has_the_departures_that_flew_under_the_prices(nights):
    config, result = nights
    scores = stored(config, "scorecard").set_index(KEYS)
    flown = standing()[lambda rows: rows["departure"].between(night(0), night(LIVE_FOR - 1))]
    sold, fares = (flown.groupby(KEYS)["price"].agg(how) for how in ("size", "sum"))
    denied = (sold - CAPACITY).clip(lower=0)
    assert denied.any() and list(scores.index) == list(sold.index)
    np.testing.assert_allclose(scores["denied"], denied)
    np.testing.assert_allclose(scores["unsold"], (CAPACITY - sold).clip(lower=0))
    np.testing.assert_allclose(scores["revenue"], fares - 300 * denied)
    assert ((scores["hindsight_revenue"] > scores["revenue"] + 1e-6) <= (denied > 0)).all()
    first_night = stored(config, "controls_history").query("as_of == as_of.min()").set_index(KEYS)
    np.testing.assert_allclose(scores["mean_bid_price"], first_night["bid_price"][scores.index])

    metrics = mlflow.MlflowClient(result.tracking_uri).get_run(result.run_id).data.metrics
    assert metrics["scorecard_departures"] == metrics["scorecard_28d_departures"] == len(sold)
    assert metrics["scorecard_denied"] == denied.sum()
    share = scores["revenue"].sum() / scores["hindsight_revenue"].sum()
    assert metrics["scorecard_share_of_hindsight"] == pytest.approx(share)


def test_a_late_correction_is_scored_again_and_the_table_equals_a_rebuilt_one(
    spark, nights, tmp_path
):
    shutil.copytree(nights[0]["output"], tmp_path / "out")
    export = nightly.export(LIVE_FOR)
    export.loc[
        standing().query("resource == 'B' and departure == @night(2)").index[0], "price"
    ] += 7
    config = tonight(tmp_path, LIVE_FOR, export, **SETTINGS)
    ddbp_spark.observe(config, spark)
    before, corrected = stored(nights[0], "scorecard"), stored(config, "scorecard")
    change = (corrected["revenue"] - before["revenue"]).round(6)
    assert change[change != 0].tolist() == [7]
    shutil.rmtree(tmp_path / "out" / "scorecard")
    ddbp_spark.observe(config, spark)
    pd.testing.assert_frame_equal(stored(config, "scorecard"), corrected)


def test_prices_that_are_published_on_an_older_count_say_so(spark, nights, tmp_path, capsys):
    config = nights[0] | {"output": str(tmp_path / "out"), "as_of": night(LIVE_FOR + 3)}
    shutil.copytree(nights[0]["output"], config["output"])
    ddbp_spark.publish(config, spark)
    assert f"counted on {night(LIVE_FOR)}" in str(ddbp_spark.explain(config, "A", night(20)).notes)
    main(["export", saved(config, tmp_path), str(tmp_path / "to.csv"), "--format", "vectors"])
    assert f"A ({night(LIVE_FOR)})" in capsys.readouterr().err


def test_the_steps_give_the_tables_price_of_every_departure(nights):
    config = nights[0]
    controls = stored(config, "controls").query("resource == 'A'")
    assert (controls["held"] >= CAPACITY).any()
    for row in controls.itertuples():
        explained = ddbp_spark.explain(config, "A", row.departure)
        assert (explained.bid_price, explained.held) == (row.bid_price, row.held)
        *_, worked_out, override = explained.steps
        factor = 2 if row.departure == FAIR["start"] else 1
        assert (worked_out.name, override.name, explained.notes) == (
            "cancellations",
            "override",
            [],
        )
        assert worked_out.price * factor == pytest.approx(row.bid_price)


def test_the_support_is_what_the_same_unit_was_worth_on_past_departures(nights):
    explained = ddbp_spark.explain(nights[0], "B", night(LIVE_FOR + 7))
    controls = stored(nights[0], "controls").set_index(KEYS)
    left = round(CAPACITY - controls["expected_shows"]["B", night(LIVE_FOR + 7)])
    past = standing().query("resource == 'B' and departure < @night(@LIVE_FOR)")
    worth = {
        date: np.pad(-np.sort(-own.query("lead_time <= 7")["price"]), (0, left))[left - 1]
        for date, own in past.groupby("departure")
    }
    assert explained.support.worth == pytest.approx(worth)
    assert explained.support.high == pytest.approx(np.quantile([*worth.values()], 0.9))
    assert [*explained.likes.worth] == [night(LIVE_FOR - 7 * weeks) for weeks in range(8, 0, -1)]
    excluding = nights[0] | {"exclude": [{"end": night(-1)}]}
    assert ddbp_spark.explain(excluding, "B", night(LIVE_FOR + 7)).support.departures == LIVE_FOR


def test_the_change_leads_from_the_last_publications_price_to_tonights(nights):
    explained = ddbp_spark.explain(nights[0], "A", FAIR["start"])
    history = stored(nights[0], "controls_history").set_index([*KEYS, "as_of"])
    then, change = history.loc["A", FAIR["start"], night(0)], explained.change
    assert (change.as_of, change.held, change.bid_price) == (night(0), then.held, then.bid_price)
    moved = sum(step.change for step in change.steps)
    assert then.bid_price + moved == pytest.approx(explained.bid_price)
    assert change.steps[-1].detail == 'model version 2 after 1 and the override "Fair"'


def test_the_command_needs_no_jvm_and_spark_gives_the_same(spark, nights, tmp_path):
    asked = ("explain", saved(nights[0], tmp_path), "A", FAIR["start"])
    done = ddbp(*asked, "--json", env=os.environ | {"JAVA_HOME": "/nowhere"})
    assert (done.returncode, done.stderr) == (0, "")
    through_spark = ddbp_spark.explain(nights[0], "A", FAIR["start"], spark)
    assert json.loads(done.stdout)["bid_price"] == through_spark.bid_price
    assert str(through_spark) == str(ddbp_spark.explain(nights[0], "A", FAIR["start"]))


def test_what_cannot_be_explained_is_an_error_or_a_note(nights, tmp_path):
    config = nights[0]
    for resource, date in (("A' OR '1'='1", night(12)), ("A", night(0))):
        with pytest.raises(DataError, match="has no bid prices"):
            ddbp_spark.explain(config, resource, date)
    with pytest.raises(ConfigError, match="are for units"):
        ddbp_spark.explain(config, "A", night(12), dimension="weight")
    elsewhere = config | {"mlflow": {"tracking_uri": f"sqlite:///{tmp_path}/none.db"}}
    explained = ddbp_spark.explain(elsewhere, "A", night(12))
    assert [step.name for step in explained.steps] == ["other"]
    assert "without the model" in explained.notes[0]
    assert not list(tmp_path.iterdir())


def test_the_report_shows_what_the_tables_hold(nights):
    config, result = nights
    explained = ddbp_spark.explain(config, "A", FAIR["start"])
    with chromium() as browser, opened(browser, result.report) as page:
        page.locator("#matches").get_by_role("button", name="A", exact=True).click()
        expect(page.locator("#resource")).to_have_text("A")
        page.select_option("#month", f"{FAIR['start']:%Y-%m}")
        page.click(f"[data-date='{FAIR['start']}']")
        expect(page.locator("#figures b").first).to_have_text(f"{explained.bid_price:.2f}")
        expect(page.locator("#remarks")).to_contain_text("Override: Fair")
        expect(page.locator("#remarks")).to_contain_text(f"{explained.change.steps[0].change:+.2f}")
        expect(page.locator("#likes")).to_contain_text(", ".join(map(str, explained.likes.worth)))
        own = trace(page, "pace", "this date")
        assert own == {days: held_with(days, "A", FAIR["start"]) for days in own}
        denied = stored(config, "scorecard")["denied"].sum()
        expect(page.locator(".tiles div", has_text="denied")).to_have_text(f"{denied:.0f}denied")
