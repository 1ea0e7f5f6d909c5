"""Cuts a replay into groups that no booking links."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

_LEGS_PER_GROUP = 20_000


class ReplayGroups:
    """Resources and dates that no booking links are replayed apart, and in parallel."""

    def __init__(self, legs: DataFrame, spans: pd.DataFrame) -> None:
        spark = legs.sparkSession
        hub = F.min("resource").over(Window.partitionBy("booking")).alias("hub")
        links = legs.select("resource", hub).distinct().toArrow().to_pandas()
        code, names = pd.factorize(links.to_numpy().ravel(), sort=True)
        graph = coo_array((np.ones(len(links)), (code[::2], code[1::2])), (len(names), len(names)))
        networks, network = connected_components(graph, directed=False)

        spans = spans.sort_values("first")
        reached = spans["last"].cummax().shift(fill_value=-(10**9))
        # A period starts only on a date that no earlier booking reaches.
        block = (spans["legs"].cumsum() // (_LEGS_PER_GROUP * networks))[spans["first"] > reached]
        starts = spans["first"][block.drop_duplicates().index].to_numpy()
        days = np.arange(starts[0], spans["last"].max() + 1)
        periods = {"on": days, "period": np.searchsorted(starts, days, side="right")}
        self.count = networks * len(starts)
        self._networks = spark.createDataFrame(pa.table({"resource": names, "network": network}))
        self._periods = spark.createDataFrame(pa.table(periods))

    def label(self, frame: DataFrame, day: str, name: str) -> DataFrame:
        joined = frame.join(F.broadcast(self._networks), "resource", "inner")
        joined = joined.join(F.broadcast(self._periods), F.col(day) == F.col("on"), "inner")
        group = F.col("period") * 1_000_000 + F.col("network")
        return joined.withColumn(name, group).drop("on", "period", "network")
