"""Puts tonight's prices beside the live ones, and has `guards.prices` judge them."""

import pandas as pd
from pyspark.sql import functions as F

from ddbp_spark.errors import ConfigError, DataError, a_few
from ddbp_spark.guards.prices import check_prices, is_same_method
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, DEPARTURES
from ddbp_spark.pipeline.stages.levels import LEVEL_KEYS, price_levels
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.pricing import Priced, price_future
from ddbp_spark.registry.parameters import as_parameters
from ddbp_spark.registry.version import Version


def guard_prices(job: Context, priced: Priced, version: Version | None = None) -> None:
    """Hold the resources whose prices would move too far, and note how far each would.

    `version` is the model behind `priced`, unless that was trained with tonight's config.
    """
    if job.tables.exists(BID_PRICES):
        _compare(job, priced, version)
    job.result.published = sum(n for name, n in priced.departures.items() if job.scope.covers(name))


def guard_unpublished_model(job: Context, model: Estimator) -> None:
    """Judge the prices that a model would give. The registry serves it before it is published."""
    if not job.tables.exists(BID_PRICES):
        return
    try:
        priced = price_future(job, model, job.tables.read(DEPARTURES))
    except (ConfigError, DataError) as error:
        job.result.notes.append(f"The model's prices are left for `publish` to judge: {error}")
    else:
        _compare(job, priced, None)


def _compare(job: Context, priced: Priced, version: Version | None) -> None:
    levels = _levels(job, priced)
    if off_sale := sorted(set(levels.index) - priced.departures.keys()):
        job.result.notes.append(f"{a_few(off_sale)}: no future departure is left, so off sale.")
    levels = levels[levels["departures"] > 0]
    if levels.empty:
        job.result.notes.append("No live price is comparable, so tonight's were not judged.")
        return

    registry = job.registry
    tonight = registry.parameters_of(version.number) if version else as_parameters(job.config)
    same = {
        number: is_same_method(registry.parameters_of(number), tonight)
        for number in set(levels["model_version"])
    }
    levels = levels.assign(
        same_method=levels["model_version"].map(same), fare=_fares(priced.model, levels.index)
    )
    young = {*priced.model.young_resources, *levels.index[levels["new_resource"]]}
    job.holds.add(check_prices(levels, young, job.config.guards.price_change), priced.departures)
    moved = levels[levels["live"] > 0]
    job.result.moves = (moved["now"] / moved["live"] - 1).to_dict()


def _levels(job: Context, priced: Priced) -> pd.DataFrame:
    """For each resource that is on sale now, its levels summed over the comparable departures."""
    as_of = job.config.as_of
    live = price_levels(job.scope.inside(job.tables.read(BID_PRICES)), as_of)
    unlabelled = priced.rows.withColumn("model_version", F.lit(""))
    tonight = price_levels(unlabelled, as_of).select(*LEVEL_KEYS, F.col("level").alias("now"))
    both = live.join(tonight, LEVEL_KEYS, "left")
    is_comparable = F.col("level").isNotNull() & F.col("now").isNotNull()
    by_resource = both.groupBy("resource").agg(
        F.sum(F.when(is_comparable, F.col("level"))).alias("live"),
        F.sum(F.when(is_comparable, F.col("now"))).alias("now"),
        F.count_distinct(F.when(is_comparable, F.col("departure"))).alias("departures"),
        F.max("model_version").alias("model_version"),
        F.max("new_resource").alias("new_resource"),
    )
    return by_resource.toArrow().to_pandas().set_index("resource").sort_index()


def _fares(model: Estimator, resources: pd.Index) -> pd.Series:
    """Each resource's fare level. For cargo it is the lower of its two rates."""
    names = [resource for resource, _ in model.scaling.series]
    return pd.Series(model.scaling.fare_level).groupby(names).min().reindex(resources).fillna(0)
