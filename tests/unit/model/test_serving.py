"""What a registered model answers, on histories whose right prices are known."""

import math

import numpy as np
import pandas as pd
import pytest

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.cargo import bucket_edges, build_bucket_observations
from ddbp_spark.errors import DataError
from ddbp_spark.model import storage
from ddbp_spark.model.examples import Pooling, pool
from ddbp_spark.model.fitting import fit
from ddbp_spark.model.serving import load_predictor
from tests.unit.model.histories import DCPS, fitted, frame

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
