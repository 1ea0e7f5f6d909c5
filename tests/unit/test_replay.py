import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddbp_spark.backtest.baselines import Denial, first_come, hindsight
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


@given(
    st.lists(
        st.tuples(st.sets(st.integers(0, 2), min_size=1), st.integers(1, 50), st.booleans()),
        min_size=2,
        max_size=7,
    ),
    st.booleans(),
)
def test_hindsight_weighs_denials_and_fees_and_has_no_say_on_what_was_decided(wanted, takes_first):
    """One seat a slot, and one more may be denied at 12. A canceller pays 3 a leg."""

    def earned(chosen):
        shows = [sum(n in slots for slots, _, kept in chosen if kept) for n in range(3)]
        gross = sum(fare if kept else 3 * len(slots) for slots, fare, kept in chosen)
        return gross - 12 * shows.count(2) if max(shows) <= 2 else -np.inf

    requests = requests_of(*((slots, fare, np.nan if kept else 99) for slots, fare, kept in wanted))
    decided, denial = np.full(len(wanted[0][0]), takes_first), Denial(np.ones(3), np.full(3, 12.0))
    sold, _ = hindsight(replace(requests, fee=3.0), np.ones(3), decided, denial)
    taken = sold[requests.starts[:-1]]
    choices = itertools.product([takes_first], *[(False, True)] * (len(wanted) - 1))
    assert taken[0] == takes_first
    assert earned([*itertools.compress(wanted, taken)]) == pytest.approx(
        max(earned([*itertools.compress(wanted, choice)]) for choice in choices)
    )
