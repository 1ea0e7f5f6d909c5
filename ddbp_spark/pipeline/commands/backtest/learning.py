"""What the policies learn from the departures that have left."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.backtest.fixed_overbooking import best_shares, try_shares
from ddbp_spark.backtest.market import Market
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.commands.backtest.groups import Networks, ReplayGroups
from ddbp_spark.pipeline.commands.backtest.legs import spans_of
from ddbp_spark.pipeline.commands.backtest.scores import SUMS, with_revenue
from ddbp_spark.pipeline.runtime.columns import day_number
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import in_scope
from ddbp_spark.pipeline.stages.book import book_of
from ddbp_spark.pipeline.stages.inherit import with_inherited
from ddbp_spark.pipeline.stages.observe import observe
from ddbp_spark.pipeline.steps.allowing import Note, learn_allowance
from ddbp_spark.pipeline.steps.demand import PastDemand
from ddbp_spark.pipeline.steps.fitting import fit_model, pool_observations
from ddbp_spark.pipeline.steps.history import History

_TRIED = "resource string, share double, " + ", ".join(f"{name} double" for name in SUMS)


def train(
    history: History,
    demand: PastDemand,
    plan: ChangePlan,
    last_model: Estimator | None,
    cache: Cache,
    note: Note,
) -> Estimator:
    """The model that the job would train at the plan's `as_of`, with nothing on hand yet."""
    config = plan.config
    departures = plan.observations(
        demand.departures, demand.work, demand.recipe, Scope(), cache
    ).departures
    observations = observe(demand.on(demand.work), departures, demand.recipe, demand.work)
    pooled = pool_observations(with_inherited(cache.keep(observations), config), plan, cache)
    fit = fit_model(pooled, config, last_model)
    for text in fit.notes:
        note(text)
    model = fit.estimator
    if not config.allows_for_cancellations:
        return model
    book = book_of(in_scope(history.bookings.all_legs(), config), history.departures, config)
    return replace(model, allowance=learn_allowance(cache.keep(book), config, note))


def tune_fixed_shares(
    past: DataFrame,
    observed: DataFrame,
    networks: Networks,
    allowance: Allowance,
    lines: Mapping[str, Sequence[str]],
) -> dict[str, float]:
    """The share of capacity by which overbooking would have earned the most from the `past` legs
    on the `observed` departures.

    `lines` has each resource to tune, with all its names. One with no history gets no share.
    """
    assert allowance.overbooking is not None
    per_day, max_share = allowance.per_day, allowance.overbooking["max_share"]

    def try_group(legs: pd.DataFrame, departures: pd.DataFrame) -> pd.DataFrame:
        return try_shares(Market.of(legs, departures, per_day), max_share)

    departures = observed.select(
        "resource", day_number().alias("day"), F.lit(UNITS).alias("dimension"), "capacity"
    )
    tried = ReplayGroups(networks, spans_of(past)).apply(try_group, past, departures, _TRIED)
    sums = tried.groupBy("resource", "share").agg(*(F.sum(name).alias(name) for name in SUMS))
    by_name = sums.toArrow().to_pandas().rename(columns={"resource": "name"})
    names = pd.Series(lines, name="name").rename_axis("resource").explode().reset_index()
    totals = names.merge(by_name).groupby(["resource", "share"], as_index=False)[SUMS].sum()
    return best_shares(with_revenue(totals, allowance))
