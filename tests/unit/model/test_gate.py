"""The gate between a challenger and the champion."""

from dataclasses import replace

import numpy as np

from ddbp_spark.guards.gate import judge
from ddbp_spark.model.examples import Pooling, pool
from ddbp_spark.registry.version import Version
from tests.unit.model.histories import DCPS, fitted, frame, observed


def examples_of(days, fare=100.0):
    departures = frame(days)
    return pool(departures, observed(departures, fare), DCPS, Pooling(0, 0, weeks=1))


def test_the_gate_compares_only_on_dates_that_neither_model_saw(plain):
    good = plain.estimator
    doubled = replace(good.scaling, fare_level=good.scaling.fare_level * 2)
    bad = replace(good, scaling=doubled, trained_before=500)
    examples_from = {586: examples_of(range(586, 600))}.get
    assert judge(good, Version("1", "", bad), examples_from, 0.1).passed
    refused = judge(bad, Version("1", "", good), examples_from, 0.1)
    assert not refused.passed
    assert "error" in refused.reason
    assert not judge(good, Version("1", "", bad), {}.get, 0.1).passed


def test_the_mean_gains_nothing_at_the_gate_from_the_held_out_dates_that_it_averages():
    fare = np.where(np.arange(80) < 78, 100, 1000)
    champion = fitted(frame(range(80)), kind="mean").estimator
    challenger = fitted(frame(range(80)), fare, kind="mean").estimator
    verdict = judge(
        challenger, Version("1", "", champion), {78: examples_of([78, 79], 1000)}.get, 0
    )
    assert verdict.challenger_error == verdict.champion_error > 1
