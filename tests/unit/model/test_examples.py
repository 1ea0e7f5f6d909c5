"""Pooling departures into cells, and the cells' trip through Arrow."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.model.examples import Examples, Pooling, pool
from tests.unit.model.histories import DCPS, frame, observed


@pytest.mark.parametrize(("kind", "weeks"), [("monotone", 3), ("paper", None), ("mean", None)])
def test_the_latest_fifth_validates_and_only_a_kind_with_features_keeps_its_dates(kind, weeks):
    pooling = Pooling.for_model(np.arange(200), 250_000, ModelSettings(kind=kind))
    assert pooling == Pooling(validation_from=160, holdout_from=195, weeks=weeks)


@given(st.integers(1, 20), st.lists(st.integers(-100, 100), min_size=1, max_size=4))
def test_cell_mates_are_the_dates_of_the_same_weekday_and_block(weeks, days):
    pooling = Pooling(0, 0, weeks)
    expected = {
        (other, phase)
        for day in days
        for other in range(day - 7 * 25, day + 7 * 25, 7)
        for phase in range(weeks)
        if pooling.block(other, phase) == pooling.block(day, phase)
    }
    assert set(zip(*pooling.cell_mates(np.array(days)), strict=True)) == expected


def test_covariates_that_differ_on_each_date_do_not_multiply_the_cells():
    departures = frame(range(700), temperature=np.arange(700.0))
    examples = pool(departures, observed(departures), DCPS, Pooling(700, 700, weeks=10))
    assert 140 <= len(examples.cells) <= 154  # two from each of 10 or 11 blocks of a weekday


def test_pooled_cells_survive_the_trip_through_arrow_in_any_order():
    departures = pd.concat([frame(range(60)), frame(range(60), "B", 90)], ignore_index=True)
    examples = pool(departures, observed(departures), DCPS, Pooling(50, 58, weeks=3))
    table = examples.to_arrow(np.float64)
    first, second = (Examples.from_arrow(each, DCPS, np.float64) for each in (table, table[::-1]))
    assert np.array_equal(first.targets, second.targets)
    revenue = (first.targets[:, 0] * first.widths).sum(axis=1) @ first.cells["count"]
    assert revenue == pytest.approx(100 * observed(departures).lengths[0].sum())
