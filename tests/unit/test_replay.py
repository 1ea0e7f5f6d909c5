import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddbp_spark.backtest.baselines import first_come, hindsight
from ddbp_spark.backtest.replay import Requests, replay


def requests_of(*wanted):
    """Each is (slots, fare), or (slots, fare, when it is released). They book at times 0, 1, ..."""
    legs = [
        (index, slot, 1, 0, fare / len(slots), index, *(released or [np.nan]))
        for index, (slots, fare, *released) in enumerate(wanted)
        for slot in slots
    ]
    return Requests(*map(np.array, zip(*legs, strict=True)))


def test_a_request_is_accepted_whole_or_not_at_all():
    requests = requests_of(([0], 10), ([0, 1], 90), ([1], 10))
    assert replay(requests, np.ones(2), first_come).tolist() == [True, False, False, True]


def test_a_fare_must_cover_the_sum_of_its_legs_bid_prices():
    requests = requests_of(([0, 1], 59), ([0, 1], 60))
    assert replay(requests, np.ones(2), lambda *_: 30).tolist() == [False, False, True, True]


def test_a_cancelled_booking_blocks_its_seat_until_it_is_released():
    requests = requests_of(([0], 10, 2), ([0], 50), ([0], 20))
    assert replay(requests, np.ones(1), first_come).tolist() == [True, False, True]
    assert hindsight(requests, np.ones(1))[0].tolist() == [False, True, False]


@given(
    st.lists(
        st.tuples(st.sets(st.integers(0, 2), min_size=1), st.integers(1, 50)),
        min_size=1,
        max_size=7,
    )
)
def test_hindsight_equals_the_best_of_all_subsets(wanted):
    subsets = (s for size in range(len(wanted) + 1) for s in itertools.combinations(wanted, size))
    fitting = (
        s for s in subsets if all(sum(slot in slots for slots, _ in s) <= 2 for slot in range(3))
    )
    requests = requests_of(*wanted)
    sold, proven = hindsight(requests, np.full(3, 2.0))
    assert proven
    assert requests.fare[sold].sum() == pytest.approx(
        max(sum(fare for _, fare in s) for s in fitting)
    )
