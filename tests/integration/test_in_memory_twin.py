"""The simulator's `SalesRecord` gives the observations and the allowance of the Spark job.

Both call the same core, but each wires the restoring of demand and displacement itself. Two
things would make their random draws differ, and the test gives both sides the same:

- An itinerary's draws are keyed by its number. The record gets the job's numbers.
- Donors are chosen by season and weekday. A record's day 0 is 1970-01-01, so the history starts
  then.

Not covered, as a record cannot hold them: bookings still on sale, dates on which a resource did not
run, and a capacity that varies by date. Nor displacement over several Spark tasks, which takes
half a million legs. Nor the default DCPs, which do differ: the job chooses them from the units
really booked, and a record from its legs, completed ones included.
"""

import datetime as dt
import heapq
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import ddbp_spark
from ddbp_spark.core.itinerary import Legs
from ddbp_spark.core.refusals import PriceLog
from ddbp_spark.pipeline.runtime.tables import Tables
from ddbp_spark.pipeline.steps.allowing import learn_allowance
from ddbp_spark.simulation.learning import Cancelled, SalesRecord
from tests.support import config_for, stored

CAPACITY = {"A": 11, "B": 9, "C": 7}
# Each leg is a resource, and the days after the first leg on which it departs.
ITINERARIES = [
    [("A", 0)],
    [("B", 0)],
    [("C", 0)],
    [("A", 0), ("B", 0)],
    [("B", 0), ("C", 0)],
    [("A", 0), ("C", 1)],
    [("C", 0), ("C", 1)],
]
FIRST_DATE, DAYS = dt.date(1970, 1, 1), 120
DCPS, SEED = [21, 10, 4, 0], 7
LOGGED = np.array([21, 14, 6])  # the lead times at which the bid prices change
PRICES = np.random.default_rng(1).integers(0, 70, (len(CAPACITY), DAYS, len(LOGGED))).astype(float)


def bid_price(name, day, lead_time):
    return PRICES[[*CAPACITY].index(name), day, lead_time <= LOGGED][-1]


def sold_legs():
    """A row per leg sold. Late requests pay more, many find a leg full or dear, some cancel."""
    rng = np.random.default_rng(0)
    left = {(name, day): seats for name, seats in CAPACITY.items() for day in range(DAYS)}
    count = 15 * DAYS
    day, lead_time = rng.integers(DAYS, size=count), rng.integers(21, size=count)
    rows, leaving = [], []
    for booking in np.argsort(day - lead_time, kind="stable").tolist():
        while leaving and leaving[0][0] <= day[booking] - lead_time[booking]:
            _, leg, freed = heapq.heappop(leaving)
            left[leg] += freed
        itinerary, quantity = int(rng.integers(len(ITINERARIES))), int(rng.choice([1, 1, 1, 2]))
        legs = ITINERARIES[itinerary]
        fare = float(len(legs) * rng.integers(40, 200 - 6 * lead_time[booking]))
        if any(left.get((name, day[booking] + later), 0) < quantity for name, later in legs):
            continue
        if fare < sum(bid_price(n, day[booking] + d, lead_time[booking] + d) for n, d in legs):
            continue
        cancel_lead = rng.integers(lead_time[booking] + 1) if rng.random() < 0.1 else np.nan
        for name, later in legs:
            left[name, day[booking] + later] -= quantity
            if cancel_lead > 0:
                leg = name, day[booking] + later
                heapq.heappush(leaving, (day[booking] - cancel_lead, leg, quantity))
            when = {"day": day[booking] + later, "lead_time": lead_time[booking] + later}
            when["cancel_lead"] = cancel_lead + later
            what = {"itinerary": itinerary, "resource": name, "quantity": quantity}
            rows.append({"booking_id": booking, "price": fare, **what, **when})
    return pd.DataFrame(rows)


def numbers_in_the_job(spark):
    """Each itinerary's number, as the job's completion stage hashes it from the legs."""
    numbers = [
        sum(
            F.shiftright(F.xxhash64(F.xxhash64(F.lit(name)), F.lit(later)), 17)
            for name, later in legs
        )
        for legs in ITINERARIES
    ]
    return np.array(spark.range(1).select(numbers).first())


