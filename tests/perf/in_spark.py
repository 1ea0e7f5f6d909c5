"""Benchmarks of single stages."""

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from ddbp_spark import load_config
from ddbp_spark.config.main_job import Spark
from ddbp_spark.config.study import StudyConfig
from ddbp_spark.pipeline.changes.fingerprints import with_fingerprints
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.commands.simulate import run_tasks
from ddbp_spark.pipeline.runtime.columns import departure_key
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.session import Cache, spark_session
from ddbp_spark.pipeline.stages.observe import observe
from ddbp_spark.pipeline.steps.demand import past_demand
from ddbp_spark.pipeline.steps.history import read_history
from ddbp_spark.simulation.tasks import plan_tasks
from tests.perf.airlines import airline
from tests.perf.measure import DCPS, show, timed


def study_cores(folder, runs):
    case = {"scenarios": 12, "pairs": 12, "policies": ["paper"]}
    tasks = plan_tasks(StudyConfig(single_leg={"case": case}, output=str(folder)))[:12]
    found = {}
    for cores in (1, 2):
        with spark_session(Spark(master=f"local[{cores}]"), None) as spark:
            run_tasks(spark, tasks[:cores]).collect()  # each worker imports torch
            found[cores] = timed(
                lambda: [row.revenue for row in run_tasks(spark, tasks).collect()], runs
            )
    assert found[1][1] == found[2][1]
    show("Twelve scenarios, on one core / on two", found[1][0], found[2][0], ">= 1.7")


def observations(folder, runs):
    config = load_config(airline(folder, 5_000_000) | {"dcps": DCPS})
    with spark_session(Spark(), None) as spark, Cache() as cache:
        demand = past_demand(
            read_history(spark, ChangePlan(config), None, cache), config, cache, Scope()
        )
        legs = cache.keep(demand.on(demand.work))
        past = cache.keep(with_fingerprints(demand.departures, demand.recipe))
        capacities = F.broadcast(
            past.select(departure_key().alias("key"), F.col("capacity").cast("int"))
        )
        legs.count()

        def seconds(frame, repeats=runs):
            return timed(frame.write.format("noop").mode("overwrite").save, repeats)[0]

        ours = observe(legs, past, demand.recipe, demand.work)
        bucketed = legs.withColumn("bucket", F.pmod("key", F.lit(50))).repartition(2, "bucket")
        floor = bucketed.groupBy("bucket").applyInPandas(lambda rows: rows, bucketed.schema)
        # Sort once; then each DCP is a filter of the sorted array.
        units = legs.select(
            "key",
            F.explode(F.array_repeat(F.struct("price", "lead_time"), "quantity")).alias("unit"),
        )
        ranked = units.groupBy("key").agg(
            F.sort_array(F.collect_list("unit"), False).alias("units")
        )
        sql = ranked.join(capacities, "key").selectExpr("*", f"explode(array{tuple(DCPS)}) AS dcp")
        sql = sql.selectExpr(
            "key",
            "dcp",
            "slice(filter(units, u -> u.lead_time <= dcp).price, 1, capacity) AS prices",
        )
        grouped = legs.join(capacities, "key").repartition(2, "key").groupBy("key")
        each = grouped.applyInPandas(one_departure, "key long, dcp int, prices array<double>")

        checksum = F.sum(
            F.shiftright(F.xxhash64("prices"), 24) * (F.size("prices") > 0).cast("int")
        )
        # The slowest takes minutes, so it runs once, which also serves to compare the results.
        slowest, expected = timed(lambda: each.select(checksum).collect(), 1)
        assert ours.select(checksum).collect() == sql.select(checksum).collect() == expected
        seconds(floor, 1)
        own = seconds(ours, 2 * runs + 1)
        least = seconds(floor, 2 * runs + 1)
        show("Observations / a UDF that returns its input", own, least, "<= 1.5")
        show("Pure Spark SQL / observations", seconds(sql), own, ">= 3")
        show("A pandas group per departure / observations", slowest, own, ">= 40")


def one_departure(rows):
    prices, leads = (
        rows[name].to_numpy().repeat(rows["quantity"]) for name in ("price", "lead_time")
    )
    runs = [np.sort(prices[leads <= dcp])[::-1][: rows["capacity"].iloc[0]] for dcp in DCPS]
    return pd.DataFrame({"key": rows["key"].iloc[0], "dcp": DCPS, "prices": runs})
