"""Writes the notes on the commits of the bid_prices table, and tells which models are live."""

import datetime as dt
from typing import Any

import pandas as pd
from pyspark.sql import functions as F

from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables
from ddbp_spark.prices.publications import MOST_COMMITS, Publication, Stacks, stacks_of
from ddbp_spark.registry.version import Label, Version

LABEL = ["model_version", "run_id"]  # the columns of bid_prices that make a `Label`


def publication_note(
    version: Version, as_of: dt.date, scope: Scope, is_retry: bool = False
) -> dict[str, Any]:
    labels = {"model_version": version.number, "run_id": version.run_id, "as_of": str(as_of)}
    return labels | _scope_note(scope) | ({"retry": True} if is_retry else {})


def rollback_note(undone: Publication, scope: Scope) -> dict[str, Any]:
    return {"rollback": undone.version} | _scope_note(scope)


def standing_publications(tables: Tables, also: list[str] | None = None) -> Stacks:
    """As `stacks_of` gives them."""
    commits = tables.commits(BID_PRICES, MOST_COMMITS) if tables.exists(BID_PRICES) else []
    return stacks_of([commit.asDict() for commit in commits], also)


def model_of(publication: Publication, tables: Tables) -> Label:
    """The model version that a publication is of."""
    if publication.model is not None:
        return publication.model
    rows = tables.read(BID_PRICES, publication.version)  # the first ones, so all of one model
    return Label(*rows.select(*LABEL).take(1)[0])


def live_labels(tables: Tables) -> pd.DataFrame:
    """By resource: the LABEL of its live prices, and whether it was a `new_resource`."""
    if not tables.exists(BID_PRICES):
        return pd.DataFrame(columns=[*LABEL, "new_resource"])
    totals = F.max(F.struct(*LABEL)).alias("label"), F.max("new_resource").alias("new_resource")
    found = tables.read(BID_PRICES).groupBy("resource").agg(*totals)
    labels = found.select("resource", "label.*", "new_resource").toArrow()
    return labels.to_pandas().set_index("resource")


def latest_live_model(tables: Tables, labels: pd.DataFrame) -> Label | None:
    """Of the models in `live_labels`, the one that was published last. None with no prices."""
    live = {Label(*each) for each in labels[LABEL].drop_duplicates().to_numpy()}
    if len(live) > 1:
        standing = {each for stack in standing_publications(tables).values() for each in stack}
        for each in sorted(standing, reverse=True):
            if each.model in live:
                return each.model
    return max(live, key=lambda label: (int(label.number), label.run_id), default=None)


def _scope_note(scope: Scope) -> dict[str, Any]:
    return {"only": scope.only, "held": sorted(scope.held)}
