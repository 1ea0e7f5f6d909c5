"""What must hold on every kind of storage. conftest.py runs the nights."""

import numpy as np
import pandas as pd
import pytest

from tests.nightly import night
from tests.trials.cluster.deployment import DEPARTURE, LEAD_TIME, REMAINING, RESOURCE


def assert_same_prices(found, expected):
    """In every column but the run's id. Sums may differ in their last digits, by their order."""
    found, expected = (each.drop(columns="run_id") for each in (found, expected))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=0)


def assert_quoted_from(prices, answer, number):
    rows = prices.set_index(["resource", "departure", "lead_time"])["bid_prices"]
    expected = rows[RESOURCE, DEPARTURE, LEAD_TIME][REMAINING - 1]
    assert 0 < expected < np.inf
    assert answer["bid_price"] == pytest.approx(expected, rel=1e-9)
    assert answer["as_of"] == night(number).isoformat()


class TestScenario:
    def test_the_first_night_gives_a_local_runs_prices(self, first_night, local_first_night):
        assert_same_prices(first_night.prices, local_first_night)
        assert (first_night.versions, first_night.champion) == (["1"], "1")

    def test_a_look_up_after_the_first_night_needs_no_jvm(self, storage, first_night):
        assert_quoted_from(first_night.prices, storage.quote(0), 0)

    def test_the_second_night_carries_on_from_it(self, storage, second_night, local_second_night):
        assert_same_prices(second_night.prices, local_second_night)
        assert (second_night.versions, second_night.champion) == (["1", "2"], "2")
        assert_quoted_from(local_second_night, storage.quote(1), 1)
        printed = "".join(job.printed for job in second_night.jobs)
        assert "Scoring the departures" in printed and "scorecard is not up to date" not in printed

    def test_a_held_night_changes_nothing(self, second_night, held_night):
        assert "fare level" in held_night.jobs[0].printed
        pd.testing.assert_frame_equal(held_night.prices, second_night.prices, check_exact=True)
        assert (held_night.versions, held_night.champion) == (["1", "2"], "2")

    def test_a_rollback_restores_the_earlier_prices(self, storage, first_night, rollback):
        pd.testing.assert_frame_equal(rollback.prices, first_night.prices, check_exact=True)
        assert (rollback.versions, rollback.champion) == (["1", "2"], "1")
        assert_quoted_from(first_night.prices, storage.quote(0), 0)
