import csv
import datetime as dt
import json
import math

import numpy as np
import pyarrow as pa
import pytest
from deltalake import write_deltalake
from hypothesis import given
from hypothesis import strategies as st

from ddbp_spark import BidPrices, DataError, Leg
from ddbp_spark.cli import main
from tests.support import saved

DAY = dt.date(2026, 5, 1)
ROWS = {9: [100.0, 60, 20], 3: [40.0, 12, 2]}


def table(first_dcp=9, **changes):
    rows = [
        {
            "resource": name,
            "departure": DAY,
            "lead_time": lead,
            "bid_prices": [level * v for v in values],
        }
        | {"dimension": "units", "capacity": 3.0, "first_dcp": first_dcp, "time_unit": "day"}
        | {"model_version": "1", "override": "@note", **changes}
        for name, level in (("0012", 1), ("=1+1", 10))
        for lead, values in ROWS.items()
    ]
    edges = pa.array([[10.0, 50, 100] if changes else None] * len(rows), pa.list_(pa.float64()))
    return pa.Table.from_pylist(rows).append_column("bucket_edges", edges)


@pytest.fixture
def config(tmp_path):
    properties = {"ddbp.format_version": "1"}
    write_deltalake(tmp_path / "bid_prices", table())
    log = next((tmp_path / "bid_prices" / "_delta_log").glob("*.json"))
    log.write_text(
        log.read_text().replace('"configuration":{}', f'"configuration":{json.dumps(properties)}')
    )
    return saved({"bookings": {"source": "x.csv"}, "output": ".", "as_of": "2026-04-25"}, tmp_path)


@given(st.integers(0, 20), st.integers(1, 3))
def test_prices_are_linear_between_rows_zero_at_minus_one_and_flat_past_the_first_dcp(lead, seats):
    expected = np.interp(lead, [-1, 3, 9], [0, ROWS[3][seats - 1], ROWS[9][seats - 1]])
    assert BidPrices(table()).lookup(["0012"], [DAY], [lead], [seats]) == pytest.approx([expected])


def test_a_request_pays_for_each_unit_on_each_leg():
    quote = BidPrices(table()).quote([Leg("0012", DAY, 9, 3), Leg("=1+1", "2026-05-01", 3, 2)], 2)
    assert quote.bid_price == (20 + 60) + (120 + 400)
    assert (quote.accepts(600), quote.accepts(599.99)) == (True, False)
    assert (quote.price(alpha=50), quote.price(alpha=50, p0=400)) == (700, 800)


@pytest.mark.parametrize(("remaining", "quantity"), [(0, 1), (1, 2), (3, 10**9)])
def test_a_leg_without_room_is_closed(remaining, quantity):
    quote = BidPrices(table()).quote([Leg("0012", DAY, 5, remaining)], quantity)
    assert quote.closed
    assert not quote.accepts(1e300)


@pytest.mark.parametrize(
    "leg",
    [
        ("12", DAY, 3, 1),
        (None, DAY, 3, 1),
        ("0012", "2026-05-02", 3, 1),
        ("0012", "2026-04-30", 3, 1),
        ("0012", "01/05/2026", 3, 1),
        ("0012", DAY, -1, 1),
        ("0012", DAY, 10, 1),
        ("0012", DAY, 3, 4),
        ("0012", DAY, 3, 1.5),
        ("0012", DAY, 3, math.nan),
    ],
)
def test_what_the_table_cannot_answer_is_an_error_and_never_a_free_seat(leg):
    with pytest.raises(DataError):
        BidPrices(table(first_dcp=30)).quote([leg])


def test_a_shipment_pays_for_its_weight_and_its_volume():
    prices = BidPrices(
        pa.concat_tables(table(dimension=name, capacity=100.0) for name in ("weight", "volume"))
    )
    quote = prices.quote([Leg("0012", DAY, 9, 60, 12)], weight=20, volume=4)
    assert quote.bid_price == pytest.approx((10 * 20 + 10 * 60) + (2 * 60 + 2 * 100))
    assert prices.quote([Leg("0012", DAY, 9, 60, 3)], weight=20, volume=4).closed
    with pytest.raises(DataError, match="volume"):
        prices.quote([Leg("0012", DAY, 9, 60)], weight=20)


def test_the_quote_command_counts_the_lead_time_from_as_of(config, capsys):
    main(
        [
            "quote",
            config,
            "--leg",
            "0012",
            "2026-05-01",
            "1",
            "--fare",
            "69",
            "--alpha",
            "5",
            "--json",
        ]
    )
    assert json.loads(capsys.readouterr().out) == {
        "closed": False,
        "bid_price": 70,
        "accept": False,
        "price": 75,
    }
    with pytest.raises(SystemExit, match="1"):
        main(["quote", config, "--leg", "nowhere", "2026-05-01", "1"])
    assert "nowhere on 2026-05-01 has no bid prices" in capsys.readouterr().err


def test_the_export_is_long_and_holds_no_formula(config, tmp_path):
    main(["export", config, str(tmp_path / "prices.csv"), "--resource", "=1+1"])
    rows = list(csv.DictReader((tmp_path / "prices.csv").read_text("utf-8-sig").splitlines()))
    assert {(row["resource"], row["override"]) for row in rows} == {("'=1+1", "'@note")}
    found = {(row["lead_time"], row["remaining_capacity"]): row["bid_price"] for row in rows}
    assert (len(found), found["9", "2"]) == (6, "600.0")


def test_a_table_of_a_newer_format_is_refused(config, tmp_path):
    log = next((tmp_path / "bid_prices" / "_delta_log").glob("*.json"))
    log.write_text(log.read_text().replace('version": "1"}', 'version": "2"}'))
    with pytest.raises(DataError, match="format version 2"):
        BidPrices.load(tmp_path)


@pytest.mark.parametrize("quantity", [-2, 0, 1, 3])
def test_a_shipment_costs_the_same_whatever_its_quantity(quantity):
    """Its 10 kg are worth 20 each."""
    cargo = BidPrices(table(dimension="weight", capacity=100.0))
    quote = cargo.quote([Leg("0012", DAY, 9, 100)], quantity, weight=10)
    assert (quote.bid_price, quote.price(50), quote.price(50, p0=300)) == (200, 250, 300)