@pytest.fixture(scope="module")
def record(spark):
    sales = sold_legs()
    legs_of_booking = sales.groupby("booking_id")["price"].transform("size")
    legs = Legs(
        itinerary=numbers_in_the_job(spark)[sales["itinerary"]],
        booking=sales["booking_id"].to_numpy(),
        resource=pd.Index(CAPACITY).get_indexer(sales["resource"]),
        day=sales["day"].to_numpy(),
        lead_time=sales["lead_time"].to_numpy(),
        price=(sales["price"] / legs_of_booking).to_numpy(),
        quantity=sales["quantity"].to_numpy(),
    )
    stands = sales["cancel_lead"].isna().to_numpy()
    cancelled = Cancelled(legs.take(~stands), sales["cancel_lead"][~stands].to_numpy(int))
    when = np.arange(DAYS).repeat(len(LOGGED)), np.tile(LOGGED, DAYS)
    logs = [PriceLog.of(*when, own.ravel()) for own in PRICES]
    return SalesRecord(legs.take(stands), np.array([*CAPACITY.values()]), DAYS, cancelled, logs)


@pytest.fixture(scope="module")
def job(spark, tmp_path_factory):
    """The config of a job that has observed the sales."""
    sales = sold_legs()
    sales["departure"] = [FIRST_DATE + dt.timedelta(day) for day in sales["day"]]
    sales["cancelled_at"] = [
        None if np.isnan(day) else FIRST_DATE + dt.timedelta(day)
        for day in sales["day"] - sales["cancel_lead"]
    ]
    folder, dates = tmp_path_factory.mktemp("twin"), pd.date_range(FIRST_DATE, periods=DAYS)
    keys = {"resource": [*CAPACITY], "departure": dates, "lead_time": LOGGED}
    index = pd.MultiIndex.from_product(keys.values(), names=keys)
    pd.DataFrame({"bid_price": PRICES.ravel()}, index).to_csv(folder / "log.csv")
    config = config_for(
        folder,
        sales.drop(columns=["itinerary", "day", "cancel_lead"]),
        capacity=CAPACITY,
        as_of=FIRST_DATE + dt.timedelta(DAYS),
        runs_daily=True,
        dcps=DCPS,
        model={"seed": SEED},
        sellout_correction=True,
        availability=str(folder / "log.csv"),
        proration="displacement",
        cancellations={},
    )
    ddbp_spark.observe(config, spark)
    return config


@pytest.fixture(scope="module")
def observed(job):
    """The job's observations, in a record's order: by falling DCP, resource and date."""
    return stored(job, "observations").sort_values("lead_time", ascending=False, kind="stable")


def differing_rows(record, observed):
    """How many of the job's rows have other prices in the record's observations."""
    found, _ = record.observe(DCPS)
    runs = np.split(found.prices, found.offsets[1:-1])
    return sum(
        ours.tolist() != theirs.tolist()
        for ours, theirs in zip(runs, observed["prices"], strict=True)
    )


def test_the_record_and_the_job_observe_the_same_prices_to_the_last_bit(record, observed):
    assert np.concatenate(observed["completed"].tolist()).sum() > 200
    assert differing_rows(record.completed(SEED).displaced(), observed) == 0


def test_the_record_and_the_job_learn_the_same_allowance(spark, record, job):
    config = ddbp_spark.load_config(job)
    theirs = learn_allowance(Tables(spark, config.output).read("book"), config, pytest.fail)
    ours = record.allowance(config.model, None)
    assert 0 < theirs.survival.risk[0] < 0.1
    np.testing.assert_allclose(ours.survival.risk, theirs.survival.risk)
    np.testing.assert_allclose(ours.newcomers.booked, theirs.newcomers.booked)
    np.testing.assert_allclose(ours.newcomers.log_stays, theirs.newcomers.log_stays, rtol=1e-6)
    np.testing.assert_allclose(ours.calibration, theirs.calibration)


@pytest.mark.parametrize(
    "miswired",
    [
        pytest.param(lambda record: record.displaced(), id="no correction"),
        pytest.param(
            lambda record: replace(record, logs=()).completed(SEED).displaced(), id="no log"
        ),
        pytest.param(lambda record: record.completed(SEED), id="no displacement"),
        pytest.param(lambda record: record.displaced().completed(SEED), id="the other order"),
        pytest.param(lambda record: record.completed(SEED + 1).displaced(), id="another seed"),
        pytest.param(
            lambda record: replace(record, cancelled=None).completed(SEED).displaced(),
            id="cancelled bookings hold nothing",
        ),
    ],
)
def test_any_other_wiring_would_show(record, observed, miswired):
    assert differing_rows(miswired(record), observed) > len(observed) / 10
