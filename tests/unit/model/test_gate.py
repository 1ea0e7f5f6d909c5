"""The gate between a challenger and the champion."""

from dataclasses import replace

import numpy as np
import pytest

from ddbp_spark.guards.gate import judge
from ddbp_spark.model.examples import Pooling, pool
from ddbp_spark.registry.version import Version
from tests.unit.model.histories import DCPS, fitted, frame, joined, observed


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


def verdict_on(challenger, champion, departures, fare=100.0, demand=10.0):
    """The gate's verdict at the default tolerance, on the bookings that `fitted` draws."""
    everything = pool(departures, observed(departures, fare, demand), DCPS, Pooling(0, 0, weeks=1))

    def examples_from(day):
        rows = np.flatnonzero(everything.cells["day"] >= day)
        return everything.take(rows) if len(rows) else None

    return judge(challenger, Version("1", "", champion), examples_from, 0.1)


@pytest.mark.parametrize("change", ["fare rise", "peak", "new route"])
def test_real_change_passes_night_after_night(change):
    champion = fitted(frame(range(240)), kind="mean").estimator
    for end in range(241, 251):
        departures = frame(range(end))
        day, fare, demand = departures["day"], 100, 10
        if change == "fare rise":
            fare = np.where(day >= 240, 110, 100)
        elif change == "peak":
            fare = np.where(day.between(240, 243), 200, 100)
        else:  # its first two days are empty
            departures = joined(departures, frame(range(240, end), "new"))
            new = departures["resource"] == "new"
            fare, demand = 100 + 200 * new, np.where(new & (departures["day"] < 242), 0, 10)
        challenger = fitted(departures, fare, demand, kind="mean").estimator
        assert verdict_on(challenger, champion, departures, fare, demand).passed
        champion = challenger


def test_a_history_that_ends_within_the_champions_is_judged_on_its_own_latest_dates():
    champion, departures = fitted(frame(range(100)), kind="mean").estimator, frame(range(75))
    verdict = verdict_on(fitted(departures, kind="mean").estimator, champion, departures)
    assert verdict.passed
    assert verdict.reason.endswith("from 1970-03-16 on, which only version 1 trained on")
    doubled = fitted(departures, fare=200, kind="mean").estimator
    assert not verdict_on(doubled, champion, departures).passed


def test_a_single_date_that_both_models_trained_on_cannot_be_judged():
    champion, challenger = (fitted(frame(range(days)), kind="mean").estimator for days in (100, 1))
    verdict = verdict_on(challenger, champion, frame([0]))
    assert not verdict.passed
    assert verdict.reason == "there is no departure that neither model trained on"
