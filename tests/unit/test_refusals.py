"""Fares that logged bid prices refused are restored, and a new day redraws nothing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ddbp_spark.core import draws
from ddbp_spark.core.completion import Restoring, complete_itineraries
from ddbp_spark.core.itinerary import Legs, SalesCalendar
from ddbp_spark.core.refusals import PriceLog
from ddbp_spark.simulation.learning import Cancelled, SalesRecord
from tests.unit.test_resales import CAPACITY, DAYS, sold_first_come

LEAD_TIMES, NOTHING = 12, np.empty(0, int)


def market(days=400, legs=1, seed=0, least=0.0, most=160.0):
    """Requests for one itinerary, whose n-th leg departs n days later, and each leg's prices as
    `(day, lead time)`. Fares are continuous, and rise towards departure."""
    rng = np.random.default_rng(seed)
    count = rng.poisson(days * LEAD_TIMES)
    day, lead_time = rng.integers(days, size=count), rng.integers(LEAD_TIMES, size=count)
    fare = rng.uniform(40, 200, count) - 2 * lead_time
    prices = rng.uniform(least, most, (legs, days + legs, LEAD_TIMES + legs)) / legs
    needed = sum(prices[leg, day + leg, lead_time + leg] for leg in range(legs))
    return day, lead_time, fare, prices, fare >= needed


def restored(day, lead_time, fare, prices, sold, needs_proof=False):
    """The day and fare of each restored booking, and the findings."""
    count, leg = len(prices), np.tile(np.arange(len(prices)), sold.sum())
    booking = np.flatnonzero(sold).repeat(count)
    legs = Legs(
        itinerary=leg * 0,
        booking=booking,
        resource=leg,
        day=day[booking] + leg,
        lead_time=lead_time[booking] + leg,
        price=fare[booking] / count,
        quantity=leg * 0 + 1,
    )
    days = np.arange(prices.shape[1] - count)
    when = np.indices(prices.shape[1:]).reshape(2, -1)
    calendars = {
        n: SalesCalendar(days + n, NOTHING, NOTHING, NOTHING, log=PriceLog.of(*when, own.ravel()))
        for n, own in enumerate(prices)
    }
    made = complete_itineraries(legs, calendars, Restoring(0, needs_proof=needs_proof))
    first = made.legs.resource == 0
    return made.legs.day[first], made.legs.price[first] * count, made.findings[0]


def test_a_logged_price_holds_until_the_departures_next():
    log = PriceLog.of(np.array([5, 5, 7]), np.array([2, 9, 4]), np.array([30, 10, np.inf]))
    in_force = log.in_force(np.array([0, 2, 3, 9, 10]), np.array([4, 5, 6, 7]))
    assert in_force.T.tolist() == [[0] * 5, [30, 30, 10, 10, 0], [0] * 5, [np.inf] * 3 + [0, 0]]


@pytest.mark.parametrize("needs_proof", [False, True])
@pytest.mark.parametrize("legs", [1, 2])
def test_the_restored_fares_are_those_that_were_refused(legs, needs_proof):
    day, lead_time, fare, prices, sold = market(days=1500, legs=legs)
    _, added, _ = restored(day, lead_time, fare, prices, sold, needs_proof)
    bands = [50, 75, 100, 200]
    wanted = np.histogram(fare[~sold], bands)[0]
    assert np.histogram(added, bands)[0] == pytest.approx(wanted, rel=0.1)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("needs_proof", [False, True])
def test_prices_that_were_never_applied_restore_nothing(seed, needs_proof):
    *asked, sold = market(seed=seed)
    _, added, found = restored(*asked, sold | True, needs_proof)
    assert len(added) == 0
    assert found.ignored > 300


def test_restoring_begins_where_the_prices_went_live():
    day, *rest, sold = market()
    on, _, _ = restored(day, *rest, sold | (day < 200), needs_proof=True)
    assert not (on < 185).any()
    assert (on >= 215).sum() == pytest.approx((~sold & (day >= 215)).sum(), rel=0.15)


def test_bookings_that_are_exempt_from_the_prices_are_not_counted_twice():
    day, lead_time, fare, prices, sold = market(days=1500)
    sold = sold | (np.arange(len(sold)) % 4 == 0)
    _, added, _ = restored(day, lead_time, fare, prices, sold)
    assert (added > 50).sum() == pytest.approx((fare[~sold] > 50).sum(), rel=0.1)


def test_the_low_seasons_fares_are_not_restored_at_the_peak():
    day, lead_time, fare, prices, _ = market(days=730, most=120)
    is_peak = (np.arange(731) % 364 > 120) & (np.arange(731) % 364 < 240)
    fare = fare + 300 * is_peak[day]
    prices[0, is_peak] += 300
    on, added, _ = restored(day, lead_time, fare, prices, fare >= prices[0, day, lead_time])
    at_its_height = (on % 364 > 150) & (on % 364 < 210)
    assert at_its_height.sum() > 100
    assert added[at_its_height].min() > 300


@pytest.mark.parametrize(
    "is_dear",
    [np.arange(401) % 7 < 2, np.arange(401) // 10 == 20],
    ids=["weekends", "a fair"],
)
def test_dates_with_dearer_fares_on_offer_are_not_given_the_others_cheap_ones(is_dear):
    """Nothing was refused, though the dear dates' bid prices were above all ordinary fares."""
    rng = np.random.default_rng(0)
    day, lead_time = np.arange(400).repeat(24), rng.integers(LEAD_TIMES, size=400 * 24)
    fare = rng.uniform(80, 120, len(day)) * (1 + is_dear[day])
    prices = np.broadcast_to(np.where(is_dear, 150.0, 50.0)[:, None], (1, 401, LEAD_TIMES + 1))
    _, added, _ = restored(day, lead_time, fare, prices, fare > 0, needs_proof=True)
    assert len(added) == 0


