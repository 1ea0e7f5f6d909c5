import numpy as np
import pytest

from ddbp_spark.prices.formats import CURVE_DAYS
from ddbp_spark.review.likes import likes_of
from ddbp_spark.review.pace import Pace, Past


def test_likes_are_on_the_same_weekday_and_nearest_in_time_of_year():
    past = np.arange(-392, 0)
    soon, in_summer = (past[each] for each in likes_of(np.array([3, 180]), past))
    assert set(3 - soon) == {7, 14, 21, 350, 357, 364, 371, 378}
    assert set(180 - in_summer) == {336, 343, 350, 357, 364, 371, 378, 385}


def test_other_weekdays_fill_up_a_short_history():
    past = np.arange(-20, 0)
    assert set(past[likes_of(np.array([0]), past)[0]]) == {-14, -7, -1, -2, -3, -4, -5, -6}
    assert likes_of(np.array([0]), past[:0]).shape == (1, 0)


def paced(held, days_left=10, capacity=100, last_day=0, size=1.0):
    """Its likes took two bookings on each of their last 40 days, at 50 each."""
    curve = np.tile((80 - 2.0 * (np.array(CURVE_DAYS) + 1)).clip(0), (56, 1))
    sold = np.full(56, 80.0 + last_day)
    count = len(held)
    left = np.full(count, days_left)
    room = np.full(56, size * capacity)
    past = Past(
        np.arange(-56, 0), room, size * curve, size * sold, 50 * sold, sold, sold >= capacity
    )
    return Pace(past, left, left, size * np.array(held), np.full(count, size * capacity))


def test_a_departure_is_set_against_its_likes_at_its_own_lead_time():
    pace = paced([58, 70, 95, 20], days_left=12)
    assert pace.usual.tolist() == [54] * 4
    assert pace.lead.tolist() == [0, 0, 41, -34]
    assert pace.expected.tolist() == [82, 94, 119, 46]
    assert pace.will_sell_out.tolist() == [False, False, True, False]
    assert (pace.turned_away * pace.fare)[2] == 19 * 50


def test_a_departure_whose_likes_all_sold_out_will_too_unless_it_is_far_behind():
    pace = paced([54, 48, 10], days_left=12, capacity=80)
    assert pace.will_sell_out.tolist() == [True, True, False]
    assert (pace.expected[0], pace.turned_away[0]) == (80, 1)


@pytest.mark.parametrize("size", [0.001, 1, 200])
def test_what_is_far_does_not_depend_on_the_unit_of_weight(size):
    assert (paced([70, 95], days_left=12, size=size).lead != 0).tolist() == [False, True]


def test_an_export_from_late_in_a_busy_day_is_not_ahead():
    assert paced([78, 135, 200], days_left=0, capacity=200, last_day=60).lead.tolist() == [
        0,
        0,
        122,
    ]


def test_an_export_without_the_future_is_not_behind():
    assert paced([0, 0]).lead.tolist() == [0, 0]
    assert paced([0, 58]).lead.tolist() == [-58, 0]


def test_nothing_is_known_beyond_a_year():
    pace = paced([50], days_left=400)
    assert np.isnan(pace.usual[0]) and not pace.lead[0] and not pace.will_sell_out[0]


@pytest.mark.parametrize("rate", [0.1, 1, 5])
def test_steady_demand_is_hardly_ever_far_from_its_likes(rate):
    rng = np.random.default_rng(0)
    held = rng.poisson(rate, (392 + 3000, 61)).cumsum(axis=1)  # from 60 days before to the end
    at_start = np.column_stack((np.zeros(len(held)), held))[:, (60 - np.array(CURVE_DAYS)).clip(0)]
    room, totals = np.full(392, 70.0 * rate), [held[:392, -1]] * 3
    past = Past(np.arange(-392, 0), room, at_start[:392], *totals, np.zeros(392, bool))
    days_left = rng.integers(0, 60, 3000)
    on_hand = held[392 + np.arange(3000), 59 - days_left].astype(float)
    pace = Pace(past, days_left, days_left, on_hand, np.full(3000, 70.0 * rate))
    assert (pace.lead != 0).mean() < 0.01
