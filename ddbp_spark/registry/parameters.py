"""A config as a run records it: without its secrets, and as flat parameters."""

import json
import re
import zlib
from collections.abc import Iterator
from typing import Any

from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import redact

_LONGEST_PARAMETER = 500
_SECRET_KEY = re.compile(r"password|secret|token|credential|\.key|keyid", re.I)
_PLAIN_KEY = re.compile(r"[\w -]{1,60}", re.ASCII)  # MLflow takes these in a parameter's name
# These are keyed by resources, of which there may be thousands, with any names.
_BY_RESOURCE = ("capacity", "volume_capacity", "alpha_by_resource", "denied_cost", "predecessors")
_KEPT_WHOLE = (*_BY_RESOURCE, "conf", "alpha")


def as_parameters(config: Job) -> dict[str, str]:
    """The config as a run's parameters hold it."""
    settings = without_secrets(config.model_dump(mode="json"))
    return {name: as_parameter(value) for name, value in flattened(settings)}


def as_parameter(value: object) -> str:
    return redact(str(value))[:_LONGEST_PARAMETER]


def without_secrets(value: Any, name: str = "") -> Any:
    """A copy of JSON data that hides the values of secret keys and the credentials in URIs."""
    if name in _BY_RESOURCE:
        return value
    if isinstance(value, dict):
        return {
            key: "***" if _SECRET_KEY.search(key) else without_secrets(each, key)
            for key, each in value.items()
        }
    if isinstance(value, list):
        return [without_secrets(each) for each in value]
    return redact(value) if isinstance(value, str) else value


def flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each setting that has a value, under its dotted name. Lists and mappings become JSON."""
    for key, value in settings.items():
        if key == "alpha_by_resource" and not value:  # as in the first release's runs
            continue
        if isinstance(value, list):
            yield prefix + key, json.dumps(value)
        elif not isinstance(value, dict):
            if value is not None:
                yield prefix + key, value
        elif key in _KEPT_WHOLE or not all(map(_PLAIN_KEY.fullmatch, value)):
            yield prefix + key, _shortened(json.dumps(value))
        else:
            yield from flattened(value, f"{prefix}{key}.")


def _shortened(text: str) -> str:
    """A long text ends in a checksum, so that the guards see a change in the part that is cut."""
    if len(text) <= _LONGEST_PARAMETER:
        return text
    ending = f"... {zlib.crc32(text.encode()):08x}"
    return text[: _LONGEST_PARAMETER - len(ending)] + ending
