"""The sell-out correction for cargo, through Spark."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import ddbp_spark
from ddbp_spark.core.room.completion import complete_loads
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.stages.complete_cargo import complete_cargo
from tests.freight import HOLD, market
from tests.support import config_for, stored


def dates(days):
    return np.asarray(days).astype("datetime64[D]").astype(object)


def as_frame(loads, resource="CX1"):
    columns = {"departure": dates(loads.day[loads.departure]), "lead_time": loads.lead_time}
    sizes = dict(zip(("weight", "volume"), loads.size, strict=False))
    return pd.DataFrame(columns | sizes).assign(resource=resource, price=loads.revenue)


def test_spark_restores_what_the_core_does_from_the_observed_departures(spark):
    asked, taken = market(flights=21, cancelled=0.1, demand=1.6)
    sold, notes = asked.take(taken), []
    frame = as_frame(sold).assign(cancel_lead=sold.cancel_lead)
    frame = pd.concat([frame, frame.assign(resource="never observed")]).sample(frac=1)
    legs = spark.createDataFrame(frame).replace(-1, None, "cancel_lead").repartition(3)
    listed = [
        (name, day, *HOLD.tolist(), 1.0)
        for name in ("CX1", "empty")
        for day in dates(sold.day[:20])
    ]
    departures = spark.createDataFrame(
        listed, ["resource", "departure", "capacity", "volume_capacity", "sold"]
    )
    with Cache() as cache:
        added = complete_cargo(
            legs, departures, ["weight", "volume"], 10**6, 7, cache, notes.append
        )
        seed = F.xxhash64("resource", F.lit(7).cast("long"))
        found = added.withColumn("seed", seed).toPandas()
    expected = complete_loads(sold.between(0, 20), int(found["seed"][0]))
    assert found["price"].tolist() == expected.revenue.tolist()
    assert found["volume"].tolist() == expected.size[1].tolist()
    assert found["departure"].tolist() == dates(sold.day[expected.departure]).tolist()
    assert f"added {len(found):,} shipments" in notes[0]
    assert "too few departures still had room" in notes[1]


@pytest.mark.long
@pytest.mark.parametrize("dimensions", [["weight", "volume"], ["volume"]], ids=str)
def test_full_flights_are_pointed_out_and_completed_once(spark, tmp_path, dimensions):
    asked, taken = market(flights=71)
    quiet, _ = market(flights=71, demand=0.2, sizes="gamma")
    frame = pd.concat([as_frame(asked.take(taken)), as_frame(quiet, "quiet")])
    if dimensions == ["volume"]:
        frame = frame.assign(volume=frame["weight"] * HOLD[1] / HOLD[0]).drop(columns="weight")
    last = dates(asked.day)[-1]
    settings = {
        "bookings": {"columns": {name: name for name in dimensions}, "price_per": "booking"},
        "capacity": HOLD[0] if "weight" in dimensions else None,
        "volume_capacity": HOLD[1],
        "time_unit": "hour",
        "dcps": [400, 24, 0],
        "as_of": last,
    }
    config = config_for(tmp_path, frame, **settings)
    assert "no room left for an average shipment" in str(ddbp_spark.check(config, spark))

    config |= {"sellout_correction": True}
    result = ddbp_spark.run(config, spark)
    assert "The sell-out correction added" in " ".join(result.notes)
    assert "set sellout_correction" not in " ".join(result.notes)
    table = stored(config, "observations").query("lead_time == 400")
    assert table["completed"].map(len).tolist() == table["prices"].map(len).tolist()
    marked = table["completed"].map(any).groupby(table["resource"]).mean()
    assert (marked["CX1"] > 0.7, marked["quiet"]) == (True, 0)
    assert ddbp_spark.observe(config | {"as_of": last + dt.timedelta(1)}, spark).rebuilt == 2
