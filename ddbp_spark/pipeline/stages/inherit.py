"""Gives a renamed resource the past of its predecessors. Nothing of this is stored."""

import datetime as dt

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.config.predecessors import ancestors, first_names
from ddbp_spark.pipeline.sources.columns import KEYS
from ddbp_spark.pipeline.stages.leave_out import is_for_training

_HANDOVERS = pa.schema({"resource": pa.string(), "heir": pa.string(), "before": pa.date32()})


def with_inherited(rows: DataFrame, config: Config) -> DataFrame:
    """Rows of `observations` or `book`, and copies of the old names' under the new ones."""
    if not config.predecessors:
        return rows
    return rows.unionByName(inherited(rows, config, first_departures(rows, config)))


def first_departures(rows: DataFrame, config: Config) -> dict[str, dt.date]:
    """The first date to train on, for each name in `predecessors` that has one."""
    named = F.col("resource").isin([*first_names(config.predecessors)])
    own = rows.where(is_for_training(config) & named)
    return dict(own.groupBy("resource").agg(F.min("departure")).collect())


def inherited(rows: DataFrame, config: Config, firsts: dict[str, dt.date]) -> DataFrame:
    """The copies alone. Each name's rows count until a later name's first departure."""
    handovers = []
    for heir in config.predecessors:
        before = firsts.get(heir, config.as_of)
        for old in ancestors(config.predecessors, heir):
            handovers.append({"resource": old, "heir": heir, "before": before})
            before = min(before, firsts.get(old, before))
    table = rows.sparkSession.createDataFrame(pa.Table.from_pylist(handovers, _HANDOVERS))
    copies = rows.where(is_for_training(config)).join(F.broadcast(table), "resource", "inner")
    copies = copies.where(F.col("departure") < F.col("before"))
    # `exclude` applies under both names.
    renamed = copies.withColumn("resource", F.col("heir")).where(is_for_training(config))
    return renamed.select(rows.columns)


def with_inherited_log(log: DataFrame, config: Config) -> DataFrame:
    """A log of bid prices, in which an old name's also hold for the bookings that were moved to
    the new one. On each departure they count until a later name's first row."""
    if not config.predecessors:
        return log
    names = [
        {"resource": name, "heir": heir, "age": age}
        for heir in config.predecessors
        for age, name in enumerate([heir, *ancestors(config.predecessors, heir)])
    ]
    table = log.sparkSession.createDataFrame(pa.Table.from_pylist(names))
    rows = log.join(F.broadcast(table), "resource", "inner").withColumn("resource", F.col("heir"))
    later_names = Window.partitionBy(KEYS).orderBy("age")
    later_names = later_names.rangeBetween(Window.unboundedPreceding, -1)
    rows = rows.withColumn("handover", F.coalesce(F.max("lead_time").over(later_names), F.lit(-1)))
    copies = rows.where((F.col("age") > 0) & (F.col("lead_time") > F.col("handover")))
    return log.unionByName(copies.select(log.columns))


def with_unlisted_heirs(departures: DataFrame, config: Config) -> DataFrame:
    """Rows of `departures`, and for each heir that has none, those of its latest predecessor.

    The copies have only a capacity and covariates to give: nothing is sold on them.
    """
    if not config.predecessors:
        return departures
    named = departures.where(F.col("resource").isin([*first_names(config.predecessors)]))
    listed = {row.resource for row in named.select("resource").distinct().collect()}
    handovers = [
        {"resource": old, "heir": heir, "before": config.as_of}
        for heir in config.predecessors.keys() - listed
        for old in [name for name in ancestors(config.predecessors, heir) if name in listed][:1]
    ]
    if not handovers:
        return departures
    table = departures.sparkSession.createDataFrame(pa.Table.from_pylist(handovers, _HANDOVERS))
    copies = departures.join(F.broadcast(table), "resource", "inner")
    copies = copies.where(F.col("departure") < F.col("before"))
    # A capacity that is set by name is not passed on: the heir's own history would lack it.
    by_name = [n for n in ("capacity", "volume_capacity") if isinstance(getattr(config, n), dict)]
    own = {"resource": F.col("heir")} | dict.fromkeys(by_name, F.lit(None).cast("double"))
    return departures.unionByName(copies.withColumns(own).select(departures.columns))
