"""A resource with a few days of history leans on its likes until it has its own."""

import numpy as np
import pandas as pd
import pytest

from ddbp_spark.config.main_job import Covariates, ModelSettings
from ddbp_spark.core.cargo import bucket_edges, build_bucket_observations
from ddbp_spark.core.observations import build_observations
from ddbp_spark.model import storage
from ddbp_spark.model.examples import Pooling, pool
from ddbp_spark.model.fitting import fit
from ddbp_spark.model.kinds import KINDS
from ddbp_spark.model.serving import load_predictor
from ddbp_spark.model.youth import own_shares
from tests.unit.model.histories import DCPS, fitted, frame, joined, matrix, observed

pytestmark = pytest.mark.usefixtures("brief_training")


def with_new_route(age, fare=100, thin_days=0, **settings):
    """A has run for 300 days, with 10 bookings at 100. A thin day of the new route has 2."""
    departures = joined(frame(range(300)), frame(range(300 - age, 300), "new"))
    new = departures["resource"] == "new"
    thin = new & (departures["day"] < 300 - age + thin_days)
    return fitted(departures, np.where(new, fare, 100), np.where(thin, 2, 10), **settings)


def revenue(model, resource):
    return matrix(model, [300], resource)[0].sum()


@pytest.mark.parametrize("kind", KINDS)
def test_a_few_thin_days_leave_a_new_route_near_its_likes(kind):
    model = with_new_route(3, thin_days=3, kind=kind, max_epochs=3, layers=[32, 8]).estimator
    assert model.young_resources == ["new"]
    assert revenue(model, "new") == pytest.approx(revenue(model, "A"), rel=0.03)


@pytest.mark.parametrize("kind", ["mean", "monotone"])
@pytest.mark.parametrize("fare", [30, 800])
def test_two_weeks_of_bookings_settle_a_young_routes_fares(kind, fare):
    model = with_new_route(14, fare, kind=kind, max_epochs=3).estimator
    assert model.young_resources == ["new"]
    assert revenue(model, "new") == pytest.approx(fare * 10, rel=0.1)


def test_a_young_route_keeps_its_fares_when_its_only_like_ended_long_ago():
    departures = joined(frame(range(80)), frame(range(280, 300), "new"))
    fare = np.where(departures["resource"] == "new", 100, 300)
    model = fitted(departures, fare, kind="mean").estimator
    assert revenue(model, "new") == pytest.approx(100 * 10, rel=0.1)


@pytest.mark.parametrize(
    ("fares", "lead_time"), [([55, 140, 90], 5), ([10, 10, 10], 9), ([400, 500], 0), ([0, 0], 3)]
)
def test_one_thin_first_day_hardly_moves_a_new_routes_prices(fares, lead_time):
    departures = joined(frame(range(100)), frame([99], "new"))
    owner = np.append(np.arange(100).repeat(10), [100] * len(fares))
    prices = np.append(np.random.default_rng(0).uniform(50, 150, 1000), fares)
    lead_times = np.append(np.tile(np.arange(10), 100), [lead_time] * len(fares))
    found = build_observations(
        owner, lead_times, prices, np.ones_like(owner), np.full(101, 20), DCPS
    )
    pooling = Pooling(80, 98, weeks=None)
    examples = pool(departures, found, DCPS, pooling)
    model = fit(examples, pooling, ModelSettings(kind="mean")).estimator
    assert revenue(model, "new") == pytest.approx(revenue(model, "unseen"), rel=0.05)


def test_a_peak_that_a_young_route_shares_with_its_likes_is_not_counted_twice():
    holiday = (np.arange(100) >= 80).astype(int)
    departures = joined(frame(range(100), holiday=holiday), frame(range(93, 100), "new", holiday=1))
    fare = np.where(departures["day"] >= 80, 200, 100)
    settings = {"covariates": Covariates(numeric=["holiday"]), "trend": False, "max_epochs": 8}
    model = fitted(departures, fare, **settings).estimator
    assert matrix(model, [100], "new", holiday=1)[0, 0] == pytest.approx(200, rel=0.1)


def test_a_busier_route_reaches_its_own_volume_in_small_steps():
    levels = []
    for age in [1, 2, 7, 8, 20, 21, 41, 42]:
        departures = joined(frame(range(300)), frame(range(300 - age, 300), "new"))
        demand = np.where(departures["resource"] == "new", 15, 5)
        model = fitted(departures, demand=demand, kind="mean").estimator
        assert model.young_resources == ["new"] * (age < 42)
        levels.append(revenue(model, "new"))
    assert [levels[0], levels[-1]] == pytest.approx([500, 1500], rel=0.1)
    assert np.divide(levels[1::2], levels[::2]).max() < 1.1


