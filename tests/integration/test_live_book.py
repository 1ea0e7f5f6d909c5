"""The controls, and prices that allow for the bookings on hand that will cancel."""

import shutil
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import BidPrices, ConfigError, GateError
from tests import nightly
from tests.nightly import night, tonight
from tests.support import config_for, stored

KEYS = ["resource", "departure"]


def held_in(export, number):
    on_hand = export[export["cancelled_at"].isna() & (export["departure"] >= night(number))]
    return on_hand.groupby(KEYS).size()


def assert_controls_are_live(config, export, number):
    controls = stored(config, "controls")
    assert len(controls) == len(nightly.RESOURCES) * nightly.DAYS_AHEAD
    assert set(controls["as_of"]) == {night(number)}
    held = held_in(export, number).reindex(pd.MultiIndex.from_frame(controls[KEYS]), fill_value=0)
    assert controls["held"].tolist() == controls["expected_shows"].tolist() == held.tolist()
    assert controls["lead_time"].tolist() == [
        (d - night(number)).days for d in controls["departure"]
    ]
    assert controls["authorised"].tolist() == controls["capacity"].tolist()
    left = (controls["capacity"] - controls["held"]).clip(lower=0)
    prices = BidPrices.load(config["output"])
    looked_up = prices.lookup(
        controls["resource"], controls["departure"], controls["lead_time"], left
    )
    np.testing.assert_allclose(controls["bid_price"], looked_up)
    return controls


def nights_in_history(config):
    history = stored(config, "controls_history")
    return {(day - night(0)).days: rows for day, rows in history.groupby("as_of").size().items()}


def test_the_controls_go_live_and_back_with_the_prices(spark, tmp_path):
    # The first export goes on for three more days, none of which may count.
    config = tonight(tmp_path, 0, nightly.export(3), capacity=15)
    assert "dated after as_of" in str(ddbp_spark.run(config, spark))
    first = assert_controls_are_live(config, nightly.export(0), 0)
    assert np.isinf(first["bid_price"]).any()

    config = tonight(tmp_path, 1, capacity=15)
    ddbp_spark.run(config, spark, accept=True)
    second = assert_controls_are_live(config, nightly.export(1), 1)
    assert nights_in_history(config) == {0: 100, 1: 100}

    doubled = tonight(tmp_path, 2, nightly.loaded_twice(nightly.export(2)), capacity=15)
    with pytest.raises(GateError, match="1 of 4 resources"):
        ddbp_spark.run(doubled, spark)
    as_of = stored(config, "controls").groupby("resource")["as_of"].max()
    assert as_of.to_dict() == {"A": night(2), "B": night(1), "C": night(2), "D": night(2)}
    assert nights_in_history(config) == {0: 100, 1: 100, 2: 75}

    ddbp_spark.rollback(doubled, spark)
    pd.testing.assert_frame_equal(stored(config, "controls"), second)
    assert nights_in_history(config) == {0: 100, 1: 100}
    # The second night's prices were in force for a day, and the history must go on saying so.
    ddbp_spark.rollback(doubled, spark)
    pd.testing.assert_frame_equal(stored(config, "controls"), first)
    assert nights_in_history(config) == {0: 100, 1: 100, 2: 92}
    # Nor may the undoing of a later publication of that night bring the second night's back.
    ddbp_spark.publish(doubled, spark, accept=True)
    ddbp_spark.rollback(doubled, spark)
    assert nights_in_history(config) == {0: 100, 1: 100, 2: 92}


DAILY_RISK, NO_SHOWS, DENIED = {"firm": 0.0, "loose": 0.05}, 0.1, 500.0


