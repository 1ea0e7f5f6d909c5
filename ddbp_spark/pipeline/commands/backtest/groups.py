"""Cuts a replay into groups that no booking links."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

_LEGS_PER_GROUP = 20_000
_MOST_NETWORKS = 1_000_000  # so that a period and a network make one number


class ReplayGroups:
    """Resources and dates that no booking links are replayed apart, and in parallel.

    A network is the resources that bookings link, directly or through others. A period is a run
    of days that no booking leaves. A group is one network in one period.

    `spans` has, for each `first` day of the replayed bookings, the `last` day that they reach,
    and their number of `legs`.
    """

    def __init__(self, legs: DataFrame, spans: pd.DataFrame) -> None:
        resources, network_of_resource = _networks(legs)
        network_count = len(np.unique(network_of_resource))
        period_starts = _period_starts(spans, _LEGS_PER_GROUP * network_count)
        days = np.arange(period_starts[0], spans["last"].max() + 1)
        period_of_day = np.searchsorted(period_starts, days, side="right")

        self.count = network_count * len(period_starts)
        spark = legs.sparkSession
        networks = pa.table({"resource": resources, "network": network_of_resource})
        self._networks = spark.createDataFrame(networks)
        self._periods = spark.createDataFrame(pa.table({"on": days, "period": period_of_day}))

    def label(self, frame: DataFrame, day: str, name: str) -> DataFrame:
        """Add the column `name`: the group of each row's resource, on the day in its column `day`.

        Rows that are in no group are dropped.
        """
        joined = frame.join(F.broadcast(self._networks), "resource", "inner")
        joined = joined.join(F.broadcast(self._periods), F.col(day) == F.col("on"), "inner")
        group = F.col("period") * _MOST_NETWORKS + F.col("network")
        return joined.withColumn(name, group).drop("on", "period", "network")


def _networks(legs: DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The names of the resources, and the number of each one's network."""
    # Linking each resource of a booking to one of them, its hub, connects them all.
    hub = F.min("resource").over(Window.partitionBy("booking")).alias("hub")
    links = legs.select("resource", hub).distinct().toArrow().to_pandas()
    nodes, resources = pd.factorize(links.to_numpy().ravel(), sort=True)
    resource_node, hub_node = nodes.reshape(links.shape).T
    shape = (len(resources), len(resources))
    graph = coo_array((np.ones(len(links)), (resource_node, hub_node)), shape)
    _, network_of_resource = connected_components(graph, directed=False)
    return resources, network_of_resource


def _period_starts(spans: pd.DataFrame, legs_per_period: int) -> np.ndarray:
    """The first day of each period, rising, for periods of about `legs_per_period` legs."""
    spans = spans.sort_values("first")
    # A period starts only on a day that no earlier booking reaches.
    reached_before = spans["last"].cummax().shift(fill_value=-(10**9))
    can_start = spans["first"] > reached_before
    # Of those days, the first is taken each time the legs so far have filled another period.
    periods_filled = spans["legs"].cumsum() // legs_per_period
    candidates = spans.assign(periods_filled=periods_filled)[can_start]
    return candidates.drop_duplicates("periods_filled")["first"].to_numpy()
