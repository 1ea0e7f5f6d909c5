"""Revenue on public data, through the Spark job. Run with -s to see the figures."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.simulation import network
from ddbp_spark.simulation.topaloglu import read_problems
from tests.support import AS_OF, DATA, ROOT, config_for, needs_data, stored

pytestmark = [needs_data, pytest.mark.usefixtures("compiled")]
# Each missed aim has a floor beside it, at the figure in docs/results.md. Reaching the aim fails
# here too, so that the aim becomes the floor.
missed_aim = pytest.mark.xfail(strict=True, raises=AssertionError, reason="see docs/results.md")


def test_networks_from_first_come_sales_match_the_best_published_policy(spark, tmp_path):
    shares = []
    for problem in read_problems([str(DATA / "network")]):
        rng = np.random.default_rng(1)
        requests = network.draw_requests(problem, 300, rng)
        legs = network.as_sales_record(
            problem, requests, network.sell_network(problem, requests)
        ).legs
        names = [f"leg{index:02}" for index in range(len(problem.capacity))]
        frame = pd.DataFrame({"booking_id": legs.booking, "lead_time": legs.lead_time}).assign(
            resource=np.array(names)[legs.resource],
            departure=[AS_OF - dt.timedelta(300 - day) for day in legs.day.tolist()],
            price=np.bincount(legs.booking, legs.price)[legs.booking],
        )
        (folder := tmp_path / problem.name).mkdir()
        config = config_for(
            folder,
            frame,
            capacity=dict(zip(names, problem.capacity.tolist(), strict=True)),
            dcps=None,
            model={},
            sellout_correction=True,
            proration="displacement",
            publish={"days_ahead": 1, "reachable_only": False},
        )
        ddbp_spark.run(config, spark)
        matrices = [
            BidPriceMatrix(rows["lead_time"].to_numpy(), np.stack(rows["bid_prices"].tolist()))
            for _, rows in stored(config, "bid_prices")[::-1].groupby("resource")
        ]
        fresh = network.draw_requests(problem, 5000, rng)
        sold = network.sell_network(problem, fresh, network.bid_table(problem, matrices))
        shares.append(problem.fare[fresh[sold]].sum() / 5000 / problem.published_revenue)
        print(f"\n{problem.name}: {shares[-1]:.1%} of rev_LR")
    print(f"mean {np.mean(shares):.1%}, least {min(shares):.1%}")
    assert np.mean(shares) >= 1
    assert min(shares) >= 0.975


def hotel(spark, folder, name, *settings):
    config = ddbp_spark.load_config(ROOT / "conf" / name, [f"output={folder}", *settings])
    result = ddbp_spark.backtest(config, spark)
    print(f"\n{name} {' '.join(settings)}\n{result.rows}\n{result}")
    return result.scores.dropna(subset="resource").set_index(["policy", "resource"])


@pytest.fixture(scope="module")
def captured(spark, tmp_path_factory):
    return hotel(spark, tmp_path_factory.mktemp("hotel"), "hotel.yaml")["gap_captured"][
        "bid_prices"
    ]


def test_the_city_hotel_with_80_per_cent_of_its_rooms(captured):
    assert captured["City Hotel"] >= 0.55


def test_the_resort_with_80_per_cent_of_its_rooms_keeps_its_figure(captured):
    assert captured["Resort Hotel"] >= 0.6625  # 66.3%, rounded


@missed_aim
def test_the_resort_with_80_per_cent_of_its_rooms_reaches_its_aim(captured):
    assert captured["Resort Hotel"] >= 0.68


@pytest.fixture(scope="module")
def lost_at_peak(spark, tmp_path_factory):
    """By hotel, the share of revenue that the bid prices lose where every booking fits."""
    folder = tmp_path_factory.mktemp("peak")
    revenue = hotel(spark, folder, "hotel.yaml", "backtest.capacity_scale=1")["revenue"]
    return 1 - revenue["bid_prices"] / revenue["first_come"]


@pytest.mark.parametrize(("name", "most"), [("City Hotel", 0.00885), ("Resort Hotel", 0.00295)])
def test_a_hotel_in_which_every_booking_fits_keeps_its_figure(lost_at_peak, name, most):
    assert lost_at_peak[name] <= most  # 0.88% and 0.29%, rounded


@missed_aim
def test_hotels_in_which_every_booking_fits_reach_their_aim(lost_at_peak):
    assert lost_at_peak.max() <= 0.003


@pytest.mark.parametrize(
    "arguments",
    [
        ("hotel.yaml", "model.half_life_days=null"),
        ("hotel.yaml", "model.kind=mean"),
        ("hotel.yaml", "sellout_correction=true"),
        ("hotel.yaml", "proration=displacement"),
        ("hotel_cancellations.yaml",),
    ],
)
def test_hotels_with_and_without_each_step(spark, tmp_path, arguments):
    assert hotel(spark, tmp_path, *arguments)["gap_captured"]["bid_prices"].min() > 0
