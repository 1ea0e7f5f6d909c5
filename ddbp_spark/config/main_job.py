"""The settings of the main job. `docs/config.md` describes each key."""

import datetime as dt
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ddbp_spark.config.calendar import Holidays
from ddbp_spark.config.guards import Guards
from ddbp_spark.config.live_book import Cancellations, Overbooking
from ddbp_spark.config.predecessors import Predecessors
from ddbp_spark.config.section import Positive, Section, Text
from ddbp_spark.config.sources import Availability, Bookings, Schedule
from ddbp_spark.core import limits
from ddbp_spark.core.lead_times import units_per_day

NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
LeadTime = Annotated[int, Field(ge=0, le=limits.MAX_LEAD_TIME)]
Proration = Literal["equal", "distance", "sqrt_distance", "local_fare", "displacement"]
Capacity = Positive | dict[str, Positive]
TIME_OF_DAY = "time_of_day"


def _iso_date(value: Any) -> Any:
    # Pydantic would read 20170101 as seconds since 1970.
    return dt.date.fromisoformat(str(value)) if isinstance(value, str | int) else value


Date = Annotated[dt.date, BeforeValidator(_iso_date)]


class Covariates(Section):
    numeric: list[Text] = []
    categorical: list[Text] = []
    time_of_day: Text | None = None

    @property
    def names(self) -> list[str]:
        return [*self.numeric, *self.categorical, *([TIME_OF_DAY] if self.time_of_day else [])]

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("name each covariate once")
        return self


Edges = Annotated[list[Positive], Field(min_length=1, max_length=limits.MAX_BUCKETS)]


class Cargo(Section):
    weight_buckets: Edges | None = None
    volume_buckets: Edges | None = None

    @field_validator("weight_buckets", "volume_buckets")
    @classmethod
    def _rising(cls, edges: list[float] | None) -> list[float] | None:
        if edges and edges != sorted(set(edges)):
            raise ValueError("give the buckets' upper edges in rising order")
        return edges

    def edges(self, dimension: str) -> list[float] | None:
        return self.weight_buckets if dimension == "weight" else self.volume_buckets


class ModelSettings(Section):
    kind: Literal["monotone", "paper", "mean"] = "monotone"
    seed: Seed = 0
    validation_share: Annotated[float, Field(gt=0, le=0.5)] = 0.2
    max_epochs: Count = 60
    patience: Count = 5
    learning_rate: Positive | None = None
    batch_size: Annotated[int, Field(ge=1, le=65_536)] | None = None
    trend: bool = True
    half_life_days: Annotated[float, Field(ge=1)] | None = None
    warm_start: bool = False
    retrain_every_days: Count = 1
    processes: Annotated[int, Field(ge=1, le=256)] = 1
    # The rest is Table 1, for kind: paper.
    layers: list[Annotated[int, Field(ge=1, le=4096)]] = Field(default=[512, 8, 32], min_length=1)
    regularization: NotNegative = 0.001
    output_activation: Literal["softplus", "relu"] = "softplus"


ByLeadTime = Positive | Annotated[dict[LeadTime, Positive], Field(min_length=1)]


class Feedback(Section):
    alpha: ByLeadTime
    alpha_by_resource: dict[str, ByLeadTime] = {}
    shock: Annotated[float, Field(ge=0, le=1)] = 0.25


class Override(Section):
    resource: Text | None = None
    dimension: Literal["weight", "volume", "units"] | None = None
    start: Date = dt.date.min
    end: Date = dt.date.max
    multiplier: NotNegative | None = None
    floor: NotNegative | None = None
    ceiling: NotNegative | None = None
    note: Text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.multiplier is None and self.floor is None and self.ceiling is None:
            raise ValueError("give a multiplier, a floor or a ceiling")
        if self.ceiling is not None and (self.floor or 0) > self.ceiling:
            raise ValueError("the floor is above the ceiling")
        if self.start > self.end:
            raise ValueError("start is after end")
        return self

    def within(self, dimension: str, dimensions: Collection[str]) -> Self | None:
        """The part of this override that applies to one of the prices' dimensions, if any does."""
        if self.dimension is not None:
            return self if self.dimension == dimension else None
        if dimension != "volume" or "weight" not in dimensions:
            return self
        # A floor or a ceiling is money per unit of one dimension. Unless named, that is weight.
        if self.multiplier is None:
            return None
        return self.model_copy(update={"floor": None, "ceiling": None})


class Exclusion(Section):
    resource: Text | None = None
    start: Date = dt.date.min
    end: Date = dt.date.max
    note: Text | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.resource is None and not {"start", "end"} & self.model_fields_set:
            raise ValueError("give a start, an end or a resource")
        if self.start > self.end:
            raise ValueError("start is after end")
        return self


