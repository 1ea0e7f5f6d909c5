"""Revenue on the published network problems. Run with -s to see the figures."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark.config.loading import load
from ddbp_spark.config.study import StudyConfig
from ddbp_spark.simulation import network
from ddbp_spark.simulation.topaloglu import read_problem, read_problems
from tests.support import AS_OF, DATA, ROOT, config_for, missed_aim, needs_data

pytestmark = [needs_data, pytest.mark.usefixtures("compiled")]
DEPARTURES = 300


def learnt_by_the_job(spark, folder, problem, sales, logged=False):
    """The `bid_table` that the public look-up gives after `ddbp run` on those sales."""
    folder.mkdir()
    legs = network.as_sales_record(problem, sales).legs
    names = np.array([f"leg{index:02}" for index in range(len(problem.capacity))])
    dates = np.array([AS_OF - dt.timedelta(DEPARTURES - day) for day in range(DEPARTURES)])
    lead_times = network.lead_times(problem)
    frame = pd.DataFrame({"booking_id": legs.booking, "lead_time": legs.lead_time}).assign(
        resource=names[legs.resource],
        departure=dates[legs.day],
        price=np.bincount(legs.booking, legs.price)[legs.booking],
    )
    if logged:
        keys = {"lead_time": lead_times, "departure": dates, "resource": names}
        index = pd.MultiIndex.from_product(keys.values(), names=keys)
        log = pd.DataFrame({"bid_price": sales.bid_prices.ravel()}, index)
        log.reset_index().to_parquet(folder / "log.parquet")
    config = config_for(
        folder,
        frame,
        capacity=dict(zip(names.tolist(), problem.capacity.tolist(), strict=True)),
        dcps=None,
        model={},
        sellout_correction=True,
        proration="displacement",
        availability=str(folder / "log.parquet") if logged else None,
        publish={"days_ahead": 1, "reachable_only": False},
    )
    ddbp_spark.run(config, spark)
    prices = ddbp_spark.BidPrices.load(config["output"])
    period, leg, remaining = np.indices((len(lead_times), len(names), problem.capacity.max() + 1))
    asked = names[leg], lead_times[period], np.minimum(remaining, problem.capacity[leg])
    resource, lead_time, left = (each.ravel() for each in asked)
    departure = np.full(leg.size, np.datetime64(AS_OF))
    return prices.lookup(resource, departure, lead_time, left).reshape(leg.shape)


def sold(problem, rng, bids=None, departures=DEPARTURES, fare_spread=0.0):
    asked = network.draw_requests(problem, departures, rng, fare_spread)
    return network.sell_network(problem, asked, bids)


@pytest.fixture(scope="module")
def shares(spark, tmp_path_factory):
    """By problem, the revenue of prices learnt from first-come sales, in per cent."""
    tmp_path = tmp_path_factory.mktemp("first_come")
    published = pd.read_csv(DATA / "network" / "published.csv", index_col="instance")
    earned = pd.Series(np.nan, published.index)
    for problem in read_problems([str(DATA / "network")]):
        rng = np.random.default_rng(1)
        bids = learnt_by_the_job(spark, tmp_path / problem.name, problem, sold(problem, rng))
        earned[problem.name] = sold(problem, rng, bids, 5000).revenue.mean()
    shares = 100 * published[["ub_LR", "rev_LR"]].rdiv(earned, axis=0)
    print(f"\n{shares.round(2)}\n{shares.agg(['mean', 'min']).round(2)}")
    return shares


def test_prices_from_first_come_sales_are_level_with_the_best_published_policy(shares):
    assert shares["rev_LR"].mean() >= 100
    assert shares["rev_LR"].min() >= 97.5
    assert shares["ub_LR"].mean() >= 97.9


@missed_aim
def test_prices_from_first_come_sales_reach_their_share_of_the_bound(shares):
    assert round(shares["ub_LR"].mean(), 1) >= 98.0


def test_the_job_keeps_earning_on_its_own_sales_of_continuous_fares(spark, tmp_path):
    problem, rng = (
        read_problem(DATA / "network" / "rm_200_6_1.6_4.0.txt.gz"),
        np.random.default_rng(1),
    )
    fresh, bids, earned = network.draw_requests(problem, 5000, rng, 0.5), None, []
    for number in range(3):
        sales = sold(problem, rng, bids, fare_spread=0.5)
        bids = learnt_by_the_job(spark, tmp_path / str(number), problem, sales, logged=number > 0)
        earned.append(network.sell_network(problem, fresh, bids).revenue.mean())
    print(f"\nper cent of the first round: {(100 * np.array(earned) / earned[0]).round(2)}")
    assert min(earned) >= 0.99 * earned[0]


def changes(spark, folder, *settings):
    """By problem and round on its own sales, the points of `rev_LR` gained on the first round."""
    settings = [f"output={folder}", "network.each_step=false", *settings]
    config = load(StudyConfig, ROOT / "conf" / "network_study.yaml", settings)
    ddbp_spark.simulate(config, spark)
    rows = spark.read.format("delta").load(str(folder / "results")).toPandas()
    ours = rows[rows["policy"] == "corrected_displaced"]
    share = 100 * (1 + ours.pivot_table("gap", "case", "round"))
    change = share.sub(share[0], axis=0).drop(columns=0)
    print(f"\n{share.round(2).to_string()}\nmeans {share.mean().round(2).tolist()}")
    print(f"worst change {change.min(axis=None):.2f}")
    assert change.shape == (12, 10)
    return change


@pytest.mark.parametrize(("fare_spread", "most_lost"), [(0, 0.5), (0.5, 1)])
def test_no_round_on_its_own_sales_falls_far_below_the_first(
    spark, tmp_path, fare_spread, most_lost
):
    change = changes(spark, tmp_path, f"network.fare_spread={fare_spread}")
    assert change.min(axis=None) >= -most_lost


@pytest.fixture(scope="module")
def with_a_daily_log(spark, tmp_path_factory):
    return changes(spark, tmp_path_factory.mktemp("daily"), "network.periods_per_day=10")


def test_rounds_with_a_log_kept_once_a_day_keep_their_figures(with_a_daily_log):
    assert with_a_daily_log.mean().min() >= 0
    assert with_a_daily_log.min(axis=None) >= -1.25


@missed_aim
def test_rounds_with_a_log_kept_once_a_day_reach_their_aim(with_a_daily_log):
    assert with_a_daily_log.min(axis=None) >= -1
