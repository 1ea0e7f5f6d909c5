"""A config as a run records it: without its secrets, and as flat parameters."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import redact

_LONGEST_PARAMETER = 500
_SECRET_KEY = re.compile(r"password|secret|token|credential|\.key|keyid", re.I)
# These are keyed by users' text, which MLflow may not take as a parameter's name.
_KEPT_WHOLE = ("capacity", "volume_capacity", "conf", "alpha", "denied_cost", "predecessors")


def as_parameters(config: Job) -> dict[str, str]:
    """The config as a run's parameters hold it."""
    settings = without_secrets(config.model_dump(mode="json"))
    return {name: as_parameter(value) for name, value in flattened(settings)}


def as_parameter(value: object) -> str:
    return redact(str(value))[:_LONGEST_PARAMETER]


def without_secrets(value: Any) -> Any:
    """A copy of JSON data that hides the values of secret keys and the credentials in URIs."""
    if isinstance(value, dict):
        return {
            key: "***" if _SECRET_KEY.search(key) else without_secrets(each)
            for key, each in value.items()
        }
    if isinstance(value, list):
        return [without_secrets(each) for each in value]
    return redact(value) if isinstance(value, str) else value


def flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each setting that has a value, under its dotted name. Lists and mappings become JSON."""
    for key, value in settings.items():
        if isinstance(value, dict) and key not in _KEPT_WHOLE:
            yield from flattened(value, f"{prefix}{key}.")
        elif isinstance(value, dict | list):
            yield prefix + key, json.dumps(value)
        elif value is not None:
            yield prefix + key, value
