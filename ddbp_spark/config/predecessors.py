"""The setting for renamed resources: each new name, and the old one whose history it inherits."""

import json
from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator

from ddbp_spark.config.section import Text


def ancestors(predecessors: Mapping[str, str], heir: str) -> list[str]:
    """The earlier names of a resource, the latest first. Raises ValueError on a circle."""
    line = [heir]
    while (old := predecessors.get(line[-1])) is not None:
        if old in line:
            circle = " from ".join([*line[line.index(old) :], old])
            raise ValueError(
                f"{old} would inherit from itself ({circle}). Write each entry as new name: old "
                "name, and remove the one that closes the circle"
            )
        line.append(old)
    return line[1:]


def first_names(predecessors: Mapping[str, str]) -> dict[str, str]:
    """For each name in the setting, old or new, the one with which its line began."""
    names = sorted({*predecessors, *predecessors.values()})
    return {name: [name, *ancestors(predecessors, name)][-1] for name in names}


def may_hold(recorded: str, new: str, old: str) -> bool:
    """Whether the setting, as a run recorded it, had that entry. A long one is cut short there, and
    may then have had any."""
    try:
        return bool(json.loads(recorded).get(new) == old)
    except ValueError:
        return True


def _without_circles(predecessors: dict[str, str]) -> dict[str, str]:
    first_names(predecessors)
    return dict(sorted(predecessors.items()))


Predecessors = Annotated[dict[Text, Text], AfterValidator(_without_circles)]
