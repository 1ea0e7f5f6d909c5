"""Cuts a replay into groups that no booking links."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.columns import as_new_columns
from ddbp_spark.pipeline.runtime.session import cores

_LEGS_PER_GROUP = 20_000
_MOST_NETWORKS = 1_000_000  # so that a period and a network make one number


class Networks:
    """A network is the resources that bookings or a rename link, directly or through others."""

    def __init__(self, legs: DataFrame, predecessors: Mapping[str, str]) -> None:
        # Linking each resource of a booking to one of them, its hub, connects them all.
        hub = F.min("resource").over(Window.partitionBy("booking")).alias("hub")
        links = collect_arrow(legs.select("resource", hub).distinct(), "resource").to_pandas()
        links = np.array([*links.to_numpy(), *predecessors.items()], object)
        nodes, resources = pd.factorize(links.ravel(), sort=True)
        resource_node, hub_node = nodes.reshape(links.shape).T
        shape = (len(resources), len(resources))
        graph = coo_array((np.ones(len(links)), (resource_node, hub_node)), shape)
        self.count, network = connected_components(graph, directed=False)
        by_resource = pa.table({"resource": resources, "network": network})
        self.by_resource = legs.sparkSession.createDataFrame(by_resource)


class ReplayGroups:
    """Resources and dates that no booking links are replayed apart, and in parallel.

    A period is a run of days that no booking leaves. A group is one network in one period.
    `spans` are those of the replayed legs, as `legs.spans_of` gives them.
    """

    def __init__(self, networks: Networks, spans: pd.DataFrame) -> None:
        period_starts = _period_starts(spans, _LEGS_PER_GROUP * networks.count)
        days = np.arange(period_starts[0], spans["last"].max() + 1)
        period_of_day = np.searchsorted(period_starts, days, side="right")

        spark = networks.by_resource.sparkSession
        self._partitions = min(networks.count * len(period_starts), 4 * cores(spark))
        self._networks = networks.by_resource
        self._periods = spark.createDataFrame(pa.table({"on": days, "period": period_of_day}))

    def apply(
        self,
        replay: Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame],
        legs: DataFrame,
        departures: DataFrame,
        schema: str,
    ) -> DataFrame:
        """The rows that `replay` gives for the legs and departures of each group that has both."""

        def of_group(own_legs: pd.DataFrame, own_departures: pd.DataFrame) -> pd.DataFrame:
            if own_legs.empty or own_departures.empty:
                return pd.DataFrame()
            return replay(own_legs, own_departures)

        legs = self._label(legs, "first", "group").repartition(self._partitions, "group")
        departures = as_new_columns(self._label(departures, "day", "of_group"))
        departures = departures.repartition(self._partitions, "of_group")
        paired = legs.groupBy("group").cogroup(departures.groupBy("of_group"))
        return paired.applyInPandas(of_group, schema)

    def _label(self, frame: DataFrame, day: str, name: str) -> DataFrame:
        """Add the column `name`: the group of each row's resource, on the day in its column `day`.

        Rows that are in no group are dropped.
        """
        joined = frame.join(F.broadcast(self._networks), "resource", "inner")
        joined = joined.join(F.broadcast(self._periods), F.col(day) == F.col("on"), "inner")
        group = F.col("period") * _MOST_NETWORKS + F.col("network")
        return joined.withColumn(name, group).drop("on", "period", "network")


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
