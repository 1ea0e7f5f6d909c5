"""The backtest's policies, night by night, on stays that cancel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ddbp_spark.backtest.fixed_overbooking import best_shares, try_shares
from ddbp_spark.backtest.market import Market, by_slot
from ddbp_spark.backtest.model_prices import model_policy
from ddbp_spark.backtest.policies import Policy, sell
from ddbp_spark.backtest.scoring import Learnt, decide
from ddbp_spark.config.live_book import Overbooking
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.itinerary import Legs
from ddbp_spark.model.cancellations import bands, book
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.simulation.learning import SalesRecord

CUTOFF, END, ROOMS, DENIED = 60, 85, 8, 250.0


def stays(seed=0, count=1_100):
    """Stays of one or two nights. Few prices and lead times make many of them alike."""
    rng = np.random.default_rng(seed)
    first, lead_time = rng.integers(0, END - 1, count), rng.choice([0, 2, 6, 13], count)
    segment = rng.choice(["firm", "loose"], count)
    cancels = rng.random(count) < np.where(segment == "loose", 0.6, 0.1)
    rows = pd.DataFrame({"booking": np.arange(count), "booked": first - lead_time}).assign(
        day=first,
        lead_time=lead_time,
        cancel_lead=np.where(cancels, rng.integers(0, lead_time + 1), np.nan),
        segment=segment,
        price=rng.choice([40.0, 160.0], count),
        cancellation_fee=5.0 * cancels,
    )
    legs = rows.loc[rows.index.repeat(rng.integers(1, 3, count))].reset_index(drop=True)
    legs["later"] = legs.groupby("booking").cumcount()
    for name in ("day", "lead_time", "cancel_lead"):
        legs[name] += legs["later"]
    return legs.assign(resource="0", quantity=1)


def market_of(legs, first=CUTOFF, end=END, per_day=1):
    days = pd.DataFrame({"resource": "0", "day": np.arange(first, end), "dimension": "units"})
    return Market.of(legs, days.assign(capacity=float(ROOMS), covariates="{}"), per_day)


@pytest.fixture(scope="module")
def learnt():
    past = stays().query("day < @CUTOFF")
    kept = past[past["cancel_lead"].isna()]
    zeros, columns = np.zeros(len(kept), int), ("day", "lead_time", "price", "quantity")
    legs = Legs(zeros, np.arange(len(kept)), zeros, *(kept[name].to_numpy() for name in columns))
    model = SalesRecord(legs, np.array([ROOMS]), CUTOFF).learn(ModelSettings(kind="mean"))
    past = past.assign(units=1, revenue=past["price"], fees=0.0, weight=1.0, is_recent=False)
    tallies = bands.tally(past, bands.Bands.for_unit("day"))
    allowance = Allowance.learn(tallies, "day", Overbooking(denied_cost=DENIED), CUTOFF)
    return Learnt(CUTOFF, {CUTOFF: replace(model, allowance=allowance)}, {"0": 0.25})


def decisions(legs, learnt):
    """The market, and by policy the legs sold. The forecast is the demand of four weeks before."""
    market, expected = market_of(legs), stays().query("day < @CUTOFF")
    expected = expected[expected["cancel_lead"].isna()].assign(demand=1.0, learnt_on=CUTOFF)
    expected[["day", "booked"]] += 28
    expected["whole_fare"] = expected.groupby("booking")["price"].transform("sum")
    expected = by_slot(expected, market.departures)
    return market, decide(market, expected, learnt)[0]


@pytest.fixture(scope="module")
def decided(learnt):
    return decisions(stays(), learnt)


def test_another_future_leaves_the_earlier_decisions_unchanged(learnt, decided):
    today, legs, other = CUTOFF + 10, stays(), stays(seed=1, count=2_000)
    earlier = legs[legs["booked"] < today].copy()
    # Of the bookings that stand today, other ones go on to cancel. Other requests come, too.
    stands = ~(earlier["day"] - earlier["cancel_lead"] < today)
    stands &= earlier["day"] - earlier["later"] >= today
    earlier.loc[stands, "cancel_lead"] = earlier["later"].where(earlier["booking"] % 2 == 0)
    later = other[other["booked"] >= today].assign(booking=lambda rows: rows["booking"] + 10_000)
    changed = decisions(pd.concat([earlier, later]).sample(frac=1, random_state=0), learnt)

    known = ["booked", "day", "lead_time", "price", "segment"]
    for policy in decided[1].keys() - {"hindsight"}:
        one, another = (m.legs[known].assign(sold=sold[policy]) for m, sold in (decided, changed))
        before = one.query("booked < @today")
        assert before.query("booked >= @CUTOFF")["sold"].nunique() == 2
        pd.testing.assert_frame_equal(before, another.query("booked < @today"))


def test_bookings_from_before_the_cutoff_are_on_hand_under_every_policy(decided):
    market, sold = decided
    is_early = market.requests.booked < CUTOFF
    assert 0 < sold["first_come"][is_early].mean() < 1
    assert all((own[is_early] == sold["first_come"][is_early]).all() for own in sold.values())


def test_only_those_that_overbook_deny_and_none_beats_hindsight(decided):
    market, sold = decided
    outcomes = pd.concat({name: market.outcome(own) for name, own in sold.items()}).droplevel(1)
    revenue = outcomes["earned"] - DENIED * outcomes["denied"]
    assert outcomes["denied"]["first_come"] == 0
    assert outcomes["denied"]["fixed_overbooking"] > 0
    assert revenue["hindsight"] == revenue.max() > revenue["bid_prices"] > revenue["first_come"]


@pytest.mark.parametrize("per_day", [1, 24], ids=["days", "hours"])
def test_each_nights_prices_are_those_of_the_whole_matrices_with_that_nights_book(learnt, per_day):
    legs = stays()
    hours = legs["booking"] % per_day
    for name in ("lead_time", "cancel_lead"):
        legs[name] = legs[name] * per_day + hours
    legs = legs.assign(later=legs["later"] * per_day, booked=legs["booked"] * per_day - hours)
    market = market_of(legs, end=CUTOFF + 12, per_day=per_day)
    allowance = replace(learnt.first_model.allowance, per_day=per_day)
    model = replace(
        learnt.first_model, allowance=allowance, dcps=[n * per_day for n in learnt.first_model.dcps]
    )
    policy, nights = model_policy(market, model), []

    def checked(night):
        rows, sold_by_now = market.legs, slice(night.asked.start)
        # As the job winds an export back: what is dated within today is not yet known.
        not_yet = (rows["day"] - night.today + 1) * per_day - 1
        assert (rows["lead_time"] > not_yet)[sold_by_now].all()
        assert (rows["lead_time"] <= not_yet)[night.asked].all()
        assert not (rows["cancel_lead"] > not_yet.clip(0))[night.on_hand].any()
        held = rows[night.on_hand].assign(units=1, squared_units=1)
        figures = book.on_hand(held, allowance.survival, night.today, per_day)
        tonight = replace(allowance, book=book.Book.of(figures, night.today))
        whole = dict(replace(model, allowance=tonight).each_matrix(market.departures))
        pricing = policy.pricing_for(night)
        for leg in rows[night.asked][::3].itertuples():
            for left in (-3, 0, 2):
                expected = whole[leg.slot].total(leg.lead_time, left, 1)
                assert pricing(leg.slot, leg.lead_time, left, 1) == pytest.approx(expected)
        nights.append(night.today)
        return pricing

    sell(market, Policy(checked, policy.beyond), CUTOFF)
    assert nights[:10] == [*range(CUTOFF, CUTOFF + 10)]


def test_the_fixed_allowance_is_tuned_to_the_number_that_never_show():
    # Twelve requests a day for eight rooms. The first two never show.
    day, turn = np.divmod(np.arange(60), 12)
    legs = pd.DataFrame({"booking": np.arange(60), "day": day, "lead_time": 20 - turn}).assign(
        booked=day - 20 + turn, cancel_lead=np.where(turn < 2, 0, np.nan), cancellation_fee=0.0
    )
    legs = legs.assign(resource="0", segment="", later=0, price=100.0, quantity=1)
    tried = try_shares(market_of(legs, 0, 5), 0.5)
    share = best_shares(tried.assign(revenue=tried["earned"] - DENIED * tried["denied"]))["0"]
    assert int(ROOMS * share) == 2


def test_departures_that_nobody_asks_for_earn_nothing(learnt):
    market, sold = decisions(stays().query("day < @CUTOFF"), learnt)
    assert all(market.outcome(own)["earned"].sum() == 0 for own in sold.values())
    assert try_shares(market, 0.1)["earned"].sum() == 0
