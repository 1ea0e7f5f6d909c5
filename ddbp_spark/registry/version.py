"""A registered model version as plain data. Executors and guards use it, so it needs no MLflow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ddbp_spark.model.estimator import Estimator


class Label(NamedTuple):
    """How published prices name their model. In another registry, the number names another."""

    number: str
    run_id: str


@dataclass(frozen=True)
class Entry:
    """What the registry says of a version, without its files."""

    number: str
    run_id: str
    tags: Mapping[str, str]


@dataclass(frozen=True)
class Version:
    """An estimator, with its number in the registry and the run that trained it."""

    number: str
    run_id: str
    estimator: Estimator
