"""The demand that the LP and EMSR-b expect on the replayed dates."""

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.backtest.forecast import Outlook, forecast
from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.commands.backtest.renames import under_running_names, with_inherited_past
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number
from ddbp_spark.pipeline.runtime.session import cores
from ddbp_spark.pipeline.sources.columns import KEYS

# The other columns stay: beside nulls, the replayed legs' whole numbers would arrive as floats.
_NOT_FORECAST = ("last", "cancel_lead", "segment")


def expected_demand(
    known: DataFrame, observed: DataFrame, departures: DataFrame, outlook: Outlook, config: Config
) -> DataFrame:
    """The legs of `forecast` for every resource, with the day that they were `learnt_on`.

    `known` are the legs with their spans, as they stood that night. `observed` are the departures
    that the model learns from, and `departures` those of the replay.
    """
    past = known.where((F.col("first") < outlook.today) & F.col("cancel_lead").isNull())
    past = past.drop(*_NOT_FORECAST)
    columns = ", ".join(f"{name} {kind}" for name, kind in past.dtypes)
    start = F.min(F.struct("day", "resource")).over(Window.partitionBy("booking"))
    past = past.withColumn("home", start["resource"])
    past, observed = with_inherited_past(past, observed.select(KEYS), config)
    ahead = departures.where(F.col("day") >= outlook.today).select("resource", "day")
    days = observed.select("resource", day_number()).union(ahead).toDF("of_home", "on")

    def of_resource(legs: pd.DataFrame, own_days: pd.DataFrame) -> pd.DataFrame:
        day = np.unique(own_days["on"])
        history, targets = day[day < outlook.today], day[day >= outlook.today]
        if legs.empty or not len(history) or not len(targets):
            return pd.DataFrame()
        return forecast(legs.drop(columns="home"), history, targets, outlook)

    partitions = 2 * cores(known.sparkSession)
    homes = past.repartition(partitions, "home").groupBy("home")
    paired = homes.cogroup(
        as_new_columns(days).repartition(partitions, "of_home").groupBy("of_home")
    )
    expected = paired.applyInPandas(of_resource, f"{columns}, whole_fare double, demand double")
    return under_running_names(expected, departures, config).withColumn(
        "learnt_on", F.lit(outlook.today)
    )
