"""The chance to show, and the prices that follow from it, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from ddbp_spark import DataError
from ddbp_spark.config.live_book import Overbooking
from ddbp_spark.model.cancellations import shows, storage
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.model.cancellations.bands import Bands, tally
from ddbp_spark.model.cancellations.book import Book, on_hand

LEAD_TIMES = np.array([30, 20, 10, 0])


def past(size, daily_risk, no_shows, seed=0, leads=(1, 31), **columns):
    """Bookings at risk on each day after their sale but the last, on which they may not show."""
    rng = np.random.default_rng(seed)
    lead_time = rng.integers(*leads, size)
    cancel_lead = lead_time - (rng.geometric(daily_risk, size) if daily_risk else lead_time)
    at_the_end = np.where(rng.random(size) < no_shows, 0, np.nan)
    usual = {"resource": "A", "segment": "", "later": 0, "units": 1, "revenue": 100.0, "fees": 0.0}
    return pd.DataFrame(
        {
            "lead_time": lead_time,
            "cancel_lead": np.where(cancel_lead > 0, cancel_lead, at_the_end),
            "is_recent": rng.random(size) < 0.2,
            "weight": 1.0,
            **usual | columns,
        }
    )


def learnt(*parts, **overbooking):
    tallies = tally(pd.concat(parts, ignore_index=True), Bands.for_unit("day"))
    return Allowance.learn(tallies, "day", Overbooking(**overbooking) if overbooking else None, 0)


def chance(allowance, lead_time, now, resource="A", segment=""):
    booking = {"resource": [resource], "segment": segment, "lead_time": lead_time, "now": now}
    return allowance.survival.chance(pd.DataFrame(booking))[0]


def prices(allowance, curve, day=40):
    """`(lead time, held)`, for plain prices that are the same `curve` at every lead time."""
    departure = pd.DataFrame({"resource": ["A"], "day": day})
    return allowance.prices(departure, np.tile(curve, (1, 4, 1)), LEAD_TIMES)[0, :, ::-1]


def test_the_chance_follows_the_lead_time_at_booking_and_now():
    allowance = learnt(
        past(30_000, 0.01, 0.1, leads=(1, 15)), past(30_000, 0.04, 0.1, leads=(16, 31))
    )
    found = [chance(allowance, *leads) for leads in [(12, 7), (25, 7), (25, 20), (25, 0), (25, -1)]]
    expected = [0.99**7 * 0.9, 0.96**7 * 0.9, 0.96**20 * 0.9, 0.9, 1]
    assert found == pytest.approx(expected, abs=0.015)


def test_a_thin_segment_leans_on_the_whole_and_a_large_one_does_not():
    allowance = learnt(
        past(20_000, 0.02, 0, segment="loose"),
        past(20_000, 0, 0, segment="firm"),
        past(3, 0, 0, segment="thin"),
    )
    loose, firm, thin, new = (
        chance(allowance, 30, 20, segment=name) for name in ("loose", "firm", "thin", "new")
    )
    assert (loose, firm) == pytest.approx((0.98**20, 1), abs=0.015)
    assert loose < new < firm - 0.05
    assert thin == pytest.approx(new, abs=0.02)


def test_the_calibration_shows_a_change_that_the_earlier_dates_did_not_foretell():
    allowance = learnt(past(20_000, 0, 0.05, is_recent=False), past(9_000, 0, 0.3, is_recent=True))
    [(_, expected, showed)] = allowance.calibration
    assert (expected, showed) == pytest.approx((0.95, 0.7), abs=0.015)


def test_a_stay_is_judged_by_its_first_night():
    survival = learnt(past(20_000, 0.05, 0.1)).survival
    legs = {"resource": "A", "segment": "", "day": [2, 2], "lead_time": [20, 25], "later": [3, 2]}
    figures = on_hand(pd.DataFrame(legs).assign(units=2, squared_units=4), survival, 0, 1).iloc[0]
    assert figures["held"] == 4
    assert figures["expected_shows"] == pytest.approx(2 + 2 * 0.9, abs=0.03)


@pytest.mark.parametrize("capacity", [3, 12, 100])
def test_prices_are_the_binomial_mean_of_a_seats_value_and_a_denial(capacity):
    allowance = learnt(past(200_000, 0.01, 0.1), denied_cost=400, max_share=1)
    curve = 200 + 100 * np.exp(-3 * np.arange(capacity) / capacity)  # so dear that none stays empty
    held = np.arange(2 * capacity)
    cost = np.append(curve[::-1], np.full(capacity, 400))
    for found, lead_time in zip(prices(allowance, curve)[1:], LEAD_TIMES[1:], strict=True):
        exact = binom.pmf(held, held[:, None], 0.99**lead_time * 0.9) @ cost
        np.testing.assert_allclose(found, exact, atol=12)
        assert np.abs(found - exact).mean() < 4


@pytest.mark.parametrize("lead_times", [[150, 60, 0], [60, 30, 0], [0]])
def test_a_departure_past_the_first_dcp_is_priced_by_tonights_expected_shows(lead_times):
    allowance = learnt(past(20_000, 0.005, 0.05, leads=(1, 200)), denied_cost=400)
    departure = pd.DataFrame({"resource": ["A"], "day": 150})
    book = Book.of(departure.assign(held=140, expected_shows=63, variance=35), 0)
    plain = np.tile(np.linspace(300, 200, 100), (1, len(lead_times), 1))
    found = replace(allowance, book=book).prices(departure, plain, np.array(lead_times))
    # The curve is straight and no denial is near, so the price is that of the 64th show.
    assert found[0, 0, ::-1][140] == pytest.approx(plain[0, 0, ::-1][63], abs=1)


def test_a_dear_denial_keeps_seats_from_a_fare_that_would_otherwise_just_fit():
    # Sixty more will pay 100. At a denied cost of 2,000 they are sold to while the chance of a
    # denial is under 5%, so they stop 1.64 deviations of a full departure's shows short: 5 seats.
    allowance = learnt(past(100_000, 0, 0.09), denied_cost=2000)
    curve = np.where(np.arange(100) < 60, 100.0, 0.0)
    with_margin = shows.with_margin(curve[None], np.array([2000.0]), np.array([3.0]))[0]
    assert (with_margin == 100).sum() == int(60 + 1.645 * 3)
    # They thus compete with the 35th show, and not the 40th.
    assert np.searchsorted(prices(allowance, curve)[0], 50) * 0.91 < 35


def test_where_nobody_cancels_the_prices_are_the_plain_ones_and_then_the_denied_cost():
    found = prices(learnt(past(500, 0, 0), denied_cost=400), np.array([90.0, 50, 20, 0]))
    np.testing.assert_allclose(found, np.tile([0, 20, 50, 90, 400, 400], (4, 1)), atol=1e-9)


def test_fees_make_a_denial_cheaper_beside_a_fare():
    # One in five does not show and pays in full: each 100 of fares comes with 25 of fees.
    allowance = learnt(past(50_000, 0, 0.2, fees=100.0), denied_cost=500, max_share=1)
    assert prices(allowance, np.zeros(50))[-1, -1] == pytest.approx(400, rel=0.01)


@pytest.mark.parametrize("seed", range(25))
def test_prices_rise_with_the_units_held_and_survive_storage(seed):
    rng = np.random.default_rng(seed)
    settings = {"denied_cost": rng.uniform(20, 900), "max_share": rng.random()} if seed % 3 else {}
    history = past(rng.choice([1, 30, 3000]), rng.choice([0, 0.02, 0.9]), rng.choice([0, 0.2, 1]))
    allowance = learnt(history, **settings)
    capacity, held, day = rng.integers(1, 40), rng.integers(0, 70), rng.integers(-2, 50)
    share = rng.choice([0, rng.random(), 1])
    figures = {"held": held, "expected_shows": held * share, "variance": held * share * (1 - share)}
    book = Book.of(pd.DataFrame({"resource": ["A"], "day": day, **figures}), 0)
    allowance = replace(allowance, book=book)
    curve = np.sort(rng.uniform(0, 200, capacity))[::-1]

    found = prices(allowance, curve, day)
    assert found.shape == (4, capacity + int(capacity * settings.get("max_share", 0)))
    assert (np.diff(found, prepend=0) >= 0).all()
    assert found.max() <= max(curve[0], settings.get("denied_cost", 0)) + 1e-9
    restored = storage.restore(storage.description_of(allowance), storage.arrays_of(allowance))
    np.testing.assert_array_equal(prices(restored, curve, day), found)


def test_a_resource_without_a_denied_cost_is_an_error():
    with pytest.raises(DataError, match="no cost for A"):
        prices(learnt(past(50, 0, 0), denied_cost={"B": 1}), np.zeros(3))
