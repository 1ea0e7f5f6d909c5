"""What a kind of model is given, and what it must provide. A kind sees only arrays."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array


@dataclass(frozen=True)
class TrainingSet:
    """Pooled cells to learn from. A series is one resource's capacity in one dimension."""

    dcps: list[int]  # descending
    series: Array  # (cell,): the number of the cell's series; every series has a cell
    split: Array  # (cell,): TRAIN, VALIDATION or HOLDOUT
    count: Array  # (cell,): the departures that it pools
    importance: Array  # (cell,): its weight in an average or a loss
    features: Array  # (cell, feature), as `Features.encode` gives them; none if the kind uses none
    shifts: Array  # (cell, 2): what the calendar adds to log fare and to log volume
    has_features: bool  # whether any feature tells one date from another
    edges: Array  # (cell, knot): upper edges; past the cell's capacity they repeat it
    targets: Array  # (cell, dcp, knot): the mean observation, in money
    fare_level: Array  # (series,)
    typical_capacity: Array  # (series,)
    is_cargo: Array  # (series,): whether capacity is a weight or a volume, and not whole units


@dataclass(frozen=True)
class Query:
    """Departures to be priced, all of series that the model was fitted on."""

    dcps: list[int]  # descending
    series: Array  # (departure,): the number of the departure's series
    features: Array  # (departure, feature), as in a `TrainingSet`
    shifts: Array  # (departure, 2), likewise
    positions: Array  # (departure, knot): the remaining capacities to price
    fare_level: Array  # (departure,)
    typical_capacity: Array  # (departure,)
    output_activation: str  # the setting that the model was fitted with


@dataclass(frozen=True)
class Trained:
    """The result of fitting a kind."""

    final: "Kind"  # the weights to publish
    validated: "Kind"  # the weights to score: they have not seen the dates that score them
    losses: list[dict[str, float]] = field(default_factory=list)  # by epoch


@dataclass(frozen=True)
class Kind(ABC):
    """A kind of model. An instance holds fitted weights, as fields.

    A field's name is its array's name in `weights.npz`, so it can never change.
    """

    name: ClassVar[str]  # the value of `model.kind` in a config
    needs_torch: ClassVar[bool] = False  # to be fitted; using a fitted model never does
    # Whether prices depend on the calendar and the covariates. If not, all dates are pooled.
    uses_features: ClassVar[bool] = False
    can_start_warm: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def fit(cls, data: TrainingSet, settings: ModelSettings, start: "Kind | None") -> Trained:
        """Fit weights. `start` is the champion's, on a warm start of a kind that allows one."""

    @abstractmethod
    def curves(self, query: Query) -> Array:
        """`(departure, dcp, knot)` estimates of the observations, in money."""

    def for_gate(self) -> Self:
        """These weights as they are without the held-out dates, which most kinds never see."""
        return self

    def arrays(self) -> dict[str, Array]:
        """The weights, by the names that they are stored under."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """The inverse of `arrays`. Arrays of other names are ignored."""
        return cls(**{each.name: arrays[each.name] for each in fields(cls)})
