"""`quote_requests` accepts the same fares as the look-up, the replay and the simulator."""

import math

from ddbp_spark.pipeline.commands.quotes import quote_requests
from tests.unit.test_acceptance import CASES, DAY, NOT_FARES, one_seat_each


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
