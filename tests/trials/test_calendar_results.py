"""Peaks and holidays through the Spark job. Run with -s to see the figures."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from tests.support import config_for, stored

pytestmark = pytest.mark.usefixtures("compiled")

AS_OF = dt.date(2026, 3, 2)
DAYS = pd.date_range(end=AS_OF - dt.timedelta(1), periods=730)


def bookings(resources, is_dear, per_departure):
    """Fares of about 100 for each resource and day, and twice that on the dear days."""
    rng = np.random.default_rng(0)
    resource, day = np.divmod(np.arange(resources * len(DAYS)).repeat(per_departure), len(DAYS))
    names = np.array([f"R{number}" for number in range(resources)], object)
    columns = {
        "resource": names[resource],
        "departure": DAYS.date[day],
        "lead_time": rng.integers(0, 3, len(day)),
        "price": (rng.uniform(70, 130, len(day)) * (1 + is_dear(DAYS)[day])).round(2),
    }
    return pd.DataFrame(columns)


def relative_prices(config):
    """By date and resource, the first unit's price at the earliest DCP over its median."""
    rows = stored(config, "bid_prices").query("lead_time == 2")
    first = rows.assign(first=rows["bid_prices"].str[0], day=pd.to_datetime(rows["departure"]))
    prices = first.pivot(index="day", columns="resource", values="first")
    return prices / prices.median()


def test_ten_dear_days_of_2000_resources_are_priced_at_twice_the_usual(spark, tmp_path):
    def is_dear(days):
        return (days.month == 4) & (days.day >= 10) & (days.day < 20)

    settings = {"capacity": 2, "dcps": None, "model": {}, "publish": {"days_ahead": 70}}
    config = config_for(tmp_path, bookings(2000, is_dear, 1), as_of=AS_OF, **settings)
    result = ddbp_spark.run(config, spark)
    prices = relative_prices(config)
    peak, rest = prices[is_dear(prices.index)].stack(), prices[~is_dear(prices.index)].stack()
    print(f"\n{result}\npeak {peak.min():.2f} to {peak.max():.2f}")
    print(f"other days {rest.min():.2f} to {rest.max():.2f}")
    assert len(peak) == 20_000
    assert peak.between(1.8, 2.2).all()
    assert rest.between(0.95, 1.05).all()


def test_holidays_that_are_switched_on_later_move_easter(spark, tmp_path):
    easters = pd.to_datetime(["2024-03-31", "2025-04-20", "2026-04-05"])

    def is_dear(days):
        return days.isin([each - pd.Timedelta(days=n) for each in easters for n in range(4)])

    settings = {"capacity": 4, "dcps": None, "model": {}, "publish": {"days_ahead": 70}}
    config = config_for(tmp_path, bookings(3, is_dear, 3), as_of=AS_OF, **settings)
    ddbp_spark.run(config, spark)
    assert relative_prices(config).max(axis=None) < 1.15
    result = ddbp_spark.run(config | {"holidays": {"country": "PT"}}, spark)
    assert "holidays" in result.features
    prices = relative_prices(config)
    for resource in prices:
        assert prices[resource].to_numpy() == pytest.approx(1 + is_dear(prices.index), rel=0.1)
