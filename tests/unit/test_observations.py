import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddbp_spark.core.cargo import bucket_edges, build_bucket_observations, split_revenue
from ddbp_spark.core.dcps import choose_dcps
from ddbp_spark.core.observations import build_observations
from tests.reference import algorithm_1

booking = st.tuples(st.integers(0, 6), st.sampled_from([0.0, 70.0, 80.0, 99.5]), st.integers(1, 4))


def runs_of(found):
    return [run.tolist() for run in np.split(found.prices, found.offsets[1:-1])]


def observe(flights, capacities, dcps):
    rows = [(index, *each) for index, flight in enumerate(flights) for each in flight]
    flight, lead, price, quantity = np.array(rows).reshape(-1, 4).T
    whole = (each.astype(int) for each in (flight, lead))
    return runs_of(
        build_observations(*whole, price, quantity.astype(int), np.array(capacities), dcps)
    )


def test_example_1_keeps_equal_prices_in_a_seat_each():
    flights = [[(0, p, 1) for p in (80, 70, 90)], [(0, p, 1) for p in (80, 90, 70, 70)]]
    assert observe(flights, [5, 5], [0]) == [[90, 80, 70], [90, 80, 70, 70]]


def test_example_2():
    flights = [
        [(2, 90, 1), (1, 70, 1), (0, 80, 1)],
        [(2, 80, 1), (2, 90, 1), (1, 70, 1), (0, 70, 1)],
    ]
    expected = [[90, 80, 70], [90, 80, 70, 70], [80, 70], [70, 70], [80], [70]]
    assert observe(flights, [5, 5], [2, 1, 0]) == expected


@given(
    st.lists(st.tuples(st.lists(booking, max_size=8), st.integers(1, 9)), min_size=1, max_size=5)
)
def test_vectorised_algorithm_equals_the_plain_one(cases):
    dcps = [5, 2, 0]
    expected = [algorithm_1(flight, capacity, dcp) for dcp in dcps for flight, capacity in cases]
    assert observe(*zip(*cases, strict=True), dcps) == expected


def test_a_huge_group_is_cut_before_it_is_repeated():
    assert observe([[(0, 10, 10**12)]], [3], [0]) == [[10, 10, 10]]


def test_the_papers_1000_kg_are_averaged_into_its_buckets():
    edges = bucket_edges(1000, [50, 100, 200, 500, 750, 1000])
    weight, rate = np.array([400.0, 75, 150]), np.array([2.0, 5, 3])
    zeros = np.zeros(3, int)
    found = build_bucket_observations(zeros, zeros, weight * rate, weight, [edges], [0])
    # 75 kg at 5, then 150 kg at 3, then 400 kg at 2, and nothing past 625 kg.
    by_hand = [5, (25 * 5 + 25 * 3) / 50, 3, (25 * 3 + 275 * 2) / 300, 125 * 2 / 250]
    assert found.prices == pytest.approx(by_hand)


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 9)), min_size=1, max_size=8))
def test_buckets_equal_the_average_over_a_row_per_kilogram(shipments):
    per_kg = algorithm_1([(0, rate, weight) for weight, rate in shipments], 100, 0) + [0] * 100
    expected = [np.mean(per_kg[low:high]) for low, high in ((0, 10), (10, 35), (35, 100))]
    weight, rate = np.array(shipments, float).T
    zeros = np.zeros(len(weight), int)
    found = build_bucket_observations(
        zeros, zeros, weight * rate, weight, [np.array([10, 35, 100.0])], [0]
    )
    assert np.pad(found.prices, (0, 3 - len(found.prices))) == pytest.approx(expected)


def test_revenue_is_split_once_and_mostly_to_the_scarce_dimension():
    size, revenue = np.array([[600.0, 300], [1, 2]]), np.array([1000.0, 700])
    shares = split_revenue(np.zeros(2, int), revenue, size, np.array([[1000.0], [30]]))
    assert shares.sum(axis=0) == pytest.approx(revenue)
    assert (shares[0] > 0.9 * revenue).all()
    assert (shares[1] > 0).all()


def test_default_dcps_cover_the_curve_and_leave_no_stretch_crowded():
    dcps = choose_dcps(np.arange(600), np.ones(600))
    assert (dcps[0], dcps[-1]) == (600, 0)
    assert max(-np.diff(dcps)) <= 0.15 * 600
