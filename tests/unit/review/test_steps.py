"""The steps of an explanation, on histories whose effects are known."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ddbp_spark.config.main_job import Covariates
from ddbp_spark.explanation.steps import price_steps
from tests.unit.model.histories import fitted, frame, matrix

SATURDAY, TUESDAY = 702, 705
NAMES = ["base", "weekday", "season", "trend", "covariates", "cancellations", "override"]


@pytest.fixture(scope="module")
def model():
    """Saturdays pay 1.7 times the fare, and events twice."""
    days = np.arange(400, 700)
    event = np.random.default_rng(0).random(len(days)) < 0.2
    fare = 100 * np.where(days % 7 == SATURDAY % 7, 1.7, 1) * (1 + event)
    return fitted(frame(days, event=event * 1.0), fare, 30, Covariates(numeric=["event"])).estimator


def steps_of(model, day, event=0.0, held=15, resource="A", factor=1, **changes):
    price = matrix(model, [day], resource, event=event)[0, 19 - held] if held < 20 else math.inf
    state = {**frame([day], resource, event=event).iloc[0], "held": held, "expected_shows": held}
    state |= {"lead_time": 9, "days_left": 9, "authorised": 20, "override": None}
    steps = price_steps(model, SimpleNamespace(**state | changes, bid_price=price * factor), 0)
    assert steps[-1].price == price * factor
    assert sum(step.change for step in steps) == pytest.approx(price * factor)
    return {step.name: step for step in steps if step.name != "peaks"}


def test_each_effect_is_found_at_its_own_step(model):
    quiet, busy = steps_of(model, TUESDAY), steps_of(model, SATURDAY, event=1.0)
    assert list(quiet) == list(busy) == NAMES
    assert quiet["base"].price == busy["base"].price
    assert busy["weekday"].price / quiet["weekday"].price == pytest.approx(1.7, rel=0.1)
    assert quiet["covariates"].change < 0 < busy["covariates"].change
    assert busy["override"].price == pytest.approx(340, rel=0.1)
    for steps in (quiet, busy):
        assert abs(steps["season"].change) + abs(steps["trend"].change) < 5
        assert steps["cancellations"].change == steps["override"].change == 0


def test_an_override_is_the_last_step_and_any_other_difference_is_owned_up_to(model):
    overridden = steps_of(model, TUESDAY, factor=1.5, override="Fair")
    assert overridden["override"].change == pytest.approx(overridden["cancellations"].price / 2)
    assert list(steps_of(model, TUESDAY, factor=1.5)) == [*NAMES, "other"]


def test_a_full_departure_ends_closed(model):
    steps = steps_of(model, TUESDAY, held=20)
    assert list(steps)[-1] == "closed"
    assert steps["override"].price == steps_of(model, TUESDAY, held=19)["override"].price


def test_a_new_resource_says_whose_prices_it_borrows(model):
    assert "most similar" in steps_of(model, TUESDAY, resource="New")["base"].detail


def test_feedback_is_a_step_of_its_own(model):
    feedback = {"alpha": [[0, 100.0]], "alpha_by_resource": {}, "shock": 0.25}
    steps = steps_of(replace(model, feedback=feedback), TUESDAY)
    assert steps["covariates"].price == steps_of(model, TUESDAY)["covariates"].price
    assert steps["feedback"].change != 0


def test_a_rising_fare_is_the_trends():
    days = np.arange(200)
    steps = steps_of(fitted(frame(days), 100 + days / 2, 30).estimator, 201)
    assert steps["base"].price == pytest.approx(150, rel=0.1)
    assert steps["trend"].price == pytest.approx(200, rel=0.1)


@pytest.mark.parametrize("kind", ["mean", "paper"])
def test_a_kind_with_no_features_is_all_base(kind):
    steps = steps_of(fitted(frame(range(60)), kind=kind, max_epochs=2).estimator, 70)
    assert [step.change for step in steps.values()][1:] == [0] * 6
