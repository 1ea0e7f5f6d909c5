"""Open questions: the keys that `ddbp init` could not settle, and left as `???`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

OPEN = "???"
_SECTIONS = ("bookings", "capacity", "volume_capacity", "as_of")


def open_questions(values: Mapping[str, Any], text: str) -> dict[str, str]:
    """Each open key, and its question: the comment beside it in the config's `text`."""
    keys = [key for name in _SECTIONS for key in _open_keys(values.get(name), (name,))]
    return {".".join(key): _question(key, text) for key in keys}


def _open_keys(value: Any, key: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _open_keys(inner, (*key, str(name)))
    elif isinstance(value, str) and value.strip() == OPEN:
        yield key


def _question(key: tuple[str, ...], text: str) -> str:
    indent = "[ \t]+" if key[1:] else ""  # capacity is both a key and a column
    line = rf"^{indent}{re.escape(key[-1])}:[ \t]*{re.escape(OPEN)}[ \t]+#[ \t]*(\S.*)"
    found = re.search(line, text, re.M)
    return found[1].strip() if found else "give it a value."
