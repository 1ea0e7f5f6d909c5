"""What the morning's report picks out, and the causes that it gives for a move."""

import json
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ddbp_spark.report.sheets import Budget
from ddbp_spark.review.curves import Curves
from ddbp_spark.review.moves import causes_in_words, with_moves
from tests.unit.review.mornings import DAY, as_prices, history_of, priced, report_of, reviewed


def move_of(earlier, now):
    (row,) = with_moves(Curves(as_prices(now)), Curves(as_prices(earlier))).itertuples()
    return row


def test_a_move_is_split_into_time_bookings_and_new_prices():
    row = move_of(priced("A", 9, 20, nights_ago=2), priced("A", 9, 30, level=2, model_version="2"))
    # 20 * 1.2 then; 20 * 1.0 two days later; 30 * 1.0 with more held; and twice that tonight.
    assert (row.time, row.bookings, row.prices, row.move) == pytest.approx((-4, 10, 30, 36))
    assert [*causes_in_words(row).values()] == [
        *("2 days nearer", "10 more held", "model version 2 after 1")
    ]


@pytest.mark.parametrize(
    ("then", "now", "words"),
    [
        ({}, {}, None),
        ({}, {"level": 2, "override": "Fair"}, 'the override "Fair"'),
        ({"override": "Fair"}, {"override": "Fair"}, None),
        ({"override": "Fair"}, {"level": 2, "override": "Fair"}, 'the override "Fair"'),
        ({"override": "Fair"}, {"level": 0.5}, 'the end of the override "Fair"'),
        ({}, {"capacity": 120}, "capacity 120 after 100"),
        ({}, {"covariates": '{"event":1}'}, "other covariates"),
    ],
)
def test_new_prices_are_put_down_to_what_changed(then, now, words):
    row = move_of(priced("A", 9, 20, nights_ago=1, **then), priced("A", 9, 20, **now))
    assert causes_in_words(row).get("prices") == words


def test_a_move_is_not_split_where_the_earlier_rows_cannot_tell():
    past_old_capacity = move_of(priced("A", 9, 20, 1), priced("A", 9, 110, capacity=120))
    no_arrays = move_of(priced("A", 9, 20, 1, bid_prices=[]), priced("A", 9, 30))
    as_of_moved_back = move_of(priced("A", 9, 20, -3), priced("A", 9, 30))
    assert [past_old_capacity.move, no_arrays.move, as_of_moved_back.move] == [88, 8, 16]
    assert np.isnan([past_old_capacity.time, no_arrays.time, as_of_moved_back.time]).all()
    assert np.isnan(move_of(priced("A", 9, 20, 1), priced("A", 9, 100)).move)


def test_cargo_is_priced_at_the_bucket_that_is_sold_next():
    hold = {"dimension": "weight", "bucket_edges": [10.0, 60, 100], "bid_prices": [9.0, 5, 2]}
    curves = Curves(as_prices(priced("A", 9, **hold), priced("B", 9, **hold)))
    held = np.array([0, 39.9, 40, 89, 90, 99.5, 100])
    prices = curves.price(np.ones(7, int), np.full(7, 9), held)
    assert prices.tolist() == [2, 2, 5, 5, 9, 9, np.inf]


@pytest.mark.parametrize(
    ("dimension", "column"), [("units", "capacity"), ("volume", "volume_capacity")]
)
def test_likes_that_sold_out_count_though_some_of_their_bookings_did_not_show(dimension, column):
    full = {"capacity": np.nan, column: 82.0, "sold_out": True}  # 80 of the 82 showed
    history = pa.Table.from_pandas(history_of(["A"]).to_pandas().assign(**full))

    def kinds(capacity):
        edges = [] if dimension == "units" else np.arange(1.0, capacity + 1)
        on_sale = priced("A", 12, capacity=capacity, dimension=dimension, bucket_edges=edges)
        (items,) = reviewed(as_prices(on_sale), history)["items"]
        return [item["kind"] for item in items]

    assert (kinds(82), kinds(90)) == (["sell-out"], [])


def test_each_kind_has_the_revenue_that_is_at_stake():
    prices = as_prices(
        *(priced("A", 5), priced("A", 12, 95), priced("A", 13, 12)),
        *(priced("A", 20, nights_ago=1), priced("A", 20, level=2)),
    )
    (items,) = reviewed(prices, history_of(["A"]))["items"]
    assert {(item["kind"], item["day"] - DAY): item["stake"] for item in items} == pytest.approx(
        {
            ("sell-out", 12): (95 + 24 - 100) * 50,
            ("ahead", 12): (95 - 54) * 50,
            ("behind", 13): (52 - 12) * 50,
            ("move", 20): (2 * 38 * 2.1 - 36 * 2.2) * 42,
        }
    )


def test_a_resource_with_no_history_still_has_its_calendar_and_its_moves():
    prices = as_prices(priced("New", 9, 20, nights_ago=1), priced("New", 9, 40))
    (row,) = reviewed(prices, history_of(["Other"])).itertuples()
    assert [item["kind"] for item in row.items] == ["move"]
    calendar = json.loads(zlib.decompress(row.sheet))["calendar"]
    assert (calendar["price"], calendar["held"], calendar["usual"]) == ([40], [40], [None])


def test_cargo_keeps_its_decimals_and_a_date_without_prices_has_no_chart():
    hold = {"dimension": "volume", "bucket_edges": [3.0, 6], "bid_prices": [9.0, 5], "capacity": 6}
    prices = as_prices(priced("A", 7, 5.6, **hold), priced("A", 70, 1, **hold | {"bid_prices": []}))
    (row,) = reviewed(prices, history_of(["B"])).itertuples()
    assert json.loads(zlib.decompress(row.sheet))["calendar"]["held"] == [5.6, 1]
    assert (row.listed, row.charted) == (2, 1)


def test_5000_resources_on_sale_for_a_year_stay_under_25_mb():
    rng, names = np.random.default_rng(0), ["A", "B", "C"]
    departures = [
        priced(name, ahead, int(rng.integers(100)), nights_ago, rng.lognormal())
        for name in names
        for ahead in range(365)
        for nights_ago in (0, 1)
    ]
    budget = Budget.of(5000, 5000 * 365)
    few = reviewed(as_prices(*departures), history_of(names, days=392, noise=rng), budget)
    assert (few["listed"] == 365).all() and (few["charted"] > 0).all()
    many = pd.concat([few] * 1667).assign(resource=[f"Resource {n}" for n in range(5001)])
    html = report_of(many)
    assert len(html.encode()) < 25_000_000
    assert f"have charts: {many['charted'].sum():,} of 1,825,365 departures." in html


def test_a_sheet_fits_any_budget_by_dropping_its_latest_dates():
    prices = as_prices(*(priced("A", ahead, ahead % 90) for ahead in range(365)))
    (row,) = reviewed(prices, history_of(["A"]), Budget(600, 60, 10)).itertuples()
    assert len(row.sheet) <= 600 and row.charted == 0 < row.listed < 365
