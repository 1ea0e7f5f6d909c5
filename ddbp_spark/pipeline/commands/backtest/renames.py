"""Lets the forecast of the LP and EMSR-b follow `predecessors`, as the model does."""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.config.predecessors import ancestors
from ddbp_spark.pipeline.runtime.columns import as_new_columns
from ddbp_spark.pipeline.stages.inherit import first_departures, inherited


def with_inherited_past(
    past: DataFrame, observed: DataFrame, config: Config
) -> tuple[DataFrame, DataFrame]:
    """The `past` legs and the `observed` departures, each with copies for the heirs.

    A booking is inherited whole, by the heir of its `home`: the resource with which it starts.
    """
    if not config.predecessors:
        return past, observed
    firsts = first_departures(observed, config)
    by_home = past.withColumns(
        {"leg": F.col("resource"), "departure": F.date_from_unix_date("first")}
    ).withColumn("resource", F.col("home"))
    heir, leg = F.col("resource"), F.col("leg")
    copies = inherited(by_home, config, firsts).withColumns(
        {
            "booking": F.xxhash64("booking", heir),
            "resource": F.when(leg == F.col("home"), heir).otherwise(leg),
            "home": heir,
        }
    )
    return (
        past.unionByName(copies.select(past.columns)),
        observed.unionByName(inherited(observed, config, firsts)),
    )


def under_running_names(expected: DataFrame, departures: DataFrame, config: Config) -> DataFrame:
    """Move each expected leg whose resource does not depart that day to an heir that does."""
    if not config.predecessors:
        return expected
    pairs = [
        {"heir": heir, "resource": old}
        for heir in config.predecessors
        for old in ancestors(config.predecessors, heir)
    ]
    lines = F.broadcast(expected.sparkSession.createDataFrame(pa.Table.from_pylist(pairs)))
    keys = ["resource", "day"]
    running = as_new_columns(departures.select(keys))
    stand_ins = departures.select(F.col("resource").alias("heir"), "day").join(
        lines, "heir", "inner"
    )
    stand_ins = (
        stand_ins.join(running, keys, "left_anti").groupBy(keys).agg(F.min("heir").alias("heir"))
    )
    moved = expected.join(as_new_columns(stand_ins), keys, "left")
    return moved.withColumn("resource", F.coalesce("heir", "resource")).drop("heir")
