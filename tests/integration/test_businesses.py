"""The commented configs, each on generated data with a known answer."""

import datetime as dt

import mlflow
import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import BidPrices, DataError, GateError, Leg, load_config
from tests.reference import closed_form_value
from tests.support import AS_OF, ROOT, bookings, config_for, stored


def shipped(name, folder, *overrides):
    common = (f"bookings.source={folder}/bookings.csv", f"output={folder}/out", f"as_of={AS_OF}")
    return load_config(ROOT / "conf" / name, [*common, *overrides])


def test_covariates_changing_capacity_and_a_new_resource(spark, tmp_path):
    rng, fares = np.random.default_rng(0), {"A": 100, "B": 400}
    days = [AS_OF + dt.timedelta(n) for n in range(-120, 3)]
    schedule = pd.DataFrame(
        [(name, day) for name in fares for day in days] + [("new", AS_OF)],
        columns=["resource", "departure"],
    )
    schedule = schedule.assign(
        holiday=rng.integers(0, 2, len(schedule)),
        route=np.where(schedule["resource"] == "A", "short", "long"),
        capacity=rng.choice([6, 9], len(schedule)),
        departs_at="08:30",
    )
    sales = schedule[schedule["departure"] < AS_OF]
    sales = sales.loc[sales.index.repeat(5)].assign(lead_time=3)
    sales["price"] = sales["resource"].map(fares) * (1 + sales["holiday"])
    sales[["resource", "departure", "lead_time", "price"]].to_csv(
        tmp_path / "bookings.csv", index=False
    )
    schedule.to_csv(tmp_path / "schedule.csv", index=False)
    config = shipped("covariates.yaml", tmp_path, f"schedule={tmp_path}/schedule.csv", "dcps=[3]")
    assert "new: no history" in str(ddbp_spark.run(config, spark))

    table = stored({"output": config.output}, "bid_prices").merge(
        schedule, on=["resource", "departure"]
    )
    assert len(table) == 7
    assert table["bid_prices"].map(len).tolist() == table["capacity_y"].tolist()
    assert table["new_resource"].tolist() == (table["resource"] == "new").tolist()
    expected = np.where(table["route"] == "short", 100, 400) * (1 + table["holiday"])
    assert table["bid_prices"].str[0].tolist() == pytest.approx(expected.tolist(), rel=0.08)

    for row in table.itertuples():
        *_, covariates, _, last = ddbp_spark.explain(config, row.resource, row.departure).steps
        assert (covariates.name, last.name) == ("covariates", "override")
        assert f"holiday {row.holiday}" in covariates.detail
        assert covariates.price == row.next_bid_price

    schedule.loc[len(days) - 1, "holiday"] = None
    schedule.to_csv(tmp_path / "schedule.csv", index=False)
    with pytest.raises(DataError, match=f"holiday for A on {days[-1]}"):
        ddbp_spark.publish(config, spark)


def test_cargo_revenue_is_counted_once_over_weight_and_volume(spark, tmp_path):
    days = [AS_OF - dt.timedelta(n) for n in range(-2, 9)]
    rows = [
        ("CX1", f"{day} 18:00", f"{day} {hour}:00", kg, m3, revenue)
        for day in days
        for hour, kg, m3, revenue in ((15, 300.5, 2, 1500), (6, 699.5, 4, 1400))
    ]
    pd.DataFrame(rows, columns=["flight", "departs_at", "booked_at", "kg", "m3", "revenue"]).to_csv(
        tmp_path / "bookings.csv", index=False
    )
    config = shipped(
        "cargo.yaml", tmp_path, "model.kind=mean", "dcps=[12, 3]", "publish.days_ahead=2"
    )
    result = ddbp_spark.run(config, spark)
    prices, whole_hold = BidPrices.load(config.output), {"weight": 1000, "volume": 6}
    assert prices.quote([Leg("CX1", AS_OF, 12, 1000, 6)], **whole_hold).bid_price == pytest.approx(
        2900
    )
    assert prices.quote([Leg("CX1", AS_OF, 3, 1000, 6)], **whole_hold).bid_price == pytest.approx(
        1500
    )

    version = mlflow.MlflowClient(result.tracking_uri).get_model_version("bid_prices", "1")
    asked = {
        "resource": "CX1",
        "departure": pd.Timestamp(AS_OF),
        "lead_time": 12,
        "dimension": "weight",
    }
    per_kg = mlflow.pyfunc.load_model(version.source).predict(
        pd.DataFrame(asked | {"remaining_capacity": [400.0]})
    )
    assert per_kg["bid_price"][0] == pytest.approx(
        prices.quote([Leg("CX1", AS_OF, 12, 400, 6)], weight=1, volume=0).bid_price
    )

    scores = ddbp_spark.backtest(config, spark).scores.set_index("policy")["revenue"]
    assert set(scores["hindsight"]) == set(scores["first_come"]) == {3 * 2900}

    for row in stored({"output": config.output}, "controls").itertuples():
        explained = ddbp_spark.explain(config, "CX1", row.departure, dimension=row.dimension)
        assert [explained.steps[0].price, explained.likes.mean] == pytest.approx(
            [row.bid_price] * 2
        )
    ddbp_spark.observe(config.model_copy(update={"as_of": AS_OF + dt.timedelta(2)}), spark)
    flown = stored({"output": config.output}, "scorecard")
    assert flown["sold"].tolist() == [6, 6, 1000, 1000]
    assert flown.groupby("departure")["revenue"].sum().tolist() == pytest.approx([2900] * 2)


