"""`quote_requests` prices and accepts as the look-up, the replay and the simulator do."""

import math

from ddbp_spark.pipeline.commands.quotes import quote_requests
from tests.unit.test_acceptance import CASES, DAY, NOT_FARES, one_seat_each
from tests.unit.test_lookup import table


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