class Publish(Section):
    days_ahead: Annotated[int, Field(ge=1, le=limits.MAX_DAYS_AHEAD)] = 365
    grid: Literal["dcps", "every"] = "dcps"
    reachable_only: bool = True
    overrides: list[Override] = []


class Gate(Section):
    tolerance: NotNegative = 0.1


class Backtest(Section):
    cutoff: Date | None = None
    capacity_scale: Annotated[float, Field(gt=0, le=1)] = 1.0
    retrain_every_days: Count | None = None
    present_prices: Availability | None = None


class Mlflow(Section):
    tracking_uri: Text | None = None
    registry_uri: Text | None = None
    experiment: Text | None = None
    model_name: Text | None = None


class Spark(Section):
    master: Text | None = None
    jars: list[Text] = []
    conf: dict[str, str | bool] = {}
    log_level: Literal["OFF", "ERROR", "WARN", "INFO"] = "OFF"


class Job(Section):
    """What every job has: a place for its tables, MLflow, and Spark."""

    output: Text
    mlflow: Mlflow = Mlflow()
    spark: Spark = Spark()


class Config(Job):
    """The validated settings of the main job. Get one from `load_config`."""

    bookings: Bookings
    schedule: Schedule | None = None
    # None stands for the job's own `controls_history`.
    availability: Availability | Literal[False] | None = None
    predecessors: Predecessors = {}
    capacity: Capacity | None = None
    volume_capacity: Capacity | None = None
    runs_daily: bool | list[Text] = False
    resources: Annotated[list[Text], Field(min_length=1)] | None = None
    as_of: Date = Field(default_factory=lambda: dt.datetime.now(dt.UTC).date())
    exclude: list[Exclusion] = []
    time_unit: Literal["day", "hour"] = "day"
    dcps: Annotated[list[LeadTime], Field(min_length=1, max_length=limits.MAX_DCPS)] | None = None
    proration: Proration = "equal"
    sellout_correction: bool = False
    incremental: bool = True
    covariates: Covariates = Covariates()
    holidays: Holidays | None = None
    cargo: Cargo = Cargo()
    model: ModelSettings = ModelSettings()
    feedback: Feedback | None = None
    cancellations: Cancellations | None = None
    overbooking: Overbooking | None = None
    gate: Gate = Gate()
    guards: Guards = Guards()
    publish: Publish = Publish()
    backtest: Backtest = Backtest()

    @field_validator("availability", mode="before")
    @classmethod
    def _own_or_none(cls, value: Any) -> Any:
        is_word = isinstance(value, bool | str)
        return {"true": None, "false": False}.get(str(value).lower(), value) if is_word else value

    @field_validator("cancellations", mode="before")
    @classmethod
    def _on_or_off(cls, value: Any) -> Any:
        is_word = isinstance(value, bool | str)
        return {"true": {}, "false": None}.get(str(value).lower(), value) if is_word else value

    @field_validator("dcps")
    @classmethod
    def _descending(cls, dcps: list[int] | None) -> list[int] | None:
        if dcps and len(set(dcps)) < len(dcps):
            raise ValueError("name each DCP once")
        return dcps and sorted(dcps, reverse=True)

    @property
    def units_per_day(self) -> int:
        return units_per_day(self.time_unit)

    @property
    def allows_for_cancellations(self) -> bool:
        return self.cancellations is not None or self.overbooking is not None

    @property
    def links_departures(self) -> bool:
        """Whether a departure's demand depends on departures that share no booking with it."""
        return (
            self.sellout_correction or self.proration == "displacement" or bool(self.availability)
        )

    @model_validator(mode="after")
    def _units_are_whole(self) -> Self:
        columns = self.bookings.columns
        if self.capacity is not None and not (columns.weight or columns.volume):
            values = self.capacity.values() if isinstance(self.capacity, dict) else [self.capacity]
            if any(value % 1 or value > limits.MAX_CAPACITY for value in values):
                raise ValueError(
                    f"capacity must be a whole number up to {limits.MAX_CAPACITY:,}. "
                    "For cargo, map bookings.columns.weight"
                )
        return self

    @model_validator(mode="after")
    def _cargo_is_complete(self) -> Self:
        columns = self.bookings.columns
        if (columns.weight or columns.volume) and (mistake := self.cargo_mistake()):
            raise ValueError(mistake)
        return self

    def cargo_mistake(self) -> str | None:
        """Why these settings would not do for weight and volume, or None if they would."""
        if self.bookings.price_per is None:
            return (
                "cargo needs bookings.price_per: booking if the price is for the whole shipment, "
                "unit if it is per unit of weight"
            )
        if self.feedback or self.availability or self.proration == "displacement":
            return (
                "availability, feedback and proration: displacement work on whole units, "
                "not on weight and volume. Remove them for cargo"
            )
        if self.allows_for_cancellations:
            return "cancellations and overbooking work on whole units. Remove them for cargo"
        return None