def test_cargo_holds_each_amount_in_its_own_dimension_and_a_cancelled_flight_in_none(
    spark, tmp_path
):
    days = [AS_OF + dt.timedelta(n) for n in range(-9, 3)]
    shipments = pd.DataFrame({"flight": "CX1", "departs_at": [f"{day} 18:00" for day in days]})
    shipments = shipments.assign(booked_at=f"{days[0]} 06:00", kg=300, m3=2, revenue=900)
    shipments.to_csv(tmp_path / "bookings.csv", index=False)
    schedule = pd.DataFrame({"resource": "CX1", "departure": days})
    schedule = schedule.assign(capacity=[1000] * 10 + [0, 1000], volume_capacity=[6] * 11 + [0])
    schedule.to_csv(tmp_path / "schedule.csv", index=False)
    settings = "model.kind=mean", "dcps=[300]", f"schedule={tmp_path}/schedule.csv"
    config = shipped("cargo.yaml", tmp_path, *settings)
    assert ddbp_spark.run(config, spark).published == 1
    controls = stored({"output": config.output}, "controls").set_index("dimension")
    assert controls["held"].to_dict() == {"weight": 300, "volume": 2}
    assert np.isfinite(controls["bid_price"]).all() and len(controls) == 2


def test_a_model_is_never_published_with_the_amounts_held_in_another_dimension(spark, tmp_path):
    frame = bookings(["A"], days=9)
    frame = pd.concat([frame, frame[:1].assign(departure=AS_OF)]).assign(kg=30, m3=2)

    def by(**columns):
        settings = {"capacity": 1000, "volume_capacity": 60, "publish": {"days_ahead": 1}}
        settings["guards"] = {"volume_change": 99, "fare_change": 99, "fare_jump": 999}
        settings["bookings"] = {"columns": columns, "price_per": "booking"}
        return config_for(tmp_path, frame, **settings)

    ddbp_spark.run(by(volume="m3"), spark)
    both = by(weight="kg", volume="m3")
    with pytest.raises(GateError, match="other units"):
        ddbp_spark.run(both, spark)
    with pytest.raises(DataError, match="counts weight"):
        ddbp_spark.publish(both, spark, version=2)
    ddbp_spark.observe(both, spark, accept=True)
    ddbp_spark.publish(both, spark, version=1)
    assert stored(both, "controls")[["dimension", "held"]].to_numpy().tolist() == [["volume", 2]]


def test_feedback_reaches_the_table_and_the_lookup(spark, tmp_path):
    # 30 sales at alpha are the demand at a zero bid price. With no shock, the prices are the DP's.
    frame = bookings(["A"], days=150, per_day=30).assign(price=100.0)
    config = config_for(
        tmp_path,
        frame,
        capacity=60,
        feedback={"alpha": 5, "alpha_by_resource": {"A": 100}, "shock": 0},
    )
    ddbp_spark.run(config, spark)
    demand, seats = len(frame) / 150, np.array([10, 20, 30])
    expected = [
        closed_form_value(100, x, demand * np.e) - closed_form_value(100, x - 1, demand * np.e)
        for x in seats
    ]
    found = BidPrices.load(config["output"]).lookup(
        ["A"] * 3, [AS_OF + dt.timedelta(24)] * 3, [20] * 3, seats
    )
    assert found == pytest.approx(expected, abs=4)


def test_the_backtest_protects_seats_for_late_high_fares_and_respects_cancellations(
    spark, tmp_path
):
    # Two seats a day. Two fares of 10 come first, and one of them cancels; then two of 100.
    rows = [
        ("A", day, lead, price, day - dt.timedelta(6) if lead == 20 else None)
        for day in (AS_OF + dt.timedelta(n) for n in range(-30, 30))
        for lead, price in ((20, 10.0), (15, 10.0), (7, 100.0), (5, 100.0))
    ]
    frame = pd.DataFrame(
        rows, columns=["resource", "departure", "lead_time", "price", "cancelled_at"]
    )
    result = ddbp_spark.backtest(config_for(tmp_path, frame, capacity=2, dcps=[20, 7, 5, 0]), spark)
    total = result.scores[result.scores["resource"].isna()].set_index("policy")
    # On the first 15 dates the fare of 10 that stays was sold before the cut-off.
    assert " ".join(total.index) == "first_come bid_prices deterministic_lp emsr_b hindsight"
    assert total["revenue"]["first_come"] == 30 * 110
    assert total["revenue"]["bid_prices"] == total["revenue"]["hindsight"] == 15 * 110 + 15 * 200
    assert " ".join(total) == (
        "resource revenue load_factor gap_captured gain gain_low gain_high cutoff capacity_scale"
    )
    assert (total["gap_captured"]["bid_prices"], total["load_factor"]["bid_prices"]) == (1, 1)
    assert (
        "sees only the demand that was recorded" in (tmp_path / "out" / "backtest.html").read_text()
    )
    assert not (tmp_path / "out" / "observations").exists()
