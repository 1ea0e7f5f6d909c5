"""The backtest's textbook controls, their forecast, and the gains' intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from ddbp_spark.backtest.emsr import EmsrB, lowest_open_fare
from ddbp_spark.backtest.forecast import Outlook, forecast
from ddbp_spark.backtest.intervals import draw_weeks, gain_intervals
from ddbp_spark.backtest.lp import NightlyLp
from ddbp_spark.backtest.market import Market, by_slot
from ddbp_spark.backtest.netting import netted_policy
from ddbp_spark.backtest.policies import Policy, in_turn, sell
from ddbp_spark.config.live_book import Overbooking
from ddbp_spark.model.cancellations import bands
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.pipeline.commands.backtest.scores import interval_notes, scores_of

TODAY = 1_000


def legs_of(*bookings, per_day=1):
    """Each is (first day, lead time, price a night), and perhaps its nights."""
    rows = [
        (number, first, first + later, first * per_day - lead_time, lead_time + later, later, price)
        for number, (first, lead_time, price, *nights) in enumerate(bookings)
        for later in range(*nights or [1])
    ]
    columns = ["booking", "first", "day", "booked", "lead_time", "later", "price"]
    others = {"resource": "A", "segment": "", "cancel_lead": np.nan, "cancellation_fee": 0.0}
    return pd.DataFrame(rows, columns=columns).astype({"price": float}).assign(quantity=1, **others)


def prices_sold(control, asked, expected, rooms, allowance=None, per_day=1):
    """The nightly prices of the bookings that a control takes, in their order."""
    days = pd.DataFrame({"resource": "A", "day": TODAY + np.arange(60), "dimension": "units"})
    market = Market.of(legs_of(*asked, per_day=per_day), days.assign(capacity=rooms), per_day)
    expected = legs_of(*expected, per_day=per_day)
    whole_fare = expected.groupby("booking")["price"].transform("sum")
    expected = by_slot(expected.assign(whole_fare=whole_fare, demand=1.0), market.departures)
    sold = sell(market, netted_policy(market, control(market, expected), allowance), TODAY)
    return market.legs[sold].drop_duplicates("booking")["price"].tolist()


@pytest.mark.parametrize(
    ("fares", "protected"),
    [([1050, 567, 534, 520], [16.7, 50.9, 83.1]), ([1050, 950, 699, 520], [9.7, 53.3, 96.8])],
)
def test_emsr_b_has_the_textbooks_protection_levels(fares, protected):
    """The two examples of Talluri and van Ryzin, The Theory and Practice of Revenue Management."""
    mean, spread = np.array([[17.3, 45.1, 39.6, 34.0], [5.8, 15.0, 13.2, 11.3]])
    seats = np.arange(0, 150, 0.01)
    lowest = lowest_open_fare(np.array(fares, float), mean, spread**2, seats)
    assert [seats[lowest <= fare][0] for fare in fares[1:]] == pytest.approx(protected, abs=0.1)
    assert lowest[0] == pytest.approx(fares[0], rel=0.01)
    assert lowest.max() <= fares[0]


def test_emsr_b_protects_by_littlewoods_rule_until_the_high_fares_are_past():
    # 16 are expected at 100, give or take 4. A fare of 20 needs over 16 + 0.84 * 4 seats left.
    day = TODAY + 10
    expected = [(day, 5, 100)] * 16 + [(day, 9, 20)] * 30
    asked = [(day, 9, 20)] * 30 + [(day, 5, 100)] * 2 + [(day, 1, 5)]
    assert prices_sold(EmsrB, asked, expected, 25) == [20] * 6 + [100] * 2 + [5]


def test_the_lp_follows_what_is_on_hand_and_what_is_still_to_come():
    day = TODAY + 10
    expected = [(day, 2, 100), (day, 2, 100)]
    # 10 has a room to spare, and 11 has not. By the last day, the fares of 100 have failed to come.
    asked = [(day, 9, 10), (day, 8, 11), (day, 1, 12)]
    assert prices_sold(NightlyLp, asked, expected, 3) == [10, 12]


def test_the_lp_stops_selling_the_marginal_fare_within_a_busy_day():
    day = TODAY + 10
    bookings = [(day, 9, 10)] * 10 + [(day, 3, 100)] * 8
    assert prices_sold(NightlyLp, bookings, bookings, 10) == [10] * 2 + [100] * 8


@pytest.mark.parametrize("control", [NightlyLp, EmsrB])
def test_in_hours_a_control_frees_the_room_of_a_morning_that_has_passed(control):
    day = TODAY + 10
    expected, asked = [(day, 15, 100)] * 9, [(day, 20, 10), (day, 3, 11)]
    assert prices_sold(control, asked, expected, 2, per_day=24) == [11]


def test_the_lp_values_a_night_by_the_whole_stays_that_need_it():
    day = TODAY + 10
    expected = [(day, 2, 60, 3)] * 2
    assert prices_sold(NightlyLp, [(day + 1, 9, 50), (day, 2, 60, 3)], expected, 1) == [60]
    assert prices_sold(NightlyLp, [(day + 1, 9, 181), (day, 2, 60, 3)], expected, 1) == [181]


def overbooking_allowance():
    """One in five is a no-show, and a denial costs 400."""
    past = legs_of(*[(0, lead_time, 100) for lead_time in range(1, 201) for _ in range(5)])
    past = past.assign(cancel_lead=np.where(past["booking"] % 5, np.nan, 0), is_recent=False)
    tallies = bands.tally(
        past.assign(units=1, revenue=100.0, fees=0.0, weight=1.0), bands.Bands.for_unit("day")
    )
    return Allowance.learn(tallies, "day", Overbooking(denied_cost=400), TODAY)


def test_an_overbooked_unit_costs_the_controls_price_whenever_it_is_not_denied():
    def at_80(*_):
        return lambda *_: lambda *_: 80.0

    asked = [(TODAY + 50, 50 - turn // 4, 100) for turn in range(160)]
    is_denied = binom.sf(99, np.arange(200), 0.8)
    best = np.argmax(400 * is_denied + 80 * (1 - is_denied) > 100)
    sold = prices_sold(at_80, asked, [], 100, overbooking_allowance())
    assert len(sold) == pytest.approx(best, abs=1)


@pytest.mark.parametrize("control", [NightlyLp, EmsrB])
def test_a_textbook_control_overbooks_to_the_critical_fractile(control):
    # A fare of 100 is worth a denial of 400 one time in four.
    allowance = overbooking_allowance()
    asked = [(TODAY + 50, 50 - turn // 4, 100) for turn in range(160)]
    best = np.argmax(400 * binom.sf(99, np.arange(200), 0.8) > 100)
    assert best > 120
    assert len(prices_sold(control, asked, [], 100, allowance)) == pytest.approx(best, abs=1)
    assert len(prices_sold(control, asked, [], 100, replace(allowance, overbooking=None))) == 100


def test_each_policy_in_turn_controls_the_bookings_from_its_own_day_on():
    days = pd.DataFrame({"resource": ["A"], "day": 9, "dimension": "units", "capacity": 9})
    market = Market.of(legs_of(*[(9, 9 - day, 50) for day in range(8)]), days, 1)
    prices = {1: 99, 3: 0, 6: 99}
    policy = in_turn([*prices], lambda day: Policy.fixed(lambda *_: prices[day]))
    assert market.legs["booked"][sell(market, policy, 1)].tolist() == [0, 3, 4, 5]


def expected_on(day, history, observed, **outlook):
    return forecast(legs_of(*history), observed, np.array([day]), Outlook(TODAY, **outlook))


def test_a_short_history_gives_the_same_weekdays_weighed_by_recency():
    observed = np.arange(TODAY - 21, TODAY)
    history = [(TODAY - 7, 0, 70), (TODAY - 14, 0, 140), (TODAY - 1, 0, 10), (TODAY - 7, 8, 5)]
    # The day three weeks back had no bookings, and counts. A lead time of 8 has passed.
    for half_life, demand in ((None, [1 / 3, 1 / 3]), (7, [4 / 7, 2 / 7])):
        found = expected_on(TODAY + 7, history, observed, half_life_days=half_life)
        assert found["price"].tolist() == [70, 140]
        assert found["demand"].tolist() == pytest.approx(demand)
        assert set(found["day"]) == set(found["booked"]) == {TODAY + 7}


def test_a_long_history_gives_last_years_season_at_todays_level():
    # Fares rise by a fifth a year, and are doubled in the season that begins in half a year.
    observed, target = np.arange(TODAY - 500, TODAY), TODAY + 181
    history = [
        (day, 3, 100 * 1.2 ** ((day - TODAY + 1) / 364) * (1 + (abs(day + 364 - target) < 20)))
        for day in observed
    ]
    for fare_trend, fare in ((True, 200), (False, 200 / 1.2**0.5)):
        found = expected_on(target, history, observed, fare_trend=fare_trend)
        assert found["demand"].sum() == pytest.approx(1)
        assert found["demand"] @ found["whole_fare"] == pytest.approx(fare, rel=1e-3)


def test_growth_in_volume_is_followed_only_with_that_trend():
    observed = np.arange(TODAY - 400, TODAY)
    history = [(day, 0, 50) for day in observed for _ in range(1 + (day >= TODAY - 100))]
    for volume_trend, demand in ((False, 1), (True, 2 ** (350 / 364))):
        found = expected_on(TODAY + 13, history, observed, volume_trend=volume_trend)
        assert found["demand"].sum() == pytest.approx(demand, rel=1e-3)


@pytest.mark.parametrize("weeks", [8, 35])
def test_about_95_intervals_in_100_hold_the_true_gain(weeks):
    rng, draws = np.random.default_rng(0), draw_weeks(weeks, 0)
    base = rng.gamma(10, 100, (1_000, weeks))
    revenue = base * (1 + rng.gamma(4, 0.05 / 4, base.shape))
    low, high = np.vstack(
        [gain_intervals(r[None], b, draws) for r, b in zip(revenue, base, strict=True)]
    ).T
    assert 0.92 <= np.mean((low <= 0.05) & (high >= 0.05)) <= 0.975


def test_weeks_are_drawn_alike_for_all_policies_and_resources():
    # A gains in the weeks in which B loses. C sells in too few weeks.
    swing = np.array([30, -10] * 5)
    base = {"A": 100.0 + 50 * np.arange(10), "B": np.full(10, 900.0), "C": np.full(7, 10.0)}
    extra = {"A": swing, "B": -swing, "C": 0}
    totals = pd.concat(
        pd.DataFrame({"resource": name, "week": range(len(own)), "policy": policy, "revenue": each})
        for name, own in base.items()
        for policy, each in (("first_come", own), ("hindsight", 1.1 * own + extra[name]))
    ).assign(earned=0.0, showed=1.0, denied=0.0, capacity=1.0)
    scores = scores_of(totals, seed=0)
    found = (
        scores[scores["policy"] == "hindsight"].fillna({"resource": "all"}).set_index("resource")
    )
    gains = found[["gain_low", "gain", "gain_high"]]
    assert gains.loc["all"].tolist() == pytest.approx([0.1] * 3)
    assert gains["gain_low"]["B"] < 0.1 - 10 / 900 < gains["gain_high"]["B"]
    assert gains.loc["C"].tolist() == pytest.approx([np.nan, 0.1, np.nan], nan_ok=True)
    assert "gains of C have no interval" in interval_notes(scores)[0]
    pd.testing.assert_frame_equal(scores, scores_of(totals[::-1], seed=0))
