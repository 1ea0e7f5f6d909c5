"""A warm start is shorter than a cold one, and otherwise gives the same."""

import numpy as np
import pytest

from ddbp_spark.config.main_job import Covariates
from tests.unit.model.histories import fitted, frame, joined, matrix


def started_warm(departures, fare, champion):
    return fitted(departures, fare, champion=champion, max_epochs=1).warm_started


def test_a_warm_start_is_as_good_in_fewer_epochs(plain):
    warm = fitted(frame(range(601)), champion=plain.estimator)
    assert warm.warm_started
    assert len(warm.losses) < len(plain.losses) / 3
    assert matrix(warm.estimator, [601]) == pytest.approx(matrix(plain.estimator, [601]), abs=4)


def test_warm_starts_follow_a_fare_rise_and_a_rolling_window(plain):
    model = plain.estimator
    for end in range(616, 680, 12):
        days = np.arange(end - 600, end)
        found = fitted(
            frame(days), np.where(days < 600, 100, 110), champion=model, half_life_days=15
        )
        assert found.warm_started
        model = found.estimator
    assert model.features.first_day == days[0]
    assert matrix(model, [end])[0, 0] == pytest.approx(110, rel=0.03)


@pytest.mark.usefixtures("brief_training")
def test_a_holiday_that_the_champion_never_saw_is_learnt():
    holiday = (np.arange(70) // 6 == 8).astype(int)
    departures, fare = frame(range(70), holiday=holiday), 100 + 100 * holiday
    settings = {"covariates": Covariates(numeric=["holiday"]), "trend": False}
    champion = fitted(departures[:45], max_epochs=1, **settings).estimator
    model = fitted(departures, fare, champion=champion, max_epochs=8, **settings).estimator
    assert matrix(model, [70], holiday=1)[0, 0] == pytest.approx(200, rel=0.1)


@pytest.mark.parametrize(
    ("departures", "fare"),
    [
        (frame(range(60), "B"), 100),
        (frame(range(60)), 200),
        (frame(range(60), capacity=30), 100),
        (frame(range(60), capacity=[19, 21] * 30), 100),
    ],
    ids=["resources", "fare level", "capacity", "capacity that varies"],
)
@pytest.mark.usefixtures("brief_training")
def test_a_champion_of_other_data_gives_no_warm_start(plain, departures, fare):
    assert started_warm(frame(range(60)), 100, plain.estimator)
    assert not started_warm(departures, fare, plain.estimator)


@pytest.mark.usefixtures("brief_training")
def test_a_champion_of_another_kind_gives_no_warm_start():
    assert not started_warm(frame(range(60)), 100, fitted(frame(range(60)), kind="mean").estimator)


@pytest.mark.usefixtures("brief_training")
def test_a_resource_that_is_still_growing_gives_no_warm_start():
    departures = joined(frame(range(60)), frame(range(50, 60), "new"))
    champion = fitted(departures[departures["day"] < 59], max_epochs=1).estimator
    assert not started_warm(departures, 100, champion)
