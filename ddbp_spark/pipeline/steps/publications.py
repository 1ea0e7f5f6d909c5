"""Which publications stand, as the notes on the commits of the bid_prices table tell it.

Each resource has a stack of them. A publication goes on the stack of every resource that it
covers, and a rollback takes it off again. A retry that repeats its earlier attempt's publication
is part of that one, so that one rollback undoes both.
"""

import datetime as dt
import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pyspark.sql import Row
from pyspark.sql import functions as F

from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables
from ddbp_spark.registry.version import Label, Version

OTHERS = None  # stands for the resources that no commit names
LABEL = ["model_version", "run_id"]  # the columns of bid_prices that make a `Label`
_MOST_COMMITS = 1000


@dataclass(frozen=True, order=True)
class Publication:
    version: int  # of the table
    model: Label | None  # None where Delta dropped the note, as on a table's first commit
    names_its_resources: bool  # the first release's notes do not, and are taken to cover all
    as_of: str | None = field(compare=False)


Stacks = dict[str | None, list[Publication]]  # by resource, oldest first


def publication_note(
    version: Version, as_of: dt.date, scope: Scope, is_retry: bool = False
) -> dict[str, Any]:
    labels = {"model_version": version.number, "run_id": version.run_id, "as_of": str(as_of)}
    return labels | _scope_note(scope) | ({"retry": True} if is_retry else {})


def rollback_note(undone: Publication, scope: Scope) -> dict[str, Any]:
    return {"rollback": undone.version} | _scope_note(scope)


def standing_publications(tables: Tables, also: list[str] | None = None) -> Stacks:
    """The stacks of OTHERS, of each resource that a commit names, and of those in `also`."""
    commits = tables.commits(BID_PRICES, _MOST_COMMITS)[::-1] if tables.exists(BID_PRICES) else []
    notes = [_note(commit) for commit in commits]
    named = {name for note in notes for key in ("only", "held") for name in note.get(key) or ()}
    stacks: Stacks = {name: [] for name in (OTHERS, *named, *(also or ()))}
    for commit, note in zip(commits, notes, strict=True):
        only = note.get("only")
        covered = (stacks.keys() if only is None else set(only)) - set(note.get("held", ()))
        for stack in (stacks[name] for name in covered):
            if commit.operation == "RESTORE":  # by hand, or the first release's rollback
                restored = int(commit.operationParameters.get("version") or commit.version)
                stack[:] = [each for each in stack if each.version <= restored]
            elif "rollback" in note:
                stack[:] = [each for each in stack if each.version < note["rollback"]]
            elif "run_id" in note or commit.operation.startswith("CREATE"):
                model = Label(note["model_version"], note["run_id"]) if note else None
                new = Publication(commit.version, model, "only" in note, note.get("as_of"))
                repeats = stack and (stack[-1].model, stack[-1].as_of) == (new.model, new.as_of)
                if not (repeats and note.get("retry")):
                    stack.append(new)
    return stacks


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


def _note(commit: Row) -> dict[str, Any]:
    """Empty for a commit of someone else's."""
    try:
        note = json.loads(commit.userMetadata or "{}")
    except ValueError:
        return {}
    return note if isinstance(note, dict) and note.keys() & {"run_id", "rollback"} else {}