def test_a_young_route_is_nobodys_like_and_has_no_say_in_validation():
    alike, dearer = (with_new_route(20, fare, kind="mean") for fare in (100, 900))
    assert dearer.validation_error == alike.validation_error
    assert matrix(dearer.estimator, [300], "newer")[0, 0] == pytest.approx(100, rel=0.01)


def test_young_routes_do_not_bend_what_all_routes_share():
    """A's fares double on a holiday. Those of 60 routes, each four days old, do not."""
    routes = [frame(range(96, 100), f"new {n}", holiday=[0, 1] * 2) for n in range(60)]
    departures = joined(frame(range(100), holiday=[0, 1] * 50), *routes)
    fare = np.where((departures["resource"] == "A") & (departures["day"] % 2 == 1), 200, 100)
    covariates = Covariates(numeric=["holiday"])
    model = fitted(departures, fare, covariates=covariates, max_epochs=10).estimator
    assert matrix(model, [100], holiday=1)[0, 0] == pytest.approx(200, rel=0.08)


@pytest.mark.parametrize("age", [30, 45])
def test_a_thin_start_is_not_taken_for_a_trend(age):
    model = with_new_route(age, thin_days=10, max_epochs=1).estimator
    assert model.feature_names == []


def test_a_route_that_began_just_before_the_validation_dates_is_not_learnt_from_one_day():
    model = with_new_route(61, thin_days=1, kind="paper", max_epochs=8, layers=[32, 8]).estimator
    assert revenue(model, "new") == pytest.approx(100 * 10, rel=0.15)


@pytest.mark.parametrize("weeks", [None, 1, 15])
@pytest.mark.parametrize(
    ("days", "other_days", "is_young"),
    [
        (range(3), range(3), False),
        (range(20), [0, 3, 4, 9, 15, 19], False),
        (range(70), range(0, 70, 7), False),
        (range(700), range(560, 700, 7), False),
        (range(700), range(650, 700), False),
        (range(700), range(686, 700, 7), True),
        (range(700), range(690, 700), True),
        (range(20), [19], True),
    ],
)
def test_only_a_short_history_beside_a_longer_one_is_young(days, other_days, is_young, weeks):
    departures = joined(frame(days), frame(other_days, "B"))
    plan = Pooling.plan(departures["day"].to_numpy(), len(departures), 0.2, by_calendar=False)
    pooling = Pooling(plan.validation_from, plan.holdout_from, weeks)
    cells = pool(departures, observed(departures), DCPS, pooling).cells
    assert (own_shares(cells, pooling.holdout_from) < 1).tolist() == [False, is_young]


def test_the_registered_model_finds_a_young_routes_likes_without_covariates(tmp_path):
    departures = joined(
        frame(range(99), "A", route="short"),
        frame(range(99), "B", route="long"),
        frame([98], "new", route="long"),
    )
    fare = departures["resource"].map({"A": 100, "B": 500, "new": 50})
    demand = np.where(departures["resource"] == "new", 2, 10)
    found = fitted(departures, fare, demand, Covariates(categorical=["route"]), kind="mean")
    storage.save(found.estimator, tmp_path)
    request = {"resource": "new", "departure": "1970-05-01", "lead_time": 9}
    served = load_predictor(str(tmp_path))(pd.DataFrame([request | {"remaining_capacity": 1}]))
    assert served["bid_price"][0] == pytest.approx(500, rel=0.03)
    assert served["bid_price"][0] == matrix(found.estimator, [120], "new", route="long")[0, 0]


def test_a_young_cargo_route_leans_on_its_likes_in_each_dimension():
    """One shipment fills each flight of A. The new route's only flight was empty."""
    flights = joined(frame(range(60), capacity=100), frame([59], "new", 100))
    departures = joined(*(flights.assign(dimension=name) for name in ("volume", "weight")))
    edges = [bucket_edges(100)] * len(departures)
    full = np.flatnonzero(departures["resource"] == "A")
    fare = np.where(departures["dimension"][full] == "weight", 200.0, 5000)
    size, lead_time = np.full(len(full), 100.0), np.zeros_like(full)
    found = build_bucket_observations(full, lead_time, fare, size, edges, DCPS)
    pooling = Pooling(48, 59, weeks=None)
    examples = pool(departures.assign(bucket_edges=edges), found, DCPS, pooling)
    model = fit(examples, pooling, ModelSettings(kind="mean")).estimator
    prices = dict(model.each_matrix(departures[departures["resource"] == "new"]))
    assert model.young_resources == ["new"]
    assert [prices[row].values[0, 0] for row in (0, 1)] == pytest.approx([50, 2], rel=0.01)
