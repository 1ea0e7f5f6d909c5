import datetime as dt

import numpy as np
import pandas as pd
import pytest
from deltalake import DeltaTable
from pyspark.sql import functions as F

import ddbp_spark
from ddbp_spark.pipeline.runtime.parts import part_labels
from ddbp_spark.pipeline.stages import displace, observe
from tests.reference import algorithm_1
from tests.support import AS_OF, bookings, config_for, stored


def observed(config):
    rows = stored(config, "observations").itertuples()
    return {(row.resource, row.departure, row.lead_time): list(row.prices) for row in rows}


def plain(frame, capacity, dcps=(20, 7, 0)):
    frame = frame if "quantity" in frame else frame.assign(quantity=1)
    return {
        (*key, dcp): algorithm_1(
            rows[["lead_time", "price", "quantity"]].itertuples(index=False), capacity, dcp
        )
        for key, rows in frame[frame["departure"] < AS_OF].groupby(["resource", "departure"])
        for dcp in dcps
    }


def test_the_papers_examples_come_out_exactly_and_empty_dates_count(spark, tmp_path):
    days = [dt.date(2026, 1, day) for day in (1, 2, 3)]
    frame = pd.DataFrame(
        {
            "departure": [days[0]] * 3 + [days[2]] * 4,
            "price": [90, 70, 80, 80, 90, 70, 70],
            "lead_time": [2, 1, 0, 2, 2, 1, 0],
        }
    ).assign(resource="A")
    config = config_for(tmp_path, frame, capacity=5, dcps=[2, 1, 0], runs_daily=True)
    ddbp_spark.observe(config, spark)
    found = observed(config)
    assert [[found["A", day, dcp] for dcp in (2, 1, 0)] for day in days] == [
        [[90, 80, 70], [80, 70], [80]],
        [[], [], []],
        [[90, 80, 70, 70], [70, 70], [70]],
    ]


@pytest.mark.parametrize(("seed", "bucket"), [(0, 10**6), (1, 40)])
def test_the_udf_equals_the_plain_algorithm_in_any_order_and_partitioning(
    spark, tmp_path, monkeypatch, seed, bucket
):
    monkeypatch.setattr(observe, "_UNITS_PER_BUCKET", bucket)
    monkeypatch.setattr(observe, "UNITS_PER_PARTITION", bucket * 10)
    frame = bookings(seed=seed).sample(frac=1, random_state=seed)
    frame["price"] = frame["price"].round(-1)
    frame["quantity"] = np.random.default_rng(seed).integers(1, 4, len(frame))
    frame["departure"] += dt.timedelta(3)
    config = config_for(tmp_path, frame)
    ddbp_spark.observe(config, spark)
    assert observed(config) == plain(frame, 8)


def test_part_labels_land_in_a_partition_each(spark):
    labels = spark.createDataFrame([(each,) for each in part_labels(7)[:, 0].tolist()], "part int")
    assert labels.repartition(7, "part").select(F.spark_partition_id()).distinct().count() == 7


def test_only_changed_departures_are_rebuilt_and_the_result_is_a_full_rebuilds(spark, tmp_path):
    frame = bookings()
    newest = frame["departure"].max()
    config = config_for(tmp_path, frame[frame["departure"] < newest])
    assert ddbp_spark.observe(config, spark).rebuilt == 78

    frame.loc[frame.index[-1], "price"] += 1  # a late correction to B
    frame = pd.concat([frame, frame[50:51]])  # a doubled row of A
    frame = frame[(frame["resource"] != "B") | (frame["departure"] != AS_OF - dt.timedelta(20))]
    config = config_for(tmp_path, frame)
    assert ddbp_spark.observe(config, spark).rebuilt == 4
    assert observed(config) == plain(frame, 8)

    config = config_for(
        tmp_path,
        frame.assign(price=frame["price"] * np.where(frame["resource"] == "B", 2, 1)),
        resources=["A"],
    )
    assert ddbp_spark.observe(config, spark).rebuilt == 0
    assert DeltaTable(tmp_path / "out" / "observations").version() == 1


def test_a_full_leg_closes_its_connections_and_completed_demand_is_marked(spark, tmp_path):
    # On every third date a group fills A early. On the others, a connection books late.
    rows = []
    for back in range(1, 61):
        day = AS_OF - dt.timedelta(back)
        late = [(f"c{back}", leg, day, 2, 400.0, 1) for leg in "AB"]
        rows += [(f"g{back}", "A", day, 9, 10.0, 2)] if back % 3 == 0 else late
        rows += [(f"b{back}", "B", day, 9, 20.0, 1)]
    frame = pd.DataFrame(
        rows, columns=["booking_id", "resource", "departure", "lead_time", "price", "quantity"]
    )
    config = config_for(tmp_path, frame, capacity={"A": 2, "B": 9}, sellout_correction=True)
    assert "added 40 booking legs" in str(ddbp_spark.observe(config, spark))
    table = stored(config, "observations").query("lead_time == 20")
    assert {(row.resource, *row.prices, *row.completed) for row in table.itertuples()} == {
        ("A", 200, False),
        ("A", 200, 10, True, False),
        ("B", 200, 20, False, False),
        ("B", 200, 20, True, False),
    }
    assert ddbp_spark.observe(config | {"resources": ["B"]}, spark).rebuilt == 0


def test_displacement_across_ranges_of_dates_finds_the_bid_prices(spark, tmp_path, monkeypatch):
    # A is full at fares of 100. A connection pays 250 for A, and for B on the next day.
    monkeypatch.setattr(displace, "LEGS_PER_BLOCK", 40)
    rows = []
    for back in range(2, 12):
        day = AS_OF - dt.timedelta(back)
        rows += [(f"{back}-{n}", "A", day, 5, 100.0) for n in range(4)]
        rows += [
            (f"c{back}", "A", day, 5, 250.0),
            (f"c{back}", "B", day + dt.timedelta(1), 6, 250.0),
        ]
    frame = pd.DataFrame(
        rows, columns=["booking_id", "resource", "departure", "lead_time", "price"]
    )
    config = config_for(tmp_path, frame, capacity=3, proration="displacement")
    assert "Displacement proration converged" in str(ddbp_spark.observe(config, spark))
    table = stored(config, "observations").query("lead_time == 7")
    assert len(table) == 20
    for row in table.itertuples():
        assert row.prices == pytest.approx([250, 100, 100] if row.resource == "A" else [150], abs=1)
