"""One leg whose customers ask for a fare class, and may then cancel or fail to show."""

import math
from dataclasses import dataclass

import numpy as np

from ddbp_spark.config.study import OverbookedLeg
from ddbp_spark.core.arrays import Array
from ddbp_spark.simulation.demand import by_day


@dataclass(frozen=True)
class Requests:
    """Requests for one unit each, by departure and then in order of arrival."""

    departure: Array
    time: Array  # days to departure; its floor is the lead time
    fare: Array
    cancel_time: Array  # when it would be cancelled, if sold. Negative if it is held to the end
    shows: Array
    departures: int


@dataclass(frozen=True)
class Leg:
    """A booking pays its fare only if it shows. Turning it away then costs `denied_cost`."""

    capacity: int
    limit: int  # the most units that any policy may hold
    fares: Array  # (class,)
    rate: Array  # (lead time, class): Poisson requests a day
    risk: float  # a booking lasts t days with a chance of exp(-risk * t)
    no_show_rate: float
    denied_cost: float

    @classmethod
    def of(cls, case: OverbookedLeg, demand_factor: float = 1.0) -> "Leg":
        curves = np.column_stack(
            [by_day(each.arrival_curve, case.horizon) for each in case.classes]
        )
        requests = demand_factor * np.array([each.requests for each in case.classes])
        return cls(
            capacity=case.capacity,
            limit=case.capacity + math.floor(case.capacity * case.max_share + 1e-9),
            fares=np.array([each.fare for each in case.classes]),
            rate=requests * curves / curves.sum(axis=0),
            risk=-np.log1p(-case.cancellation_rate),
            no_show_rate=case.no_show_rate,
            denied_cost=case.denied_cost,
        )

    @property
    def horizon(self) -> int:
        return len(self.rate)

    def chance_to_show(self, time: float) -> float:
        """Of a booking that is held with `time` days to go."""
        return float(np.exp(-self.risk * time) * (1 - self.no_show_rate))

    def draw(self, departures: int, rng: np.random.Generator) -> Requests:
        counts = rng.poisson(self.rate, (departures, *self.rate.shape))
        cells = np.repeat(np.arange(counts.size), counts.ravel())
        departure, lead_time, fare_class = np.unravel_index(cells, counts.shape)
        time = lead_time + rng.random(len(cells))
        order = np.lexsort((-time, departure))
        time = time[order]
        life = rng.exponential(1 / self.risk, len(time)) if self.risk else np.inf
        shows = (life > time) & (rng.random(len(time)) >= self.no_show_rate)
        fare = self.fares[fare_class[order]]
        return Requests(departure[order], time, fare, time - life, shows, departures)
