"""The monotone network itself, before `make_monotone` could hide a fault in it."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import poisson

from ddbp_spark.config.main_job import Covariates
from ddbp_spark.model.kinds.monotone import Monotone
from tests.unit.model.histories import fitted, frame


@pytest.fixture(scope="module")
def with_features():
    """Weekday 0 has 15 bookings and the others 10. Fares are 100, and 150 on a holiday."""
    day = np.arange(2100)
    holiday = np.random.default_rng(1).integers(0, 2, len(day))
    return fitted(
        frame(day, holiday=holiday),
        fare=100 + 50 * holiday,
        demand=np.where(day % 7 == 0, 15, 10),
        covariates=Covariates(numeric=["holiday"]),
    ).estimator


def assert_monotone(prices):
    """Of `(departure, rising dcp, knot)` prices."""
    slack = 1e-12 * max(prices.max(), 1)
    assert prices.min() >= -slack
    assert np.diff(prices, axis=2).max() <= slack
    assert np.diff(prices, axis=1).min() >= -slack


def test_the_fitted_network_is_monotone_on_any_date_and_past_its_capacity(with_features):
    assert with_features.feature_names == ["weekday", "holiday"]
    departures = pd.concat([frame(range(2100, 2107), holiday=each) for each in (0, 0.5, 1)])
    features = with_features.features.encode(departures, np.full(len(departures), 20.0))
    shares = np.tile(np.linspace(0, 2, 200), (len(departures), 1))
    series, calendar = np.zeros(len(departures), int), np.zeros((len(departures), 2))
    prices = with_features.weights.forward(np, series, features, calendar, shares)
    assert_monotone(prices)
    # A level surface would be monotone too.
    assert (prices[:, -1, 0] > 0.5).all()
    assert (prices[:, -1, -1] < 0.01).all()
    assert (prices[:, -1].sum(axis=1) > 5 * prices[:, 0].sum(axis=1)).all()


@pytest.mark.parametrize(
    ("day", "holiday", "fare", "demand"),
    [(2100, 0, 100, 15), (2100, 1, 150, 15), (2101, 0, 100, 10), (2101, 1, 150, 10)],
)
def test_raw_curves_are_the_fare_times_the_chance_that_demand_reaches_the_seat(
    with_features, day, holiday, fare, demand
):
    seats_before = np.arange(20)
    curves = with_features.curves(frame([day], holiday=holiday), seats_before[None] + 0.5)
    to_come = demand * np.array([[1.0], [0.5], [0.1]])
    assert curves[0] == pytest.approx(fare * poisson.sf(seats_before, to_come), abs=0.08 * fare)


@pytest.mark.parametrize("sharpness", [0.5, 20, 250, 5000])
def test_one_layer_is_a_sigmoid_around_its_bookings_however_sharp(sharpness):
    """A layer 3 high, with 0.49 of 10 units to come. The sharpest would overflow an exponential."""
    network = Monotone(
        height=np.log([[3.0]]),
        sharpness=np.log([[sharpness]]),
        bookings=np.log([[[0.49]]]),
        embedding=np.zeros((1, 1)),
        hidden=np.zeros((0, 1)),
        output=np.zeros((1, 4)),
        slopes=np.zeros((1, 2)),
        own_slopes=np.zeros((1, 1, 2)),
        units=np.array([10.0]),
    )
    roots, nothing = np.array([0, 0.5, 0.6999, 0.7, 0.7001, 1.1]), np.zeros((1, 2))
    prices = network.forward(np, np.zeros(1, int), nothing, nothing, roots[None] ** 2)
    expected = 3 * expit(2 * sharpness * (0.7 - roots) + np.log(1 - np.exp(-4.9)))
    assert prices[0, 0] == pytest.approx(expected, abs=1e-10)


@given(st.integers(0, 2**32 - 1))
def test_any_weights_give_monotone_prices_in_both_numpy_and_torch(with_features, seed):
    rng = np.random.default_rng(seed)
    shapes = {name: each.shape for name, each in with_features.weights.arrays().items()}
    weights = {name: rng.normal(0, 0.7, shape) for name, shape in shapes.items()}
    weights["units"] = np.array([20.0])
    features = rng.normal(size=(3, 2 + shapes["hidden"][0]))
    inputs = np.zeros(3, int), features, rng.normal(size=(3, 2)), np.sort(rng.random((3, 12)))
    prices = Monotone(**weights).forward(np, *inputs)
    assert_monotone(prices)
    in_torch = Monotone(**{name: torch.tensor(each) for name, each in weights.items()})
    assert in_torch.forward(torch, *map(torch.tensor, inputs)).numpy() == pytest.approx(prices)
