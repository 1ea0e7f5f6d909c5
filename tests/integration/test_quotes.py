"""`quote_requests` prices and accepts as the look-up, the replay and the simulator do."""

import math

import pytest

from ddbp_spark import DataError
from ddbp_spark.pipeline.commands.quotes import long_view, quote_requests
from ddbp_spark.pipeline.runtime.long_view import add_long_view
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables
from tests.unit import published
from tests.unit.test_acceptance import CASES, DAY, NOT_FARES, one_seat_each
from tests.unit.test_lookup import table
from tests.unit.test_past_capacity import three_kinds


def test_spark_accepts_a_tie_but_no_lower_fare_no_non_number_and_nothing_when_closed(spark):
    cases = [(bids, 1, fare, expected) for bids, fare, expected in CASES]
    cases += [((0.0, 0.0), 1, fare, False) for fare in (*NOT_FARES, None)]
    cases += [((0.0, 0.0), 0, fare, False) for fare in (1e308, math.inf, math.nan)]
    prices = one_seat_each([bid for bids, *_ in cases for bid in bids])
    rows = [
        (request, str(2 * request + leg), DAY, 0, remaining, fare)
        for request, (_, remaining, fare, _) in enumerate(cases)
        for leg in (0, 1)
    ]
    columns = ["request_id", "resource", "departure", "lead_time", "remaining_capacity", "fare"]
    quoted = quote_requests(spark.createDataFrame(rows, columns), spark.createDataFrame(prices))
    decisions = sorted({(row.request_id, row.accept) for row in quoted.collect()})
    assert decisions == [(request, expected) for request, (*_, expected) in enumerate(cases)]


def test_the_rows_of_a_request_on_one_leg_take_one_seat_after_another(spark):
    # The last three seats are worth 20, 60 and 100. Above 2**53, these ids are one float.
    pair, too_many = 2**60, 2**60 + 1
    rows = [(pair, 3), (too_many, 1), (None, 1), (pair, 3), (too_many, 1), (None, 1)]
    requests = spark.createDataFrame(
        [(row, request, "0012", DAY, 9, left, 100.0) for row, (request, left) in enumerate(rows)],
        "row int, request_id long, resource string, departure date, lead_time int, "
        "remaining_capacity int, fare double",
    )
    prices = spark.createDataFrame(table())
    quoted = sorted(quote_requests(requests, prices).collect())
    assert [(row.leg_bid_price, row.bid_price, row.closed, row.accept) for row in quoted] == [
        (20, 80, False, True),
        (100, math.inf, True, False),
        (100, 100, False, True),
        (60, 80, False, True),
        (math.inf, math.inf, True, False),
        (100, 100, False, True),
    ]
    without_ids = quote_requests(requests.drop("request_id"), prices)
    assert [row.bid_price for row in sorted(without_ids.collect())] == [20, 100, 100] * 2


def test_columns_are_matched_in_any_letter_case_and_keep_their_spelling(spark):
    # The last three seats are worth 20, 60 and 100, and ten times that on the other leg.
    rows = [(1, name, DAY, 9, 3, 2, 500.0, 23.0) for name in ("0012", "=1+1")]
    names = ["request_ID", "Resource", "departure", "LEAD_TIME", "remaining_capacity", "Quantity"]
    names += ["Fare", "Weight"]  # of baggage, which does not make seats cargo
    requests, prices = spark.createDataFrame(rows, names), spark.createDataFrame(table())
    quoted = quote_requests(requests, prices)
    assert quoted.columns == [*names, "leg_bid_price", "bid_price", "closed", "accept"]
    assert [(row.bid_price, row.accept) for row in quoted.collect()] == [(880, False)] * 2
    with pytest.raises(DataError, match="Quantity, quantity"):
        quote_requests(requests.toDF(*names[:-1], "quantity"), prices)


def test_a_shipments_weight_is_matched_in_any_letter_case(spark):
    prices = spark.createDataFrame(table(dimension="weight", capacity=100.0))
    names = ["resource", "departure", "lead_time", "remaining_capacity"]
    row = ("0012", DAY, 9, 100, "3 pallets", "n/a", 5)  # these prices use neither of the texts
    lower, upper = (
        quote_requests(spark.createDataFrame([row], [*names, "Quantity", "Volume", size]), prices)
        for size in ("weight", "WEIGHT")
    )
    assert upper.head().bid_price == lower.head().bid_price > 0


def test_requests_go_past_capacity_beside_rows_that_do_not(spark):
    asked = [("over", 1)] * 2 + [("over", -1), ("over", -2), ("over", -99), ("old", 1), ("old", 0)]
    requests = spark.createDataFrame(
        [
            (row, max(row, 1), name, published.DAY, 0, left)
            for row, (name, left) in enumerate(asked)
        ],
        "row int, request_id int, resource string, departure date, lead_time int, "
        "remaining_capacity int",
    )
    quoted = sorted(quote_requests(requests, spark.createDataFrame(three_kinds())).collect())
    assert [row.bid_price for row in quoted] == [170, 170, 400, math.inf, math.inf, 2, math.inf]


def test_the_long_view_follows_an_upgrade_and_a_rollback_and_is_never_replaced(spark):
    def rows_of(view):
        return sorted(
            map(tuple, view.select("resource", "remaining_capacity", "bid_price").collect())
        )

    upgraded = spark.createDataFrame(three_kinds())
    released = upgraded.drop("overbooking_prices")
    to_capacity = [("old", 1, 2), ("old", 2, 1), ("over", 1, 20), ("over", 2, 10)]
    to_capacity += [("plain", 1, 4), ("plain", 2, 3)]
    past_it = sorted([*to_capacity, ("over", 0, 150), ("over", -1, 400)])
    assert (rows_of(long_view(released)), rows_of(long_view(upgraded))) == (to_capacity, past_it)

    tables, view = Tables(spark, "spark_catalog.views"), "spark_catalog.views.bid_prices_long"
    tables.write(BID_PRICES, released)
    add_long_view(tables)
    # Like a grant, a property lasts only as long as its view.
    spark.sql(f"ALTER VIEW {view} SET TBLPROPERTIES ('readers' = 'analysts')")
    for rows, expected in ((upgraded, past_it), (released, to_capacity)):
        tables.write(BID_PRICES, rows, new_schema=True)
        add_long_view(tables)
        add_long_view(tables)
        assert rows_of(spark.table(view)) == expected
    assert spark.sql(f"SHOW TBLPROPERTIES {view} ('readers')").first().value == "analysts"
