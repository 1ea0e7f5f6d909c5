"""Puts a validation error into words."""

import difflib
import re
import typing
from typing import Any

from pydantic import BaseModel


def explain(schema: type[BaseModel], values: Any, error: Any) -> tuple[str, str]:
    """A validation error as its key and a sentence."""
    path, section = [], schema
    for part in error["loc"]:
        inside = isinstance(values, dict) and part in values
        if inside or (isinstance(values, list) and isinstance(part, int)):
            values = values[part]
        elif error["type"] != "missing":
            continue  # the name of a union's branch
        path.append(str(part))
        if part in section.model_fields and part != error["loc"][-1]:
            section = _section_in(section.model_fields[part].annotation) or section
    if error["type"] == "extra_forbidden":
        known = list(section.model_fields)
        near = difflib.get_close_matches(path[-1], known, n=1)
        hint = f"Did you mean {near[0]}?" if near else f"Known keys: {', '.join(known)}."
        return ".".join(path), f"unknown key. {hint}"
    if error["type"] == "missing":
        return ".".join(path), "this key is required."
    text = re.sub(r"^Value error, |^Input | or instance of \w+", "", error["msg"])
    shown = "" if isinstance(values, dict | list) else f" (got {str(values)[:80]!r})"
    return ".".join(path), f"{text}{shown}."


def _section_in(annotation: Any) -> type[BaseModel] | None:
    """The section that a field holds, perhaps inside a union, a list or a map."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
