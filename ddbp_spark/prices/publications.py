"""Which publications stand, as the notes on the commits of the bid_prices table tell it.

Each resource has a stack of them. A publication goes on the stack of every resource that it
covers, and a rollback takes it off again. A retry that repeats its earlier attempt's publication
is part of that one, so that one rollback undoes both.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ddbp_spark.registry.version import Label

OTHERS = None  # stands for the resources that no commit names
MOST_COMMITS = 1000  # that are searched


@dataclass(frozen=True, order=True)
class Publication:
    version: int  # of the table
    model: Label | None  # None where Delta dropped the note, as on a table's first commit
    names_its_resources: bool  # the first release's notes do not, and are taken to cover all
    as_of: str | None = field(compare=False)


Stacks = dict[str | None, list[Publication]]  # by resource, oldest first


def stacks_of(newest_first: Sequence[Mapping[str, Any]], also: list[str] | None = None) -> Stacks:
    """The stacks of OTHERS, of each resource that a commit names, and of those in `also`."""
    commits = newest_first[::-1]
    notes = [_note(commit) for commit in commits]
    named = {name for note in notes for key in ("only", "held") for name in note.get(key) or ()}
    stacks: Stacks = {name: [] for name in (OTHERS, *named, *(also or ()))}
    for commit, note in zip(commits, notes, strict=True):
        only = note.get("only")
        covered = (stacks.keys() if only is None else set(only)) - set(note.get("held", ()))
        for stack in (stacks[name] for name in covered):
            if commit["operation"] == "RESTORE":  # by hand, or the first release's rollback
                if (restored := _restored_version(commit)) is not None:
                    stack[:] = [each for each in stack if each.version <= restored]
            elif "rollback" in note:
                stack[:] = [each for each in stack if each.version < note["rollback"]]
            elif "run_id" in note or commit["operation"].startswith("CREATE"):
                model = Label(note["model_version"], note["run_id"]) if note else None
                new = Publication(commit["version"], model, "only" in note, note.get("as_of"))
                repeats = stack and (stack[-1].model, stack[-1].as_of) == (new.model, new.as_of)
                if not (repeats and note.get("retry")):
                    stack.append(new)
    return stacks


def is_traceable(commit: Mapping[str, Any]) -> bool:
    """False for a RESTORE to a time. Delta does not record which earlier commits then stand."""
    return commit["operation"] != "RESTORE" or _restored_version(commit) is not None


def _restored_version(commit: Mapping[str, Any]) -> int | None:
    version = str(commit["operationParameters"].get("version"))
    return int(version) if version.isdigit() else None


def _note(commit: Mapping[str, Any]) -> dict[str, Any]:
    """Empty for a commit of someone else's."""
    try:
        note = json.loads(commit.get("userMetadata") or "{}")
    except ValueError:
        return {}
    if not isinstance(note, dict):
        return {}
    is_ours = note.keys() >= {"model_version", "run_id"} or isinstance(note.get("rollback"), int)
    return note if is_ours else {}