def test_busier_dates_with_the_same_fares_get_their_refused_ones():
    """Two markets are laid over each other at weekends, when the fares under 100 are closed."""
    day, lead_time, fare = map(np.concatenate, zip(market()[:3], market(seed=1)[:3], strict=True))
    is_weekend = np.arange(401) % 7 < 2
    is_ordinary = np.arange(len(day)) < len(market()[0])
    prices = np.broadcast_to(100.0 * is_weekend[:, None], (1, 401, LEAD_TIMES + 1))
    sold = (fare >= prices[0, day, lead_time]) & (is_ordinary | is_weekend[day])
    _, added, _ = restored(day, lead_time, fare, prices, sold)
    assert len(added) == pytest.approx((is_ordinary & ~sold).sum(), rel=0.15)


def test_fares_that_were_never_open_are_named_and_not_made_up():
    _, added, found = restored(*market(least=100))
    assert added.min() >= 100
    assert (found.unseen_from, found.unseen_to) == (LEAD_TIMES - 1, 0)
    assert found.unseen_under == pytest.approx(100, abs=1)
    assert restored(*market())[2].unseen == 0


def resold_under_a_log():
    """A history with sell-outs, resales and refusals."""
    day, lead_time, cancel_lead = sold_first_come(1.2, 0.02, 0)
    rng = np.random.default_rng(0)
    prices = rng.uniform(0, 100, (DAYS, lead_time.max() + 1))
    fare, ones = rng.uniform(prices[day, lead_time], 150), np.ones(len(day), int)
    legs = Legs(ones, np.arange(len(day)), ones - 1, day, lead_time, fare, ones)
    log = PriceLog.of(*np.indices(prices.shape).reshape(2, -1), prices.ravel())

    def up_to(days):
        stays, gone = (cancel_lead < 0) & (day < days), (cancel_lead >= 0) & (day < days)
        cancelled = Cancelled(legs.take(gone), cancel_lead[gone])
        return SalesRecord(legs.take(stays), np.array([CAPACITY]), days, cancelled, [log])

    return up_to


def demand(record, days):
    legs = record.completed(0).legs
    rows = np.column_stack((legs.day, legs.lead_time, legs.price))[legs.day < days]
    return sorted(rows.tolist())


@pytest.mark.parametrize("days", [120, 200, 290])
def test_a_new_day_redraws_no_other_departure(days):
    up_to = resold_under_a_log()
    before = demand(up_to(days), days)
    assert len(before) > 1.5 * len(up_to(days).legs.day)
    assert demand(up_to(days + 1), days) == before


def test_the_order_of_the_bookings_moves_no_draw():
    record = resold_under_a_log()(100)
    order = np.random.default_rng(1).permutation(len(record.legs.day))
    shuffled = replace(record.legs.take(order), booking=np.arange(len(order)))
    assert demand(replace(record, legs=shuffled), 100) == demand(record, 100)


def test_keyed_draws_are_uniform_and_give_poisson_counts():
    draw = draws.uniform(-7, np.arange(200)[:, None], np.arange(100)).ravel()
    assert stats.kstest(draw, "uniform").pvalue > 0.01
    mean = np.resize([0.0, 0.3, 4.0, 900.0], len(draw))
    assert (draws.poisson(mean, draw) == np.nan_to_num(stats.poisson.ppf(draw, mean))).all()
