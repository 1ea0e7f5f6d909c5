"""The scorecard's figures of one departure, against sums by hand and a slow reference."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddbp_spark.review.scorecard import SUMS, UNSEEN, Scorecard
from ddbp_spark.review.scores import Flown, Nights, score


def scored(sold, refused=(), nights=((30, 50.0),), capacity=3, denied_cost=None, per_day=1):
    """Bookings are (lead time, fare), of one unit each, and nights (lead time, bid price)."""
    lead_time, fare = np.array([*sold, *refused], float).reshape(-1, 2).T
    fares, is_restored = sum(fare for _, fare in sold), np.arange(len(fare)) >= len(sold)
    demand = lead_time, is_restored, np.ones((1, len(fare))), fare[None]
    flown = Flown(np.array([capacity]), fares, denied_cost, *demand)
    return score(flown, 0, Nights(*np.array(nights).T), per_day)


def test_an_early_sell_out_misses_the_dear_requests_that_came_later():
    found = scored([(20, 60), (15, 70), (9, 80)], [(3, 200), (1, 150)], [(30, 50), (10, 90)])
    assert (found.revenue, found.hindsight_revenue) == (210, 200 + 150 + 80)
    assert (found.sold_out_lead_time, found.early_sell_out) == (9, True)
    assert (found.unsold, found.spoiled, found.restored, found.denied) == (0, 0, 2, 0)
    # With three left, the third best fare to come was 80. With one left, the best was 200.
    assert (found.mean_bid_price, found.mean_worth) == (70, 140)


def test_an_empty_unit_is_spoiled_only_if_somebody_was_turned_away():
    assert scored([(5, 100)])[4:6] == (2, 0)
    assert scored([(5, 100)], [(20, 40)])[4:6] == (2, 1)
    assert scored([(5, 100)], nights=[(30, 50), (10, math.inf)])[4:6] == (2, 2)
    assert scored([(5, 100)], nights=[(30, math.inf), (10, 0)])[4:6] == (2, 0)


def test_sales_from_before_the_prices_went_live_stay_sold_in_hindsight():
    found = scored([(40, 10), (35, 20), (9, 80)], [(33, 500), (3, 200), (1, 150)])
    assert (found.hindsight_revenue, found.restored) == (10 + 20 + 200, 2)
    assert not scored([(40, 10), (35, 20), (31, 80)]).early_sell_out


def test_a_denial_costs_what_the_config_says_and_hindsight_avoids_it():
    sold = [(20, 60), (15, 70), (9, 80), (0, 90)]
    found = scored(sold, nights=[(30, 50), (5, 120)], denied_cost=400)
    assert (found.denied, found.denied_cost, found.revenue) == (1, 400, 300 - 400)
    assert (found.hindsight_revenue, found.mean_worth) == (70 + 80 + 90, (70 + 400) / 2)
    unknown = scored(sold, nights=[(30, 50), (5, 120)])
    assert (unknown.denied, unknown.revenue, unknown.hindsight_revenue) == (1, 300, 300)
    assert (unknown.mean_bid_price, unknown.mean_worth) == (50, 70)


def test_a_departure_that_sold_nothing_was_worth_nothing():
    found = scored([])
    assert (found.revenue, found.hindsight_revenue, found.unsold, found.mean_worth) == (0, 0, 3, 0)
    assert math.isnan(found.sold_out_lead_time)


def test_in_hours_a_night_is_judged_on_all_that_its_day_may_have_sold():
    assert scored([(40, 90)], nights=[(24, 50)], capacity=1, per_day=24).mean_worth == 90


def shipped(capacity, *sizes):
    """Shipments that pay 600, 600 and 1500, of which the last was refused. Scores the weight."""
    value = np.array([[600, 600, 1500]] * len(sizes)) / len(sizes)
    demand = np.array([9, 5, 2]), np.array([False, False, True]), np.array(sizes, float), value
    flown = Flown(np.array(capacity, float), 1200, None, *demand)
    return score(flown, 0, Nights(np.array([10]), np.array([1.5])), 1)


def test_cargo_fills_the_hold_with_parts_of_shipments():
    found = shipped([1000], [600, 300, 500])
    assert found.hindsight_revenue == pytest.approx(1500 + 600 + 200)
    assert (found.unsold, found.spoiled, found.mean_worth) == pytest.approx((100, 100, 1))


def test_weight_is_not_spoiled_on_a_flight_that_was_full_by_volume():
    found = shipped([2000, 6], [300, 300, 750], [3, 3, 7.6])
    assert (found.unsold, found.spoiled) == pytest.approx((1400, 0))
    assert (found.revenue, found.hindsight_revenue) == pytest.approx((600, 600))


REQUESTS = st.lists(st.tuples(st.integers(0, 12), st.integers(0, 9)), max_size=8)


@given(REQUESTS, REQUESTS, st.sets(st.integers(0, 12), min_size=1), st.integers(8, 12))
def test_the_figures_are_those_of_a_plain_loop(sold, refused, nights, capacity):
    def best_from(night):
        room = capacity - sum(lead > night for lead, _ in sold)
        fares = sorted((fare for lead, fare in sold + refused if lead <= night), reverse=True)
        return (fares + [0] * room)[:room]

    found = scored(sold, refused, [(night, 1) for night in nights], capacity, denied_cost=50)
    before = sum(fare for lead, fare in sold if lead > max(nights))
    assert found.hindsight_revenue == pytest.approx(before + sum(best_from(max(nights))))
    worth = [(best_from(night) or [50])[-1] for night in nights]
    assert found.mean_worth == pytest.approx(np.mean(worth))


@pytest.mark.parametrize(
    ("worth", "verdict"),
    [
        ([50, 60] * 5, "too high"),
        ([150, 160] * 5, "too low"),
        ([0, 0, 0, 500] * 3, "about right"),  # a quarter too low, but by three dates' luck
        ([50, 60] * 3, "too few dates to tell"),
    ],
)
def test_the_verdict_allows_for_chance(worth, verdict):
    days = pd.DataFrame({"day": range(len(worth)), "dimension": "units"} | dict.fromkeys(SUMS, 0))
    days = days.assign(departures=1, dates=1, restored=1, mean_bid_price=100.0, mean_worth=worth)
    card = Scorecard(days.assign(squares=(100 - days["mean_worth"]) ** 2), days[:0])
    assert card.totals().loc["units", "verdict"] == verdict
    bias = card.metrics(today=1000)["scorecard_bid_price_bias"]
    assert bias == pytest.approx(100 / np.mean(worth) - 1)

    unseen = UNSEEN if verdict == "too high" else verdict
    assert replace(card, sees_refusals=False).totals().loc["units", "verdict"] == unseen
