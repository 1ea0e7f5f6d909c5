"""The sell-out correction for cargo, against the requests that were really refused."""

from dataclasses import replace

import numpy as np
import pytest

from ddbp_spark.core.cargo import build_bucket_observations
from ddbp_spark.core.room.completion import complete_loads
from ddbp_spark.core.room.timeline import Loads, Timeline
from tests.freight import market


def rows(refused, before=np.inf):
    own = refused.departure < before
    return np.vstack((refused.departure, refused.lead_time, refused.revenue, refused.size))[:, own]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sizes": "pareto", "curve": "even"},
        {"sizes": "pallets", "dimensions": 1},
        {"discount": 0.3},
        {"hours": 24},
        {"holds": (0.6, 1, 1.5)},
        {"cancelled": 0.2, "demand": 1.7},
        {"limit": 1.15, "demand": 1.6},
        {"season": 0.5},
        {"allotments": [0.35, 0.35], "demand": 0.7},
    ],
    ids=str,
)
def test_the_restored_weight_and_its_rate_are_near_those_refused(settings):
    totals = np.zeros((2, 2))
    for seed in range(4):
        asked, taken = market(seed, flights=56, **settings)
        found = complete_loads(asked.take(taken), seed), asked.take(~taken).standing()
        totals += [(each.size[0].sum(), each.revenue.sum()) for each in found]
    (weight, revenue), (true_weight, true_revenue) = totals
    assert weight == pytest.approx(true_weight, rel=0.25)
    assert revenue / weight == pytest.approx(true_revenue / true_weight, rel=0.12)


@pytest.mark.parametrize(
    "settings",
    [
        {"demand": 0.4},
        {"demand": 0.15, "allotments": [0.6]},
        {"limit": 99},
        {"limit": 99, "hours": 24},
    ],
    ids=str,
)
def test_next_to_nothing_is_added_where_next_to_nothing_was_refused(settings):
    asked, taken = market(flights=56, **settings)
    assert taken.mean() > 0.99
    assert complete_loads(asked.take(taken), 0).size[0].sum() < 0.025 * asked.size[0].sum()


def test_the_result_follows_the_seed_and_not_the_order_of_rows_or_later_departures():
    asked, taken = market(flights=100, hours=24, cancelled=0.1, demand=1.6)
    sold = asked.take(taken)
    whole = complete_loads(sold, 1)
    shuffled = sold.take(np.random.default_rng(0).permutation(taken.sum()))
    assert np.array_equal(rows(complete_loads(shuffled, 1)), rows(whole))
    assert not np.array_equal(rows(complete_loads(sold, 2)), rows(whole))
    for known in (56, 57, 75, 76, 77, 99):
        assert np.array_equal(rows(complete_loads(sold.between(0, known), 1)), rows(whole, known))


def test_room_follows_bookings_cancellations_and_the_limit_that_was_used():
    # The first flight's 60 is cancelled at 5. The second is overbooked, and has a no-show.
    loads = Loads(
        day=np.array([0, 1]),
        capacity=np.array([[100.0, 100]]),
        departure=np.array([0, 0, 0, 1, 1]),
        lead_time=np.array([9, 7, 5, 8, 3]),
        cancel_lead=np.array([5, -1, -1, 0, -1]),
        revenue=np.ones(5),
        size=np.array([[60.0, 30, 50, 70, 50]]),
    )
    assert Timeline.of(loads).room(np.ones(1)).tolist() == [[100, 40, 10, 70, 20, 120, 50, 0]]


def test_odd_histories_give_finite_shipments_that_the_hold_could_carry():
    rng = np.random.default_rng(0)
    for _ in range(150):
        flights, count, dimensions = rng.integers(0, 5), rng.integers(0, 9), rng.integers(1, 3)
        count *= flights > 0
        lead_time = rng.integers(0, rng.choice([1, 4, 500]), count)
        loads = Loads(
            day=np.arange(flights) * 30,
            capacity=rng.choice([5.0, 20], (dimensions, flights)),
            departure=rng.integers(0, max(flights, 1), count),
            lead_time=lead_time,
            cancel_lead=np.where(rng.random(count) < 0.3, rng.integers(0, lead_time + 1), -1),
            revenue=rng.choice([0.0, 10, 25], count),
            size=rng.choice([0.0, 5, 10], (dimensions, count)),
        )
        with np.errstate(all="raise", under="ignore"):
            refused = complete_loads(loads, 0)
        assert np.isfinite(rows(refused)).all()
        assert (refused.size <= loads.capacity[:, refused.departure]).all()


def test_small_late_shipments_cannot_stand_for_endless_large_ones():
    settings = {"sizes": "gamma", "curve": "early", "allotments": [0.1] * 8, "large_early": 0.5}
    asked, taken = market(flights=30, demand=2.5, hours=24, **settings)
    assert complete_loads(asked.take(taken), 0).size[0].sum() < 2 * asked.size[0, ~taken].sum()


def test_a_mistyped_lead_time_changes_little():
    asked, taken = market(flights=56)
    sold = asked.take(taken)
    odd = replace(sold, lead_time=np.append(20_000, sold.lead_time[1:]))
    usual, found = (complete_loads(each, 0).size[0].sum() for each in (sold, odd))
    assert found == pytest.approx(usual, rel=0.15)


def test_a_bucket_is_marked_if_any_restored_cargo_lies_in_it():
    # By rate: 100 kg that were sold, 150 restored, and 150 sold.
    revenue, kg = np.array([900.0, 750, 150]), np.array([100.0, 150, 150])
    zeros, edges = np.zeros(3, int), [np.arange(100.0, 501, 100)]
    found = build_bucket_observations(zeros, zeros, revenue, kg, edges, [0], revenue == 750)
    assert found.prices.tolist() == [9, 5, 3, 1]
    assert found.completed.tolist() == [False, True, True, False]


def test_one_departure_with_no_volume_on_sale_does_not_close_the_others():
    asked, taken = market(flights=70)
    capacity = asked.capacity.copy()
    capacity[1, 5] = 0
    others = asked.departure != 5
    added = complete_loads(replace(asked.take(taken & others), capacity=capacity), 0)
    assert added.size[0].sum() == pytest.approx(asked.size[0, ~taken & others].sum(), rel=0.25)
