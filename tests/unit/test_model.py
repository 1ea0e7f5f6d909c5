"""Known answers from generated data, through Algorithm 1, pooling and training."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

from ddbp_spark.config.main_job import Covariates, ModelSettings
from ddbp_spark.core.matrix import is_valid
from ddbp_spark.core.observations import build_observations
from ddbp_spark.errors import DataError
from ddbp_spark.guards.gate import judge
from ddbp_spark.model.estimator import Estimator, Version
from ddbp_spark.model.examples import Examples, Pooling, pool
from ddbp_spark.model.fitting import fit
from ddbp_spark.model.networks import monotone_network
from ddbp_spark.simulation.learning import pooled

DCPS = [9, 4, 0]


def frame(days, resource="A", capacity=20, **covariates):
    days = np.array(days)
    given = (
        pd.DataFrame(covariates, range(len(days))).to_dict("records")
        if covariates
        else [{}] * len(days)
    )
    columns = {"resource": resource, "dimension": "units", "day": days, "capacity": capacity}
    return (
        pd.DataFrame(columns)
        .astype({"capacity": float})
        .assign(covariates=[*map(json.dumps, given)])
    )


def observed(departures, fare=100.0, demand=10.0):
    """Poisson bookings at one fare, spread evenly over lead times 9 to 0."""
    rng = np.random.default_rng(0)
    owner = np.arange(len(departures)).repeat(rng.poisson(demand, len(departures)))
    fares = np.broadcast_to(fare, len(departures))[owner].astype(float)
    capacity = departures["capacity"].to_numpy(int)
    return build_observations(
        owner, rng.integers(0, 10, len(owner)), fares, owner * 0 + 1, capacity, DCPS
    )


def fitted(departures, fare=100.0, demand=10.0, covariates=None, champion=None, **settings):
    settings = ModelSettings(**settings)
    examples = pooled(departures, observed(departures, fare, demand), DCPS, settings)
    return fit(*examples, settings, covariates, champion)


def matrix(model, *arguments, **covariates):
    return next(model.each_matrix(frame(*arguments, **covariates)))[1].values


@pytest.fixture(scope="module")
def plain():
    return fitted(frame(range(600)))


@pytest.mark.parametrize("kind", ["monotone", "paper", "mean"])
def test_one_fare_gives_the_fare_times_the_chance_that_demand_reaches_the_seat(kind):
    model = fitted(frame(range(2000)), kind=kind).estimator
    expected = 100 * poisson.sf(np.arange(20), np.array([[10], [5], [1]]))
    assert matrix(model, [2000]) == pytest.approx(expected, abs=5)


@given(st.integers(0, 2**32 - 1))
def test_any_weights_give_monotone_prices_in_both_numpy_and_torch(plain, seed):
    rng = np.random.default_rng(seed)
    weights = {
        name: rng.normal(0, 0.7, each.shape) for name, each in plain.estimator.weights.items()
    }
    weights["units"] = np.array([20.0])
    inputs = np.zeros(3, int), rng.normal(size=(3, 2)), np.sort(rng.random((3, 12)))
    prices = monotone_network(np, weights, *inputs)
    slack = 1e-12 * max(prices.max(), 1)
    assert prices.min() >= -slack
    assert np.diff(prices, axis=2).max() <= slack
    assert np.diff(prices, axis=1).min() >= -slack
    tensors = {name: torch.tensor(each) for name, each in weights.items()}
    assert monotone_network(torch, tensors, *map(torch.tensor, inputs)).numpy() == pytest.approx(
        prices
    )


def test_steady_demand_gets_no_calendar_features(plain):
    assert plain.estimator.features.names == []


def test_weekday_and_season_are_recovered_for_resources_of_any_size():
    departures = pd.concat([frame(range(730)), frame(range(730), "B", 400)], ignore_index=True)
    day, large = departures["day"].to_numpy(), (departures["resource"] == "B").to_numpy()
    fare = np.where(large, 5.0, 900) * (1 + 0.3 * np.cos(2 * np.pi * day / 365.25))
    found = fitted(departures, fare, np.where(large, 200, 8) * np.where(day % 7 == 0, 1.5, 1))
    assert found.validation_error < found.baseline_error
    assert matrix(found.estimator, [731])[0, 0] == pytest.approx(1170, rel=0.07)
    assert matrix(found.estimator, [913], "B", 400)[0].sum() == pytest.approx(3.5 * 200, rel=0.07)
    assert matrix(found.estimator, [910], "B", 400)[0].sum() == pytest.approx(3.5 * 300, rel=0.07)


def test_a_season_keeps_its_height_when_cells_pool_many_weeks():
    departures = pd.concat([frame(range(730), name) for name in "ABCDEF"], ignore_index=True)
    turns = 2 * np.pi * departures["day"].to_numpy() / 365.25
    fare = 100 * np.exp(0.2 * np.cos(turns) + 0.1 * np.cos(2 * turns))
    pooling = Pooling(650, 716, weeks=15)
    examples = pool(departures, observed(departures, fare), DCPS, pooling)
    model = fit(examples, pooling, ModelSettings()).estimator
    assert matrix(model, [731])[0, 0] == pytest.approx(100 * np.exp(0.3), rel=0.025)


@given(st.integers(1, 20), st.lists(st.integers(-100, 100), min_size=1, max_size=4))
def test_cell_mates_are_the_dates_of_the_same_weekday_and_block(weeks, days):
    pooling = Pooling(0, 0, weeks)
    expected = {
        (other, phase)
        for day in days
        for other in range(day - 7 * 25, day + 7 * 25, 7)
        for phase in range(weeks)
        if pooling.block(other, phase) == pooling.block(day, phase)
    }
    assert set(zip(*pooling.cell_mates(np.array(days)), strict=True)) == expected


def test_covariates_that_differ_on_each_date_do_not_multiply_the_cells():
    departures = frame(range(700), temperature=np.arange(700.0))
    examples = pool(departures, observed(departures), DCPS, Pooling(700, 700, weeks=10))
    assert 140 <= len(examples.cells) <= 154  # two from each of 10 or 11 blocks of a weekday


def test_a_trend_is_followed_to_the_end_of_the_history_and_no_further():
    model = fitted(frame(range(300)), np.linspace(100, 200, 300), np.linspace(8, 12, 300)).estimator
    assert matrix(model, [300])[0].sum() == pytest.approx(200 * 12, rel=0.12)
    assert matrix(model, [5000]) == pytest.approx(matrix(model, [300]))


@pytest.mark.parametrize("kind", ["monotone", "mean"])
def test_recent_departures_can_weigh_more(kind):
    fare = np.where(np.arange(300) < 200, 100, 200)
    model = fitted(frame(range(300)), fare, kind=kind, trend=False, half_life_days=15).estimator
    assert matrix(model, [300])[0, 0] == pytest.approx(200, rel=0.05)


def test_numeric_categorical_and_time_of_day_covariates_are_recovered():
    rng = np.random.default_rng(1)
    holiday, event, hour = (
        rng.integers(0, 2, 800),
        rng.choice(["fair", "none"], 800),
        rng.choice([8, 20], 800),
    )
    fare = 100 * (1 + holiday) * np.where(event == "fair", 1.5, 1) * np.where(hour == 8, 1.2, 1)
    departures = frame(range(800), holiday=holiday, event=event, time_of_day=hour)
    covariates = Covariates(numeric=["holiday"], categorical=["event"], time_of_day="x")
    model = fitted(departures, fare, covariates=covariates).estimator
    assert matrix(model, [800], holiday=0, event="none", time_of_day=20)[0, 0] == pytest.approx(
        100, rel=0.06
    )
    assert matrix(model, [800], holiday=1, event="fair", time_of_day=8)[0, 0] == pytest.approx(
        360, rel=0.06
    )


def test_a_new_resource_is_priced_like_those_that_share_its_covariates():
    routes = {"A": "short", "B": "short", "C": "long", "D": "long"}
    departures = pd.concat(
        [frame(range(99), name, route=r) for name, r in routes.items()], ignore_index=True
    )
    fare = np.where(departures["resource"] < "C", 100, 500)
    model = fitted(departures, fare, covariates=Covariates(categorical=["route"])).estimator
    assert matrix(model, [99], "new", route="long")[0, 0] == pytest.approx(500, rel=0.05)
    assert matrix(model, [99], "new", 40, route="short")[0].sum() == pytest.approx(2000, rel=0.1)


@pytest.mark.parametrize("kind", ["monotone", "mean"])
def test_a_seat_is_averaged_only_over_the_departures_that_had_it(kind):
    departures = frame(range(900), capacity=np.random.default_rng(0).choice([5, 20], 900))
    model = fitted(departures, kind=kind).estimator
    assert matrix(model, [900])[0] == pytest.approx(100 * poisson.sf(np.arange(20), 10), abs=6)
    assert is_valid(matrix(model, [900], capacity=30))


def test_pooled_cells_survive_the_trip_through_arrow_in_any_order():
    departures = pd.concat([frame(range(60)), frame(range(60), "B", 90)], ignore_index=True)
    examples = pool(departures, observed(departures), DCPS, Pooling(50, 58, weeks=3))
    table = examples.to_arrow(np.float64)
    first, second = (Examples.from_arrow(each, DCPS, np.float64) for each in (table, table[::-1]))
    assert np.array_equal(first.targets, second.targets)
    revenue = (first.targets[:, 0] * first.widths).sum(axis=1) @ first.cells["count"]
    assert revenue == pytest.approx(100 * observed(departures).lengths[0].sum())


def test_the_same_seed_gives_the_same_model_after_saving_too(plain, tmp_path):
    fitted(frame(range(600))).estimator.save(tmp_path)
    assert Estimator.load(tmp_path).digest() == plain.estimator.digest()


def test_a_model_of_a_newer_format_is_refused(tmp_path):
    (tmp_path / "description.json").write_text('{"format": 2}')
    with pytest.raises(DataError, match="format version 2"):
        Estimator.load(tmp_path)


def test_a_loss_that_is_not_a_number_stops_training():
    with pytest.raises(DataError, match="learning_rate"):
        fitted(frame(range(50)), learning_rate=1e6)


def test_a_warm_start_is_as_good_in_fewer_epochs(plain):
    warm = fitted(frame(range(601)), champion=plain.estimator)
    assert warm.warm_started
    assert len(warm.losses) < len(plain.losses) / 3
    assert matrix(warm.estimator, [601]) == pytest.approx(matrix(plain.estimator, [601]), abs=4)


def test_the_gate_compares_only_on_dates_that_neither_model_saw(plain):
    good, later = plain.estimator, frame(range(586, 600))
    unseen = pool(later, observed(later), DCPS, Pooling(0, 0, 1))
    bad = replace(
        good,
        weights=good.weights | {"fare_level": good.weights["fare_level"] * 2},
        trained_before=500,
    )
    assert judge(good, Version("1", "", bad), {586: unseen}.get, 0.1).passed
    assert "error" in judge(bad, Version("1", "", good), {586: unseen}.get, 0.1).reason
    assert not judge(bad, Version("1", "", good), {586: unseen}.get, 0.1).passed
    assert not judge(good, Version("1", "", bad), {}.get, 0.1).passed
