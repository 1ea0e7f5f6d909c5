"""Peaks, seasons and holidays through the Spark job. Run with -s to see the figures."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from tests.support import config_for, stored

pytestmark = pytest.mark.usefixtures("compiled")

AS_OF = dt.date(2026, 3, 2)
DAYS = pd.date_range(end=AS_OF - dt.timedelta(1), periods=730)


def config_with(folder, resources, fare, per_departure, days_ahead):
    """For two years of bookings at about 100, times the `fare` factor of each day."""
    rng = np.random.default_rng(0)
    resource, day = np.divmod(np.arange(resources * len(DAYS)).repeat(per_departure), len(DAYS))
    names = np.array([f"R{number}" for number in range(resources)], object)
    columns = {
        "resource": names[resource],
        "departure": DAYS.date[day],
        "lead_time": rng.integers(0, 3, len(day)),
        "price": (rng.uniform(70, 130, len(day)) * fare(DAYS)[day]).round(2),
    }
    settings = {"dcps": [2, 0], "model": {}, "publish": {"days_ahead": days_ahead}}
    return config_for(folder, pd.DataFrame(columns), as_of=AS_OF, capacity=4, **settings)


def first_prices(config):
    """By date and resource, the first unit's price at the earliest DCP."""
    rows = stored(config, "bid_prices").query("lead_time == 2")
    first = rows.assign(first=rows["bid_prices"].str[0], day=pd.to_datetime(rows["departure"]))
    return first.pivot(index="day", columns="resource", values="first")


@pytest.mark.parametrize("resources", [1, 20, 200, 2000])
def test_a_network_of_any_size_prices_ten_dear_days_and_the_season(spark, tmp_path, resources):
    def is_dear(days):
        return (days.month == 4) & (days.day >= 10) & (days.day < 20)

    def season(days):
        turns = 2 * np.pi * days.dayofyear.to_numpy() / 365.25
        return np.exp(0.25 * np.cos(turns) + 0.1 * np.sin(4 * turns))

    config = config_with(tmp_path, resources, lambda d: season(d) * (1 + is_dear(d)), 2, 365)
    result = ddbp_spark.run(config, spark)
    prices = first_prices(config)
    relative = prices.div(season(prices.index), axis=0)
    dear, in_april = is_dear(prices.index), prices.index.month == 4
    peak = (relative[dear] / relative[in_april & ~dear].mean()).stack()
    miss = (relative / relative.median() - 1)[~dear].stack().abs()
    print(f"\n{result}\n{resources} resources: peak {peak.min():.2f} to {peak.max():.2f}")
    print(f"season missed by {miss.mean():.1%} on average, and by {miss.max():.1%} at most")
    assert len(peak) == 10 * resources
    assert peak.between(1.8, 2.2).all()
    # The season runs from 0.7 to 1.4. Each resource's own is learnt from two bookings a day.
    assert miss.quantile(0.99) < 0.1


def test_holidays_that_are_switched_on_later_move_easter(spark, tmp_path):
    easters = pd.to_datetime(["2024-03-31", "2025-04-20", "2026-04-05"])

    def fare(days):
        return 1 + days.isin([each - pd.Timedelta(days=n) for each in easters for n in range(4)])

    config = config_with(tmp_path, 3, fare, 3, 70)
    ddbp_spark.run(config, spark)
    prices = first_prices(config)
    assert (prices / prices.median()).max(axis=None) < 1.15
    result = ddbp_spark.run(config | {"holidays": {"country": "PT"}}, spark)
    assert "holidays" in result.features
    prices = first_prices(config)
    for _, own in (prices / prices.median()).items():
        assert own.to_numpy() == pytest.approx(fare(prices.index), rel=0.1)
