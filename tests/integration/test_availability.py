"""Logs of bid prices: how they are read, and that the job restores fares from its own."""

import datetime as dt
import math

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.availability import read_availability
from tests.support import AS_OF, bookings, config_for, stored


def read(spark, folder, text, **settings):
    (folder / "log.csv").write_text(text)
    config = ddbp_spark.load_config(
        config_for(folder, availability=str(folder / "log.csv"), **settings)
    )
    with Cache() as cache:
        log = read_availability(spark, config.availability, "availability", config, cache)
        return dict(log.select("lead_time", "bid_price").collect())


def test_the_price_at_noon_stands_for_its_day(spark, tmp_path):
    rows = [
        ("2026-01-10", "80,5"),
        ("2026-01-12 02:00", "90"),
        ("2026-01-12 12:00", "95"),
        ("2026-01-15 23:00", "closed"),
        ("2026-01-18 01:00", "0"),
        ("2026-01-19 01:00", "inf"),
        ("2026-01-21 01:00", "5"),  # after departure
    ]
    text = "".join(f"A;2026-01-20;{at};{price}\n" for at, price in rows)
    found = read(spark, tmp_path, "resource;departure;at;bid_price\n" + text)
    assert found == {10: 80.5, 8: 95, 4: math.inf, 2: 0, 1: math.inf}


def test_in_hours_a_price_holds_from_its_own_hour_and_needs_the_departures(spark, tmp_path):
    """A booking made from 8:01 to 9:00 for 18:00 has the lead time 9."""
    text = "resource,departure,at,bid_price\nA,{0},2026-01-20 08:00,5\nA,{0},2026-01-20 12:45,7\n"
    assert read(spark, tmp_path, text.format("2026-01-20 18:00"), time_unit="hour") == {9: 5, 4: 7}
    with pytest.raises(DataError, match="have no time of day"):
        read(spark, tmp_path, text.format("2026-01-20"), time_unit="hour")


def test_an_unusable_row_of_the_log_stops_the_run(spark, tmp_path):
    text = "resource,departure,lead_time,bid_price\nA,2026-01-20,5,\nA,2026-01-20,4,-1\n"
    with pytest.raises(DataError, match=r"(?s)bid_price is missing.*is negative.*Write inf"):
        read(spark, tmp_path, text)


@pytest.mark.long
def test_the_job_restores_what_its_own_prices_refused_where_they_were_applied(spark, tmp_path):
    """A's prices are applied for 25 days, and B's are only published."""
    past = bookings(days=70, per_day=36)
    config = config_for(tmp_path, past, capacity=12, runs_daily=True)
    ddbp_spark.run(config, spark)
    log = stored(config, "controls_history")
    asked = bookings(days=25, per_day=36, seed=1)
    asked["departure"] += dt.timedelta(25)
    asked = asked.merge(log, on=["resource", "departure"], suffixes=("", "_logged"))
    is_refused = (asked["price"] < asked["bid_price"]) & (asked["resource"] == "A")
    is_refused &= asked["lead_time"] <= asked["lead_time_logged"]
    sold = pd.concat([past, asked.loc[~is_refused, past.columns]])

    def observed(**settings):
        later = {"as_of": AS_OF + dt.timedelta(25), "capacity": 12, "runs_daily": True}
        config = config_for(tmp_path, sold, **later | settings)
        result = ddbp_spark.observe(config, spark, accept=True)
        return stored(config, "observations").query("lead_time == 20"), " ".join(result.notes)

    rows, notes = observed()
    restored = int(notes.split(" bookings that the bid prices")[0].split()[-1])
    assert is_refused.sum() > 100
    assert restored == pytest.approx(is_refused.sum(), rel=0.2)
    assert "Some departures of B sold fares under the bid prices" in notes
    marked = rows[rows["completed"].map(np.any)]
    assert set(marked["resource"]) == {"A"}
    assert marked["departure"].min() >= AS_OF

    # A run for A alone needs no capacity of B's.
    _, notes = observed(resources=["A"], capacity={"A": 12})
    assert f"{restored} bookings that" in notes
    assert "itineraries that leave `resources`. No capacity is known for B" in notes
    assert observed(availability=False)[0]["completed"].isna().all()

    # The log has the old name of bookings that were moved to a new one.
    sold["resource"] = sold["resource"].replace("A", "C")
    rows, _ = observed(predecessors={"C": "A"})
    assert rows.query("resource == 'C'")["completed"].map(np.any).sum() >= len(marked) / 2
