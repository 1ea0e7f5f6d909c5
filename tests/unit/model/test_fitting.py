"""Known answers from generated data, through Algorithm 1, pooling and training."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from ddbp_spark.config.main_job import Covariates, ModelSettings
from ddbp_spark.core.matrix import is_valid
from ddbp_spark.errors import DataError
from ddbp_spark.model.examples import Pooling, pool
from ddbp_spark.model.fitting import fit
from ddbp_spark.model.kinds import KINDS
from ddbp_spark.model.storage import digest
from tests.unit.model.histories import DCPS, fitted, frame, matrix, observed


@pytest.mark.parametrize("kind", KINDS)
def test_one_fare_gives_the_fare_times_the_chance_that_demand_reaches_the_seat(kind):
    model = fitted(frame(range(2000)), kind=kind).estimator
    expected = 100 * poisson.sf(np.arange(20), np.array([[10], [5], [1]]))
    assert matrix(model, [2000]) == pytest.approx(expected, abs=5)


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


def test_a_trend_of_over_a_year_is_followed_to_the_end_of_the_history_and_no_further():
    model = fitted(frame(range(400)), np.linspace(100, 200, 400), np.linspace(8, 12, 400)).estimator
    assert matrix(model, [400])[0].sum() == pytest.approx(200 * 12, rel=0.12)
    assert matrix(model, [5000]) == pytest.approx(matrix(model, [400]))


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


def test_a_loss_that_is_not_a_number_stops_training():
    with pytest.raises(DataError, match="learning_rate"):
        fitted(frame(range(50)), learning_rate=1e6)


def test_the_same_seed_gives_the_same_model_and_another_seed_does_not():
    first, again, other = (fitted(frame(range(60)), seed=seed, max_epochs=2) for seed in (0, 0, 1))
    assert digest(first.estimator) == digest(again.estimator) != digest(other.estimator)
