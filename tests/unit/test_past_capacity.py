"""With overbooking, the remaining capacity may be zero or negative for every reader."""

import csv
import math

import numpy as np
import pyarrow as pa
import pytest

from ddbp_spark import BidPrices, DataError, Leg
from ddbp_spark.cli import main
from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.prices.table import PriceTable
from tests.support import saved
from tests.unit.published import DAY, TODAY, Published, live_rows
from tests.unit.test_lookup import table
from tests.unit.test_shared_legs import totals


def three_kinds():
    """Two seats each: one resource that overbooks by two, one that does not, and an older one."""
    return pa.concat_tables(
        [
            live_rows("old", DAY, {0: [1, 2]}, None, overbooking_prices=None, authorised=None),
            live_rows("over", DAY, {0: [10, 20, 150, 400]}, beyond=2),
            live_rows("plain", DAY, {0: [3, 4]}),
        ]
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_look_up_agrees_with_the_matrix_on_both_sides_of_capacity(seed):
    rng, rows, matrices = np.random.default_rng(seed), [], {}
    for name, beyond in zip("ABCD", rng.permutation([0, 1, 3, 7]).tolist(), strict=True):
        curves = np.sort(rng.uniform(0, 500, (3, 5 + beyond)))
        by_lead_time = dict(zip([9, 4, 2], curves.tolist(), strict=True))
        rows.append(live_rows(name, DAY, by_lead_time, beyond=beyond))
        matrices[name] = BidPriceMatrix(np.array([9, 4, 2]), curves[:, ::-1], beyond=beyond)
    prices = BidPrices(pa.concat_tables(rows).take(rng.permutation(12)))
    for name, matrix in matrices.items():
        left = np.arange(-40 if matrix.beyond else 0, 6)
        lead = rng.integers(0, 12, len(left))
        found = prices.lookup([name] * len(left), [DAY] * len(left), lead, left)
        np.testing.assert_allclose(found, matrix.at(lead, left))
        for time, remaining in zip(lead[-13:], left[-13:], strict=True):
            quote = prices.quote([Leg(name, DAY, time, remaining)], 3)
            assert quote.bid_price == pytest.approx(matrix.total(time, remaining, 3))


@pytest.mark.parametrize("remaining", [-2, -3, -(10**9), -(2**63), -1e300])
def test_the_price_is_infinite_however_far_past_the_limit(remaining):
    prices = BidPrices(three_kinds())
    assert prices.lookup(["over"], [DAY], [0], [remaining]).tolist() == [math.inf]
    assert prices.quote([Leg("over", DAY, 0, remaining)]).closed


@pytest.mark.parametrize("name", ["old", "plain"])
def test_without_overbooking_a_negative_remainder_stays_an_error(name):
    prices = BidPrices(three_kinds())
    assert prices.lookup([name, "over"], [DAY] * 2, [0, 0], [0, 0]).tolist() == [math.inf, 150]
    with pytest.raises(DataError, match=f"{name} on 2026-05-01 .* at least 0"):
        prices.lookup(["over", name], [DAY] * 2, [0, 0], [-1, -1])
    with pytest.raises(DataError, match="at least 0"):
        prices.quote([Leg(name, DAY, 0, -1)])


def test_the_released_columns_alone_show_a_full_departure_as_closed():
    prices = BidPrices(three_kinds().select(table().column_names))
    assert prices.lookup(["over"] * 2, [DAY] * 2, [0, 0], [1, 0]).tolist() == [20, math.inf]


def test_travellers_on_one_leg_go_past_capacity_in_turn():
    found = totals(PriceTable(three_kinds()), ["a"] * 4, "over", remaining_capacity=1)
    assert found == [20, 150, 400, math.inf]


def test_the_quote_command_and_the_long_export_go_past_capacity(tmp_path, capsys):
    Published(tmp_path).write(three_kinds())
    config = saved({"bookings": {"source": "x.csv"}, "output": ".", "as_of": str(TODAY)}, tmp_path)
    for remaining in ("-1", "-2"):
        main(["quote", config, "--leg", "over", str(DAY), remaining, "--fare", "400"])
    assert capsys.readouterr().out.splitlines() == [
        "bid price 400.00",
        "accept",
        "closed",
        "reject",
    ]
    main(["export", config, str(tmp_path / "long.csv")])
    rows = csv.DictReader((tmp_path / "long.csv").read_text("utf-8-sig").splitlines())
    found = [(int(row["remaining_capacity"]), float(row["bid_price"])) for row in rows]
    assert found == [(1, 2), (2, 1), (-1, 400), (0, 150), (1, 20), (2, 10), (1, 4), (2, 3)]


def test_cargo_forgives_the_rounding_of_what_remains_and_no_more():
    prices = BidPrices(table(dimension="weight", capacity=100.0))

    def quote(remaining):
        return prices.quote([Leg("0012", DAY, 9, remaining)], weight=1)

    assert fits(0.1 + 0.2, 0.3)
    assert quote(0.3 - (0.1 + 0.2)).closed
    assert quote(100 + 1e-13).bid_price == pytest.approx(20)
    for wrong in (-0.001, 100.001):
        with pytest.raises(DataError, match="remain"):
            quote(wrong)
