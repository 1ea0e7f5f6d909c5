"""Rows of one request on one leg take its capacity one after another."""

import math

import numpy as np
import pyarrow as pa
import pytest

from ddbp_spark import DataError
from ddbp_spark.prices.shared_legs import leg_totals_in_turn
from ddbp_spark.prices.table import PriceTable
from tests.unit.test_lookup import DAY, table

SEATS = PriceTable(table())  # at lead time 9, the last three seats of 0012 are worth 20, 60, 100
CARGO = PriceTable(
    pa.concat_tables(table(dimension=name, capacity=100.0) for name in ("weight", "volume"))
)


def totals(prices, requests, resources="0012", **amounts):
    def by_row(values, dtype):
        return np.broadcast_to(np.array(values, dtype), len(requests))

    amounts = {"lead_time": 9, "remaining_capacity": 3, "quantity": 1} | amounts
    keys = by_row(requests, object), by_row(resources, object), by_row(DAY, "datetime64[D]")
    amounts = {name: by_row(values, float) for name, values in amounts.items()}
    return leg_totals_in_turn(prices, *keys, amounts).tolist()


def test_each_traveller_takes_the_next_seat():
    assert totals(SEATS, ["a", "b", "a", "b"], quantity=[1, 2, 2, 1]) == [20, 80, 160, 100]


def test_two_travellers_do_not_both_get_the_last_seat():
    assert totals(SEATS, ["a"] * 3, remaining_capacity=1) == [100, math.inf, math.inf]


def test_other_legs_other_requests_and_rows_with_no_id_take_nothing():
    resources = ["0012", "=1+1", "0012", "0012", "0012"]
    assert totals(SEATS, ["a", "a", "b", None, None], resources) == [20, 200, 20, 20, 20]


def test_the_pieces_of_a_shipment_add_up_in_weight_and_in_volume():
    pieces = {"remaining_capacity": 60, "weight": [10, 10], "volume": [2, 2]}
    assert totals(CARGO, ["a", "a"], remaining_volume=12, **pieces) == pytest.approx(
        [10 * 20 + 2 * 60, 10 * 60 + 2 * 100]
    )
    assert totals(CARGO, ["a", "a"], remaining_volume=3, **pieces)[1] == math.inf


def test_pieces_that_fill_the_hold_exactly_fit_despite_rounding():
    pieces = {"remaining_capacity": 0.3, "weight": [0.1, 0.2], "volume": 0, "remaining_volume": 1}
    assert totals(CARGO, ["a", "a"], **pieces) == pytest.approx([10, 20])


def test_rows_that_the_caller_counted_down_are_priced_as_they_are():
    counted_down = totals(SEATS, ["a", "a"], remaining_capacity=[3, 2])
    assert list(counted_down) == list(totals(SEATS, ["a", "a"], remaining_capacity=[3, 3]))


def test_rows_that_differ_in_lead_time_still_share_the_last_seat():
    assert totals(SEATS, ["a", "a"], remaining_capacity=1, lead_time=[3, 2])[1] == float("inf")


def test_rows_that_differ_in_lead_time_are_priced_at_the_longest():
    assert totals(SEATS, ["a", "a"], lead_time=[3, 9]) == [20, 60]


def test_a_shipment_needs_no_quantity():
    piece = {"remaining_capacity": 100, "weight": 10, "volume": 0, "remaining_volume": 1}
    assert totals(CARGO, ["a", "a"], quantity=math.nan, **piece) == [200, 200]


def test_a_negative_quantity_cannot_hide_in_a_sum():
    with pytest.raises(DataError, match="quantity"):
        totals(SEATS, ["a", "a"], quantity=[3, -1])
