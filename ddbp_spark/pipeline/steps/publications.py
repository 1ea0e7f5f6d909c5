"""Which publications stand, as the notes on the commits of the bid_prices table tell it.

Each resource has a stack of them. A publication goes on the stack of every resource that it
covers, and a rollback takes it off again.
"""

import datetime as dt
import json
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Row

from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables
from ddbp_spark.registry.version import Version

OTHERS = None  # stands for the resources that no commit names
_MOST_COMMITS = 1000


@dataclass(frozen=True, order=True)
class Publication:
    version: int  # of the table
    model_version: str | None  # None where Delta dropped the note, as on a table's first commit
    names_its_resources: bool  # the first release's notes do not, and are taken to cover all


Stacks = dict[str | None, list[Publication]]  # by resource, oldest first


def publication_note(version: Version, as_of: dt.date, scope: Scope) -> dict[str, Any]:
    labels = {"model_version": version.number, "run_id": version.run_id, "as_of": str(as_of)}
    return labels | _scope_note(scope)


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
                stack.append(Publication(commit.version, note.get("model_version"), "only" in note))
    return stacks


def model_of(publication: Publication, tables: Tables) -> str:
    """The model version that a publication is of."""
    if publication.model_version is not None:
        return publication.model_version
    rows = tables.read(BID_PRICES, publication.version)  # the first ones, so all of one model
    return rows.select("model_version").take(1)[0][0]


def _scope_note(scope: Scope) -> dict[str, Any]:
    return {"only": scope.only, "held": sorted(scope.held)}


def _note(commit: Row) -> dict[str, Any]:
    """Empty for a commit of someone else's."""
    try:
        note = json.loads(commit.userMetadata or "{}")
    except ValueError:
        return {}
    return note if isinstance(note, dict) and note.keys() & {"run_id", "rollback"} else {}