def two_segments():
    """One departure on sale holds twelve firm bookings, and another twelve loose ones."""
    rng = np.random.default_rng(1)
    size = 12_000
    day, lead_time = rng.integers(-400, 0, size), rng.integers(1, 21, size)
    rate = rng.choice([*DAILY_RISK], size)
    cancel_lead = np.where(
        rate == "loose", lead_time - rng.geometric(DAILY_RISK["loose"], size), -1
    )
    cancel_lead = np.where(
        (cancel_lead < 1), np.where(rng.random(size) < NO_SHOWS, 0, -1), cancel_lead
    )
    past = pd.DataFrame(
        {
            "departure": [night(int(each)) for each in day],
            "lead_time": lead_time,
            "Rate plan": rate,
            "price": rng.uniform(50, 150, size),
            "cancelled_at": [
                night(int(d - c)) if c >= 0 else None for d, c in zip(day, cancel_lead, strict=True)
            ],
        }
    )
    on_hand = pd.DataFrame({"departure": [night(10), night(11)], "Rate plan": ["firm", "loose"]})
    on_hand = on_hand.loc[on_hand.index.repeat(12)].assign(lead_time=18, price=99.0)
    return pd.concat([past, on_hand.assign(cancelled_at=None)]).assign(resource="A")


@pytest.fixture(scope="module")
def overbooked(spark, tmp_path_factory):
    settings = {"cancellations": {"by": ["Rate plan"]}, "overbooking": {"denied_cost": DENIED}}
    folder = tmp_path_factory.mktemp("overbooked")
    config = config_for(folder, two_segments(), capacity=12, **settings)
    return config, ddbp_spark.run(config, spark)


def test_prices_follow_the_bookings_that_are_really_on_hand(overbooked):
    config, result = overbooked
    controls = stored(config, "controls").set_index("departure")
    firm, loose = controls.loc[night(10)], controls.loc[night(11)]
    assert (firm.held, loose.held, firm.authorised) == (12, 12, 18)
    assert firm.expected_shows == pytest.approx(12 * (1 - NO_SHOWS), rel=0.03)
    assert loose.expected_shows == pytest.approx(12 * 0.95**11 * (1 - NO_SHOWS), rel=0.05)
    # All twelve firm ones show with a chance of 0.28, and one more is then denied.
    assert 0.2 * DENIED < firm.bid_price < 0.4 * DENIED + 150
    assert loose.bid_price < 150 < firm.bid_price  # the highest fare
    assert "Cancellations: calibration" in Path(result.report).read_text()


def test_the_registered_model_gives_the_tables_prices_past_capacity(overbooked, monkeypatch):
    config, result = overbooked
    rows = stored(config, "bid_prices")
    rows = rows[rows["departure"].isin([night(0), night(10), night(11), night(24)])]
    requests = rows.loc[rows.index.repeat(19), [*KEYS, "lead_time"]].assign(
        remaining_capacity=np.tile(np.arange(-6, 13), len(rows))
    )
    expected = [[np.inf, *r.overbooking_prices[::-1], *r.bid_prices] for r in rows.itertuples()]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", result.tracking_uri)
    model = mlflow.pyfunc.load_model(f"models:/{result.model_name}@champion")
    requests = requests.astype({"departure": "datetime64[ns]", "lead_time": "int64"})
    np.testing.assert_allclose(model.predict(requests)["bid_price"], np.ravel(expected))


def test_the_stages_alone_give_the_runs_prices_and_no_override_cheapens_a_denial(
    spark, overbooked, tmp_path
):
    whole, _ = overbooked
    config = whole | {"output": str(tmp_path / "out")}
    shutil.copytree(whole["output"], config["output"])
    ddbp_spark.train(config, spark)
    sale = {"days_ahead": 25, "overrides": [{"ceiling": 10, "note": "sale"}]}
    ddbp_spark.publish(config | {"publish": sale}, spark)
    before, after = stored(whole, "bid_prices"), stored(config, "bid_prices")
    np.testing.assert_allclose([*after["overbooking_prices"]], [*before["overbooking_prices"]])
    np.testing.assert_allclose([*after["bid_prices"]], np.minimum([*before["bid_prices"]], 10))

    without = {key: config[key] for key in config.keys() - {"cancellations", "overbooking"}}
    with pytest.raises(ConfigError, match="needs tonight's bookings on hand"):
        ddbp_spark.publish(without, spark)


def test_cancellations_cannot_be_learnt_without_any_column_for_them(spark, tmp_path):
    with pytest.raises(ConfigError, match=r"bookings\.columns\.cancelled_at"):
        ddbp_spark.check(config_for(tmp_path, cancellations={}), spark)
