"""The overbooking study's DP and simulator, against closed forms and slow references."""

import heapq
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, poisson

from ddbp_spark.config.study import OverbookedLeg
from ddbp_spark.simulation.overbooking.exact import exact_outcome, optimum
from ddbp_spark.simulation.overbooking.leg import Leg, Requests
from ddbp_spark.simulation.overbooking.selling import Seller, first_come
from ddbp_spark.simulation.overbooking.study import run_overbooking, sold_history

TINY = Leg(
    capacity=2,
    limit=4,
    fares=np.array([100.0, 260]),
    rate=np.array([[0.3, 1.0], [1.0, 0.5], [2.5, 0.1]]),
    risk=0.15,
    no_show_rate=0.2,
    denied_cost=330,
)
TINY_POLICY = np.array([[0.0, 100, 200, 270], [0, 150, 260, 300], [90, 101, 261, 400]])


def in_tiny_steps(leg, policy=None, steps=1000):
    """At most one event a step. Each fare is taken at the sale, and refunded if it is not used.

    The state is the units held of each class, so this does not rely on the total being enough.
    """
    states = [(a, b) for a in range(leg.limit + 1) for b in range(leg.limit + 1 - a)]
    fares, show = leg.fares.tolist(), 1 - leg.no_show_rate

    def at_departure(held):
        denied = sum(
            math.comb(sum(held), n) * show**n * (1 - show) ** (sum(held) - n) * (n - leg.capacity)
            for n in range(leg.capacity, sum(held) + 1)
        )
        return -leg.denied_cost * denied - (1 - show) * np.dot(held, fares)

    @cache
    def moved(held, fare_class, by):
        return tuple(n + by * (each == fare_class) for each, n in enumerate(held))

    value = {held: float(at_departure(held)) for held in states}
    for day, rates in enumerate(leg.rate.tolist()):
        for _ in range(steps):
            later, value = value, dict(value)
            for held, (each, fare) in ((h, f) for h in states for f in enumerate(fares)):
                if held[each]:
                    loss = later[moved(held, each, -1)] - fare - later[held]
                    value[held] += leg.risk * held[each] / steps * loss
                if sum(held) < leg.limit:
                    gain = fare + later[moved(held, each, 1)] - later[held]
                    if gain > 0 if policy is None else fare >= policy[day, sum(held)]:
                        value[held] += rates[each] / steps * gain
    return value[0, 0]


def test_the_dp_equals_an_enumeration_of_the_classes_held():
    assert optimum(TINY)[0] == pytest.approx(in_tiny_steps(TINY), rel=3e-4)


def test_a_policys_exact_revenue_equals_that_enumeration():
    revenue = exact_outcome(TINY, TINY_POLICY).revenue.item()
    assert revenue == pytest.approx(in_tiny_steps(TINY, TINY_POLICY), rel=3e-4)


def test_with_no_cancellations_and_a_huge_denied_cost_it_is_the_plain_dp():
    leg = replace(TINY, capacity=3, limit=5, risk=0, no_show_rate=0, denied_cost=1e9)
    by_seats_left = np.zeros(4)
    for rates in leg.rate.repeat(2000, axis=0) / 2000:
        by_seats_left[1:] += rates @ (leg.fares[:, None] - np.diff(by_seats_left)).clip(0)
    value, policy = optimum(leg)
    assert value == pytest.approx(by_seats_left[-1], rel=3e-4)
    assert exact_outcome(leg, policy).denied_share == 0


def test_one_fare_and_no_shows_alone_make_a_newsvendor():
    leg = Leg(10, 15, np.array([100.0]), np.full((4, 1), 3.5), 0, 0.2, 300)
    asked, shows = np.arange(80), np.arange(16)[:, None]

    def revenue(limit):
        chances = binom.pmf(shows, np.minimum(asked, limit), 0.8) * poisson.pmf(asked, 14)
        return (chances * (100 * shows - 300 * (shows - 10).clip(0))).sum()

    assert optimum(leg)[0] == pytest.approx(max(map(revenue, range(16))), rel=1e-4)
    assert exact_outcome(leg, first_come(14)).revenue == pytest.approx(revenue(14), rel=1e-4)
    past = Seller(leg, leg.draw(5000, np.random.default_rng(0)))
    assert past.best_fixed_limit() == max(range(16), key=revenue) == 12


