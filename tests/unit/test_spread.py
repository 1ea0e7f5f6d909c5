"""Bookings that cancel together make the shows vary more, and the prices allow for that."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ddbp_spark.config.live_book import Overbooking
from ddbp_spark.model.cancellations import shows, spread
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.model.cancellations.bands import Bands, tally


def parties(resource, size, days=600):
    """Forty rows a day, each of one unit. A fifth of the parties of `size` rows do not show."""
    absent = np.random.default_rng(size).random(days * 40 // size).repeat(size) < 0.2
    rows = {"day": np.arange(days).repeat(40), "cancel_lead": np.where(absent, 0, np.nan)}
    alike = {"segment": "", "lead_time": 5, "later": 0, "units": 1, "squared_units": 1}
    money = {"revenue": 100.0, "fees": 0.0, "weight": 1.0, "is_recent": False}
    past = pd.DataFrame(rows | alike | money | {"resource": resource})
    return past.astype({"cancel_lead": "Int32"})  # as Spark may hand it over


@pytest.fixture(scope="module")
def allowance():
    past = pd.concat([parties("alone", 1), parties("fours", 4)], ignore_index=True)
    learnt = Allowance.learn(
        tally(past, Bands.for_unit("day")), "day", Overbooking(denied_cost=400), 600
    )
    misses = pd.concat(spread.misses(past, learnt.survival))
    sums = misses.assign(squared_miss=misses["miss"] ** 2, departures=1)
    sums = sums.groupby(["resource", "band"], as_index=False).sum()
    return replace(learnt, spread=spread.fit_spread(sums, learnt.survival))


def test_parties_of_four_make_the_shows_vary_four_times_as_much(allowance):
    assert allowance.spread[:2, 0] == pytest.approx([1, 4], rel=0.2)
    assert allowance.spread[-1, 0] == pytest.approx(2.5, rel=0.15)  # for a new resource


def test_overbooking_costs_more_where_parties_stay_away_together(allowance):
    departures = pd.DataFrame({"resource": ["alone", "fours"], "day": 600})
    prices = allowance.prices(departures, np.zeros((2, 1, 40)), np.array([0]))[:, 0, ::-1]
    # With 44 held, one more is denied if at most 4 units stay away: 4 of 44, or 1 party of 11.
    assert prices[0, 44] == pytest.approx(400 * stats.binom.cdf(4, 44, 0.2), abs=12)
    assert prices[1, 44] > 4 * 400 * stats.binom.cdf(4, 44, 0.2)


@pytest.mark.parametrize("cancellations", [stats.binom(30, 0.1), stats.nbinom(2, 0.3)])
def test_the_chance_of_a_denial_is_that_of_the_number_with_that_mean_and_variance(cancellations):
    cost, held = np.where(np.arange(40) < 25, 0.0, 1.0), np.arange(40)
    mean, variance = (held - cancellations.mean()).clip(0), np.full(40, cancellations.var())
    prices = shows.expected_cost(cost, 25, mean, variance)
    assert prices == pytest.approx(cancellations.cdf(held - 25))
