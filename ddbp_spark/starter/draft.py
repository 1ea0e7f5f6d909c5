"""A config in the making: each key's value and its reason, or the question that is open."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ddbp_spark.config.questions import OPEN
from ddbp_spark.config.sources import BookingColumns

COLUMNS = "bookings.columns."
# The order in which the keys are written. Any other follows those of its section.
_ORDER = [
    *("bookings.source", "bookings.sheet", "bookings.date_format", "bookings.decimal"),
    *(
        f"{COLUMNS}{field}"
        for field in ("resource", "departure", "check_out", "nights", *BookingColumns.model_fields)
    ),
    *("bookings.price_per", "bookings.where", "bookings.refunds"),
    *("capacity", "volume_capacity", "as_of"),
]
_YAML_WORDS = ("null", "true", "false", "yes", "no", "on", "off")


@dataclass(frozen=True)
class Entry:
    value: Any  # OPEN for a question
    comment: str


class Draft:
    """Entries by dotted key. Those that the user has `given` are never replaced."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = dict(_flat(given))
        self.entries = {key: Entry(value, "as given") for key, value in self.given.items()}

    def put(self, key: str, value: Any, why: str) -> None:
        if not any(f"{each}.".startswith(f"{key}.") for each in self.given):
            self.entries[key] = Entry(value, why)

    def ask(self, key: str, question: str) -> None:
        self.put(key, OPEN, question)

    def get(self, key: str) -> Any:
        return self.entries[key].value if key in self.entries else None

    @property
    def open_keys(self) -> list[str]:
        return [key for key in self._ordered() if self.get(key) == OPEN]

    def settings(self, answers: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The config as a mapping, without the open keys that have no `answers`."""
        known = {key: self.get(key) for key in self.entries if self.get(key) != OPEN}
        return _nested(known | dict(answers or {}))

    def yaml(self) -> str:
        return "\n".join(_lines(_nested({key: self.entries[key] for key in self._ordered()}), ""))

    def summary(self) -> str:
        """What was mapped, and what is open."""
        mapped, questions = ["Mapped:"], ["Open questions:"]
        for key in self._ordered():
            entry = self.entries[key]
            if entry.value == OPEN:
                questions.append(f"  {key}: {one_line(entry.comment)}")
            elif key not in ("output", "bookings.source"):
                value = _text(entry.value)
                value = value if len(value) <= 200 else f"{value[:200]} ..."
                mapped.append(f"  {key.removeprefix(COLUMNS)}: {value}")
        return "\n".join(line for part in (mapped, questions) if part[1:] for line in part)

    def _ordered(self) -> list[str]:
        return sorted(self.entries, key=lambda k: _ORDER.index(k) if k in _ORDER else len(_ORDER))


def one_line(text: str) -> str:
    """Text for a comment, which no line break in a user's name may end."""
    return "".join(each if each.isprintable() else " " for each in text)


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """By dotted key. Only `bookings` is taken apart, since the keys of a map may have dots."""
    for name, value in values.items():
        if f"{prefix}{name}." in ("bookings.", COLUMNS) and isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *parents, last = key.split(".")
        section = nested
        for name in parents:
            section = section.setdefault(name, {})
        section[last] = value
    return nested


def _lines(section: Mapping[str, Any], indent: str) -> Iterator[str]:
    for name, entry in section.items():
        if not isinstance(entry, Entry):
            yield f"{indent}{name}:"
            yield from _lines(entry, f"{indent}  ")
        elif isinstance(entry.value, dict) and entry.value:
            yield f"{indent}{name}:  # {one_line(entry.comment)}"
            yield from (f"{indent}  {_quoted(k)}: {_text(v)}" for k, v in entry.value.items())
        else:
            yield f"{indent}{name}: {_text(entry.value)}  # {one_line(entry.comment)}"


def _text(value: Any) -> str:
    """A value as one line of YAML."""
    is_bare = isinstance(value, str) and re.fullmatch(r"[A-Za-z]\w*|\d{4}-\d\d-\d\d", value)
    if value == OPEN or (is_bare and value.lower() not in _YAML_WORDS):
        return str(value)
    return _quoted(value)


def _quoted(value: Any) -> str:
    """JSON is YAML, and quotes any text safely."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