def test_with_room_for_all_each_request_earns_its_fare_times_its_chance_to_show():
    leg = replace(TINY, capacity=40, limit=40)
    lasts = -np.diff(np.exp(-0.15 * np.arange(4))) / 0.15  # the mean over each day
    assert optimum(leg)[0] == pytest.approx(0.8 * lasts @ leg.rate @ leg.fares, rel=1e-6)


def test_the_simulator_equals_a_loop_over_requests():
    requests = TINY.draw(200, np.random.default_rng(0))
    expected, held = [], {}
    for row in pd.DataFrame(vars(requests)).itertuples():
        own = held.setdefault(row.departure, [])
        while own and -own[0] > row.time:
            heapq.heappop(own)
        expected.append(len(own) < 4 and row.fare >= TINY_POLICY[int(row.time), len(own)])
        if expected[-1]:
            heapq.heappush(own, -row.cancel_time)
    assert Seller(TINY, requests).sold(TINY_POLICY).tolist() == expected


@pytest.mark.parametrize("seed", range(3))
def test_simulated_means_agree_with_the_dp(seed):
    rng = np.random.default_rng(seed)
    leg = Leg(8, 12, rng.uniform(50, 300, 3), rng.uniform(0, 1.2, (10, 3)), 0.04, 0.15, 320)
    value, policy = optimum(leg)
    sold = Seller(leg, leg.draw(10_000, rng)).outcome(policy)
    exact = exact_outcome(leg, policy)
    assert exact.revenue == pytest.approx(value, rel=1e-4)
    assert sold.revenue.mean() == pytest.approx(value, abs=3.5 * sold.revenue.std() / 100)
    assert sold.load_factor == pytest.approx(exact.load_factor, abs=0.005)
    assert sold.denied_share == pytest.approx(exact.denied_share, abs=0.003)


def test_a_history_holds_what_was_sold_and_a_no_show_is_cancelled_at_departure():
    requests = Requests(
        departure=np.zeros(4, int),
        time=np.array([2.9, 2.5, 2.2, 0.5]),
        fare=np.array([1.0, 2, 3, 4]),
        cancel_time=np.array([1.5, -9, -9, -9]),
        shows=np.array([False, False, True, True]),
        departures=1,
    )
    history = sold_history(Seller(TINY, requests), 2)
    assert history.legs.price.tolist() == [4]
    assert history.cancelled.legs.price.tolist() == [1, 2]
    assert history.cancelled.lead_time.tolist() == [1, 0]
    assert sold_history(Seller(TINY, requests), None).legs.price.tolist() == [3, 4]


def test_overbooking_comes_near_the_dp_and_beats_a_fixed_allowance():
    classes = [
        {"fare": 100, "requests": 40, "arrival_curve": {0: 1, 19: 5}},
        {"fare": 250, "requests": 18, "arrival_curve": {0: 5, 19: 1}},
    ]
    sizes = {"capacity": 30, "horizon": 20, "flights": 200, "test_flights": 200}
    case = OverbookedLeg(classes=classes, cancellation_rate=0.02, no_show_rate=0.1, **sizes)
    rows = pd.DataFrame(run_overbooking(case, 0, 0)).set_index("policy")
    order = ["first_come", "fixed_allowance", "plain", "overbooking", "optimal"]
    assert rows["exact_gap"][order].is_monotonic_increasing
    assert rows["exact_gap"]["overbooking"] > -0.009
    assert (rows["gap"] - rows["exact_gap"]).abs().le(4 * rows["gap_error"]).all()
    never_denies = ["first_come", "plain", "cancellations"]
    assert rows.loc[never_denies, ["denied_share", "authorised"]].eq([0, 30]).all(axis=None)
    assert rows["denied_share"]["overbooking"] > 0
