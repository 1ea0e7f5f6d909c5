"""What a registered model answers, on histories whose right prices are known."""

import math

import mlflow
import numpy as np
import pandas as pd
import pytest

from ddbp_spark import progress
from ddbp_spark.config.main_job import Covariates, ModelSettings
from ddbp_spark.core.cargo import bucket_edges, build_bucket_observations
from ddbp_spark.errors import DataError
from ddbp_spark.model import storage
from ddbp_spark.model.examples import Pooling, pool
from ddbp_spark.model.fitting import fit
from ddbp_spark.model.serving import load_predictor
from ddbp_spark.registry.pyfunc_folder import write_pyfunc
from tests.unit.model.histories import DCPS, fitted, frame, joined

REQUEST = {"resource": "A", "departure": pd.Timestamp("1970-05-01"), "lead_time": 9}


def test_a_hold_with_only_rounding_left_is_closed(tmp_path):
    """One shipment of 100 kg fills each flight, at 2 a kilogram."""
    flights = frame(range(60), capacity=100).assign(dimension="weight")
    edges, each = [bucket_edges(100)] * 60, np.ones(60, int)
    found = build_bucket_observations(np.arange(60), 0 * each, 200 * each, 100 * each, edges, DCPS)
    pooling = Pooling(48, 59, weeks=None)
    examples = pool(flights.assign(bucket_edges=edges), found, DCPS, pooling)
    storage.save(fit(examples, pooling, ModelSettings(kind="mean")).estimator, tmp_path)
    left = {"dimension": "weight", "remaining_capacity": [-1e-12, 0, 1e-12, 0.001, 100]}
    served = load_predictor(str(tmp_path))(pd.DataFrame(REQUEST | left))["bid_price"]
    assert served.tolist() == pytest.approx([math.inf] * 3 + [2, 2], rel=0.01)


def test_part_of_a_seat_is_refused(tmp_path):
    storage.save(fitted(frame(range(60)), kind="mean").estimator, tmp_path)
    with pytest.raises(DataError, match="whole"):
        load_predictor(str(tmp_path))(pd.DataFrame(REQUEST | {"remaining_capacity": [2.5]}))


@pytest.fixture(scope="module", params=["mean", "paper"])
def routes(request, tmp_path_factory):
    """An MLflow model. The short route pays 100, and the long one 500."""
    departures = joined(
        frame(range(99), "A", route="short", km=300), frame(range(99), "B", route="long", km=3000)
    )
    fare = departures["resource"].map({"A": 100, "B": 500})
    covariates = Covariates(categorical=["route"], numeric=["km"])
    model = fitted(departures, fare, 10, covariates, kind=request.param, max_epochs=5).estimator
    folder = write_pyfunc(model, tmp_path_factory.mktemp("model"))
    return mlflow.pyfunc.load_model(str(folder))


@pytest.fixture
def warnings(monkeypatch):
    logged = []
    monkeypatch.setattr(progress.log, "warning", lambda text, *parts: logged.append(text % parts))
    return logged


def last_seats(registered, **columns):
    requests = pd.DataFrame(REQUEST | {"remaining_capacity": 1, "capacity": 20} | columns)
    return registered.predict(requests)["bid_price"].tolist()


def test_a_kind_with_no_features_says_that_it_prices_a_new_route_as_an_average(routes, warnings):
    known = last_seats(routes, resource=["A", "B"])
    assert not warnings
    (new,) = last_seats(routes, resource=["new"], route="long", km=3000)
    assert known[0] < new < known[1]
    assert "new: no history" in warnings[0]


def test_a_kind_with_no_features_ignores_the_covariates_of_a_route_that_it_knows(routes):
    without = last_seats(routes, resource=["A"])
    assert last_seats(routes, resource=["A"], route=7, km=3000) == without


def test_a_new_route_needs_no_covariate_that_tells_no_routes_apart(tmp_path, warnings):
    holiday = np.arange(99) % 9 == 0
    departures = joined(*(frame(range(99), name, holiday=holiday * 1.0) for name in "AB"))
    model = fitted(departures, 100, 10, Covariates(numeric=["holiday"]), kind="mean").estimator
    storage.save(model, tmp_path)
    request = REQUEST | {"resource": "new", "capacity": 20, "remaining_capacity": [1]}
    served = load_predictor(str(tmp_path))(pd.DataFrame(request))["bid_price"]
    assert served[0] == pytest.approx(100, rel=0.03)
    assert not warnings
