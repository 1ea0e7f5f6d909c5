"""The settings of the benchmark job. The examples in `conf/` show the keys."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ddbp_spark.config.main_job import (
    ByLeadTime,
    Count,
    Job,
    LeadTime,
    NotNegative,
    Seed,
    Text,
)
from ddbp_spark.config.section import Positive, Section

Many = Annotated[int, Field(ge=10, le=100_000)]
Range = tuple[Annotated[float, Field(gt=0, le=100)], Annotated[float, Field(gt=0, le=100)]]
Policy = Literal["paper", "monotone", "corrected", "feedback", "zero"]


class SingleLeg(Section):
    """The paper's section 4. A map gives values by lead time, with straight lines between."""

    setting: Literal["calibrated", "literal"] = "calibrated"
    capacity: Annotated[int, Field(ge=1, le=2_000)] = 100
    horizon: Annotated[int, Field(ge=10, le=1_000)] = 300
    alpha: ByLeadTime = 100.0
    p0: NotNegative | Annotated[dict[LeadTime, NotNegative], Field(min_length=1)] = 0.0
    arrival_curve: ByLeadTime = 1.0
    willingness_shape: Annotated[float, Field(ge=1, le=5)] = 1.0
    lambda_train: Range = (2.4, 3.6)
    lambda_test: Range = (1.8, 3.6)
    scenarios: Annotated[int, Field(ge=1, le=100_000)] = 100
    flights: Many = 300
    pairs: Annotated[int, Field(ge=0, le=1_000_000)] = 500
    pair_flights: Many = 500
    policies: list[Policy] = ["paper", "monotone", "corrected", "feedback", "zero"]
    shock: Annotated[float, Field(ge=0, le=1)] = 0.25


class Network(Section):
    problems: Annotated[list[Text], Field(min_length=1)]
    history_policy: Literal["first_come", "deterministic_lp", "unconstrained"] = "first_come"
    departures: Many = 300
    test_departures: Many = 2_000
    rounds: Annotated[int, Field(ge=0, le=100)] = 0
    keep_history: bool = True
    each_step: bool = True
    availability: bool = True
    fare_spread: Annotated[float, Field(ge=0, le=1)] = 0.0
    periods_per_day: Count = 1


class CargoStudy(Section):
    scenarios: Count = 10
    flights: Many = 300
    test_flights: Many = 100
    demand_factor: Range = (1.2, 1.8)


class FareClass(Section):
    fare: Positive
    requests: Annotated[float, Field(gt=0, le=10_000)]  # expected for one departure
    arrival_curve: ByLeadTime = 1.0


_THREE_CLASSES = [
    FareClass(fare=100, requests=100, arrival_curve={0: 1, 99: 6}),
    FareClass(fare=180, requests=55),
    FareClass(fare=350, requests=25, arrival_curve={0: 20, 99: 1}),
]


class OverbookedLeg(Section):
    """One leg with fare classes, whose bookings may cancel or fail to show."""

    capacity: Annotated[int, Field(ge=1, le=2_000)] = 100
    horizon: Annotated[int, Field(ge=1, le=1_000)] = 100
    classes: Annotated[list[FareClass], Field(min_length=1)] = _THREE_CLASSES
    demand_factor: Range = (1.0, 1.0)
    cancellation_rate: Annotated[float, Field(ge=0, le=0.5)] = 0.004
    no_show_rate: Annotated[float, Field(ge=0, le=0.9)] = 0.08
    denied_cost: Positive = 500.0
    max_share: Annotated[float, Field(ge=0, le=3)] = 0.5
    history: Literal["all_requests", "to_capacity", "to_allowance"] = "all_requests"
    sellout_correction: bool = True
    scenarios: Annotated[int, Field(ge=1, le=100_000)] = 10
    flights: Many = 400
    test_flights: Many = 1_000


class StudyConfig(Job):
    seed: Seed = 0
    single_leg: dict[str, SingleLeg] = {}
    network: Network | None = None
    cargo: CargoStudy | None = None
    overbooking: dict[str, OverbookedLeg] = {}
    tuning_trials: Annotated[int, Field(ge=0, le=10_000)] = 0

    @model_validator(mode="after")
    def _has_a_study(self) -> Self:
        if not (self.single_leg or self.network or self.cargo or self.overbooking):
            raise ValueError("give at least one of single_leg, network, cargo and overbooking")
        if self.tuning_trials and not self.single_leg:
            raise ValueError("tuning_trials needs a single_leg case to draw its history from")
        return self
