"""Revenue on public data, through the Spark job. Run with -s to see the figures."""

import pytest

import ddbp_spark
from tests.support import ROOT, missed_aim, needs_data

pytestmark = [needs_data, pytest.mark.usefixtures("compiled")]


def hotel(spark, folder, name, *settings):
    """The scores by policy and hotel, with the `gain` over first come in per cent."""
    config = ddbp_spark.load_config(ROOT / "conf" / name, [f"output={folder}", *settings])
    result = ddbp_spark.backtest(config, spark)
    scores = result.scores.dropna(subset="resource").set_index(["policy", "resource"])
    first_come = scores["revenue"]["first_come"]
    scores["gain"] = 100 * (scores["revenue"].div(first_come, level="resource") - 1)
    print(f"\n{name} {' '.join(settings)}\n{result}\n{scores['gain'].unstack().round(2)}")
    return scores


@pytest.mark.parametrize(
    "setting",
    ["model.half_life_days=180", "model.half_life_days=null", "backtest.retrain_every_days=61"],
)
def test_overbooked_hotels_reach_their_aim(spark, tmp_path, setting):
    scores = hotel(spark, tmp_path, "hotel_cancellations.yaml", setting)
    gain = scores["gain"]
    assert gain["bid_prices"]["City Hotel"] >= 4.3
    assert gain["bid_prices"]["Resort Hotel"] >= 5.5
    assert scores["denied_share"]["bid_prices"].max() <= 0.01
    assert (gain["fixed_overbooking"] < gain["bid_prices"]).all()
    assert (gain["bid_prices"] < gain["hindsight"]).all()


@pytest.mark.parametrize(
    ("settings", "floors"),
    [
        (["cancellations=null", "overbooking=null"], [0.45, 4.55]),
        (["overbooking=null"], [3.55, 4.35]),
        (["cancellations=null"], [5.1, 6.4]),
    ],
    ids=["plain prices", "never overbooked", "overbooked with no segments"],
)
def test_hotels_with_cancellations_keep_their_figures(spark, tmp_path, settings, floors):
    gain = hotel(spark, tmp_path, "hotel_cancellations.yaml", *settings)["gain"]
    assert (gain["bid_prices"] >= floors).all()


@pytest.fixture(scope="module")
def gain_without_cancellations(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hotel")
    return hotel(spark, folder, "hotel.yaml")["gain"]["bid_prices"]


def test_hotels_with_80_per_cent_of_their_rooms_keep_their_figures(gain_without_cancellations):
    assert (gain_without_cancellations >= [4.6, 5.7]).all()


@missed_aim
def test_hotels_with_80_per_cent_of_their_rooms_reach_their_aim(gain_without_cancellations):
    assert (gain_without_cancellations >= [4.9, 5.9]).all()


@pytest.fixture(scope="module")
def lost_at_peak(spark, tmp_path_factory):
    """By hotel, the per cent of revenue that the bid prices lose where every booking fits."""
    folder = tmp_path_factory.mktemp("peak")
    return -hotel(spark, folder, "hotel.yaml", "backtest.capacity_scale=1")["gain"]["bid_prices"]


def test_hotels_in_which_every_booking_fits_keep_their_figures(spark, tmp_path, lost_at_peak):
    assert (lost_at_peak <= [0.92, 0.5]).all()
    settings = "backtest.capacity_scale=1", "model.half_life_days=180"
    with_recency = -hotel(spark, tmp_path, "hotel.yaml", *settings)["gain"]["bid_prices"]
    assert (with_recency <= [0.85, 0.27]).all()


@missed_aim
def test_hotels_in_which_every_booking_fits_reach_their_aim(lost_at_peak):
    assert lost_at_peak.max() <= 0.3


@pytest.mark.parametrize(
    "setting",
    [
        "model.half_life_days=180",
        "holidays.country=PT",
        "model.kind=mean",
        "sellout_correction=true",
        "proration=displacement",
    ],
)
def test_hotels_with_and_without_each_step(spark, tmp_path, setting):
    assert hotel(spark, tmp_path, "hotel.yaml", setting)["gain"]["bid_prices"].min() > 0
