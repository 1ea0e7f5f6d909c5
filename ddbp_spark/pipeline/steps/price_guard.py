"""Puts tonight's prices beside earlier ones, and has `guards.prices` judge them."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.errors import ConfigError, DataError, a_few
from ddbp_spark.guards import prices
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, DEPARTURES
from ddbp_spark.pipeline.stages.levels import LEVEL_KEYS, price_levels
from ddbp_spark.pipeline.stages.price import price
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.pricing import Priced, price_future
from ddbp_spark.pipeline.steps.publications import LABEL
from ddbp_spark.registry.parameters import as_parameters
from ddbp_spark.registry.version import Version


def guard_prices(job: Context, priced: Priced, version: Version | None = None) -> None:
    """Hold the resources whose prices would move too far, and note how far each would.

    `version` is the model behind `priced`, unless that was trained with tonight's config.
    """
    guards, parts, on_sale = job.config.guards, [], set()
    if job.tables.exists(BID_PRICES):
        live = job.scope.inside(job.tables.read(BID_PRICES))
        labels = _labels_in_scope(job)
        on_sale = set(labels.index)
        _guard_off_sale(job, on_sale, priced)
        levels = _against_live_prices(job, priced, live, labels)
        parts.append(levels.assign(basis=_bases(job, priced, version, labels.loc[levels.index])))
        job.result.moves = (levels["now"] / levels["earlier"] - 1)[levels["earlier"] > 0].to_dict()
    if priced.model.feedback and (first := priced.departures.keys() - on_sale):
        plain = replace(priced.model, feedback=None)
        parts.append(_against_model(job, priced, plain, first).assign(basis=prices.NEW_FEEDBACK))
    if parts := [each for each in parts if len(each)]:
        levels = pd.concat(parts)
        levels["fare"] = _fares(priced.model, levels.index)
        job.holds.add(prices.check_prices(levels, guards.price_change), priced.departures)


def guard_unpublished_model(job: Context, model: Estimator) -> None:
    """Judge the prices that a model would give. The registry serves it before it is published."""
    try:
        priced = price_future(job, model, job.tables.read(DEPARTURES))
    except (ConfigError, DataError) as error:
        job.result.notes.append(f"The model's prices are left for `publish` to judge: {error}")
    else:
        guard_prices(job, priced)


def _labels_in_scope(job: Context) -> pd.DataFrame:
    labels, scope = job.live_labels, job.scope
    if scope.only is not None:
        labels = labels[labels.index.isin(scope.only)]
    return labels[~labels.index.isin(scope.held)]


def _guard_off_sale(job: Context, on_sale: set[str], priced: Priced) -> None:
    if off_sale := sorted(on_sale - priced.departures.keys()):
        job.result.notes.append(f"{a_few(off_sale)}: no future departure is left, so off sale.")
        counted = on_sale - set(job.config.predecessors.values())  # an old name is meant to end
        share = job.config.guards.max_held_share
        job.holds.add(prices.check_off_sale(len(counted & {*off_sale}), len(counted), share))


def _against_live_prices(
    job: Context, priced: Priced, live: DataFrame, labels: pd.DataFrame
) -> pd.DataFrame:
    """After a long pause or hold, or at a new capacity, the live model stands in for its prices."""
    parts = [_summed_levels(job, live, priced.rows)]
    unmatched = labels[labels.index.isin([*priced.departures]) & ~labels.index.isin(parts[0].index)]
    for label, own in unmatched.groupby(LABEL):
        try:
            model = job.registry.version(*label).estimator
        except ConfigError:  # it was deleted, or is of another registry
            model = None
        if model is None or model.buckets.keys() != priced.model.buckets.keys():
            job.result.notes.append(f"{a_few([*own.index])}: no earlier prices to compare with.")
        else:
            parts.append(_against_model(job, priced, model, own.index))
    return pd.concat([each for each in parts if len(each)] or parts)


def _against_model(
    job: Context, priced: Priced, model: Estimator, resources: Collection[str]
) -> pd.DataFrame:
    future = Scope(only=sorted(resources)).inside(priced.future)
    plain = replace(model, allowance=None)  # levels are taken before it
    return _summed_levels(job, price(future, plain, job.config), priced.rows)


def _summed_levels(job: Context, earlier: DataFrame, tonight: DataFrame) -> pd.DataFrame:
    """By resource: the levels `earlier` and `now`, summed over the `departures` that have both."""
    then, now = (
        price_levels(rows, job.config.as_of).withColumnRenamed("level", name).dropna()
        for name, rows in (("earlier", earlier), ("now", tonight))
    )
    sums = then.join(now, LEVEL_KEYS, "inner").groupBy("resource")
    found = sums.agg(
        F.sum("earlier").alias("earlier"),
        F.sum("now").alias("now"),
        F.count_distinct("departure").alias("departures"),
    )
    return found.toArrow().to_pandas().set_index("resource").sort_index()


def _bases(
    job: Context, priced: Priced, version: Version | None, labels: pd.DataFrame
) -> list[str]:
    """How each resource of `labels` is to be judged."""
    registry, young = job.registry, set(priced.model.young_resources)
    tonight = registry.parameters_of(version.number) if version else as_parameters(job.config)
    models = labels[LABEL].drop_duplicates().to_numpy()
    parameters = {run_id: registry.parameters_of(number, run_id) for number, run_id in models}
    return [
        prices.basis_of(parameters[run_id], tonight, new_resource or resource in young)
        for resource, _, run_id, new_resource in labels.itertuples()
    ]


def _fares(model: Estimator, resources: pd.Index) -> pd.Series:
    """Each resource's fare level. For cargo it is the lower of its two rates."""
    names = pd.Index([resource for resource, _ in model.scaling.series])
    return pd.Series(model.scaling.fare_level).groupby(names).min().reindex(resources).fillna(0)
