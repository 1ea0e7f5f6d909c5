"""One rule accepts a fare, whoever asks. `tests/integration/test_quotes.py` asks in Spark."""

import datetime as dt
import math

import numpy as np
import pyarrow as pa
import pytest

from ddbp_spark import BidPrices, DataError, Leg, Quote
from ddbp_spark.backtest.baselines import first_come
from ddbp_spark.backtest.replay import Requests, replay
from ddbp_spark.core.acceptance import accepts, fits
from ddbp_spark.core.matrix import BidPriceMatrix, next_unit
from ddbp_spark.simulation.network import Arrivals, sell_network
from ddbp_spark.simulation.topaloglu import Problem

DAY = dt.date(2026, 5, 1)
# Two legs' bid prices, a fare, and whether it is accepted. In floats, 0.1 + 0.2 > 0.3. Scaled
# by a power of two, the sum is off by more than any small absolute tolerance.
LARGE = 2.0**40
CASES = [
    ((0.1, 0.2), 0.3, True),
    ((0.1, 0.2), 0.29999999, False),
    ((0.1 * LARGE, 0.2 * LARGE), 0.3 * LARGE, True),
    ((0.0, 0.0), 0.0, True),
    ((1e-12, 0.0), 0.0, False),
]
NOT_FARES = [math.nan, math.inf, -math.inf]


def one_seat_each(bid_prices):
    """A `bid_prices` table in which resources 0, 1, ... have one seat on DAY."""
    same = {"departure": DAY, "lead_time": 0, "first_dcp": 0, "time_unit": "day"}
    same |= {"dimension": "units", "capacity": 1.0}
    rows = [{"resource": str(n), "bid_prices": [bid], **same} for n, bid in enumerate(bid_prices)]
    no_edges = pa.nulls(len(rows), pa.list_(pa.float64()))
    return pa.Table.from_pylist(rows).append_column("bucket_edges", no_edges)


def requests_of(request, slot, amount, fare):
    zeros = np.zeros(len(request), int)
    columns = map(np.array, (request, slot, amount))
    return Requests(*columns, zeros, np.array(fare), zeros, np.full(len(request), np.nan))


def by_the_lookup(bids, fare):
    legs = [Leg("0", DAY, 0, 1), Leg("1", DAY, 0, 1)]
    return BidPrices(one_seat_each(bids)).quote(legs).accepts(fare)


def by_the_replay(bids, fare):
    requests = requests_of([0, 0], [0, 1], [1, 1], [fare, 0.0])
    return replay(requests, np.ones(2), lambda slot, *_: bids[slot]).all()


def by_the_network_study(bids, fare):
    problem = Problem("", np.ones(2, int), np.ones((1, 2), int), np.array([fare]), np.ones((1, 1)))
    table = np.array([[[0.0, bid] for bid in bids]])
    return sell_network(
        problem, Arrivals(np.zeros((1, 1), int), problem.fare[None]), table
    ).sold.all()


@pytest.mark.parametrize("decide", [by_the_lookup, by_the_replay, by_the_network_study])
@pytest.mark.parametrize(("bids", "fare", "expected"), CASES)
def test_a_tie_is_accepted_despite_rounding_and_a_lower_fare_is_not(decide, bids, fare, expected):
    assert decide(bids, fare) == expected


@pytest.mark.parametrize("fare", NOT_FARES)
def test_a_fare_that_is_no_number_is_never_accepted(fare):
    assert not by_the_replay((0.0, 0.0), fare)
    assert not by_the_network_study((0.0, 0.0), fare)
    with pytest.raises(DataError):
        Quote(0.0).accepts(fare)


def test_a_closed_price_accepts_nothing():
    assert not accepts(np.array([0.0, 1e308, *NOT_FARES]), math.inf).any()
    assert not Quote(math.inf).accepts(1e308)


@pytest.mark.parametrize(("amount", "expected"), [(0.2, True), (0.2000001, False)])
def test_a_shipment_that_fits_exactly_fits_despite_rounding(amount, expected):
    # In floats, 0.3 - 0.1 < 0.2.
    requests = requests_of([0, 1], [0, 0], [0.1, amount], [1.0, 1.0])
    assert replay(requests, np.array([0.3]), first_come).tolist() == [True, expected]
    matrix = BidPriceMatrix(np.array([0]), np.ones((1, 1)), edges=np.array([0.3]))
    assert math.isfinite(matrix.total(0, 0.3 - 0.1, amount)) == expected


def test_only_a_size_of_zero_fits_into_a_remainder_that_rounding_made_negative():
    remaining = 0.3 - 0.1 - 0.2
    assert remaining < 0
    assert fits(0, remaining)
    assert not fits(1e-6, remaining)


def test_many_shipments_that_exactly_fill_the_hold_all_fit_and_a_gram_more_does_not():
    rng = np.random.default_rng(0)
    for _ in range(20):
        # The last half kilogram is what remains after sixty roundings of a far larger number.
        hectograms = rng.multinomial(199_995, np.full(60, 1 / 60))
        weights = [*hectograms / 10, 0.5, 0.001]
        requests = requests_of(range(62), [0] * 62, weights, [1.0] * 62)
        sold = replay(requests, np.array([20_000.0]), first_come)
        assert sold.tolist() == [True] * 61 + [False]


@pytest.mark.parametrize("edges", [None, np.array([1.0, 2.0])], ids=["units", "cargo"])
def test_a_remainder_that_rounding_made_negative_is_priced_as_none(edges):
    matrix = BidPriceMatrix(np.array([0]), np.array([[5.0, 3.0]]), edges)
    assert matrix.total(0, -1e-10, 0) == 0
    assert matrix.total(0, -1e-10, 1) == math.inf


def test_the_shipment_that_overdraws_by_rounding_pays_for_all_that_is_left():
    matrix = BidPriceMatrix(np.array([0]), np.array([[5.0, 3.0]]), np.array([1.0, 2.0]))
    assert matrix.total(0, 2 - 1e-10, 2) == pytest.approx(5 + 3)


def test_the_next_seat_is_the_last_one_authorised_once_all_are_held():
    """Of 3 seats and 2 more, with 0, 2, 3, 4, 5 and 6 held."""
    unit, is_closed = next_unit(np.array([3, 1, 0, -1, -2, -3]), capacity=3, beyond=2)
    assert unit.tolist() == [3, 1, 0, -1, -1, -1]
    assert is_closed.tolist() == [False] * 4 + [True] * 2


@pytest.mark.parametrize("edges", [[10, 30], [[10, 30, math.inf]] * 6], ids=["shared", "padded"])
def test_the_next_kilogram_is_the_top_one_of_those_that_remain(edges):
    remaining = np.array([30 + 1e-12, 10.5, 10, 0.001, 1e-12, -1e-12])
    bucket, is_closed = next_unit(remaining, capacity=30, edges=np.array(edges))
    assert bucket.tolist() == [2, 2, 1, 1, 1, 1]
    assert is_closed.tolist() == [False] * 4 + [True] * 2
