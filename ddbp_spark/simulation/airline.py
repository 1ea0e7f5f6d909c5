"""A made-up hub-and-spoke airline, for the demo and the performance benchmarks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from ddbp_spark.core.arrays import Array

_CONNECTING, _PARTNERS = 0.3, 8
_LEGS_PER_BOOKING = 1 + _CONNECTING
_GROUP_SIZES, _GROUP_SHARES = np.array([1, 2, 3, 6]), np.array([0.85, 0.1, 0.04, 0.01])
_WEEKDAYS = np.array([1.0, 1.2, 0.8, 1.15, 1.05, 0.9, 0.9])  # from Thursday


@dataclass(frozen=True)
class Airline:
    """Leg 2s flies from spoke s to the hub, and leg 2s + 1 back. Seats go to the first comers."""

    spokes: int = 4
    bookings_per_leg: float = 70  # on an average departure
    skew: float = 0.4  # the spread of the logarithm of the spokes' sizes
    largest_share: float = 0.0  # of all rows, given to the first leg as local traffic
    seed: int = 0

    @property
    def names(self) -> list[str]:
        return [name for s in range(self.spokes) for name in (f"S{s + 1}-HUB", f"HUB-S{s + 1}")]

    @cached_property
    def _markets(self) -> tuple[Array, Array, Array, Array]:
        """Each market's first leg, second leg (or -1) and daily bookings; each leg's distance."""
        rng = np.random.default_rng(self.seed)
        size = rng.lognormal(0, self.skew, self.spokes).repeat(2)
        distance = rng.uniform(300, 2500, self.spokes).round().repeat(2)
        steps = np.arange(1, min(_PARTNERS + 1, self.spokes))
        origin = np.arange(self.spokes).repeat(len(steps))
        destination = (origin + np.tile(steps, self.spokes)) % self.spokes
        inbound, outbound = 2 * origin, 2 * destination + 1
        through = size[inbound] * size[outbound]
        rows = self.bookings_per_leg * len(size)
        shares = np.append(
            (1 - _CONNECTING) * size / size.sum(), _CONNECTING * through / through.sum()
        )
        daily = shares * rows * (1 - self.largest_share) / _LEGS_PER_BOOKING
        daily[0] += rows * self.largest_share
        local = np.arange(len(size))
        no_leg = np.full(len(local), -1)
        return np.append(local, inbound), np.append(no_leg, outbound), daily, distance

    @cached_property
    def capacity(self) -> dict[str, int]:
        """Each leg's seats: 15% more than an average day asks for."""
        first, second, daily, _ = self._markets
        load = np.bincount(first, daily) + np.bincount(second + 1, daily, 2 * self.spokes + 1)[1:]
        seats = np.ceil(load * (_GROUP_SIZES @ _GROUP_SHARES) * 1.15).astype(int)
        return dict(zip(self.names, seats.tolist(), strict=True))

    def bookings(self, day: int) -> pa.Table:
        """One date's sales, a row per leg. `fare` is for one seat over the whole itinerary."""
        first, second, daily, distance = self._markets
        rng = np.random.default_rng([self.seed, day])
        season = 1 + 0.25 * np.cos(2 * np.pi * (day - 200) / 365.25)
        requests = rng.poisson(daily * season * _WEEKDAYS[day % 7])
        market = rng.permutation(np.arange(len(daily)).repeat(requests))
        lead_time = np.minimum(rng.exponential(35, len(market)), 180).astype(np.int32)
        lead_time = np.sort(lead_time)[::-1]  # in booking order
        quantity = rng.choice(_GROUP_SIZES, len(market), p=_GROUP_SHARES).astype(np.int32)
        flown = distance[first] + np.where(second >= 0, distance[second], 0)
        late = 1 + 1.2 * np.exp(-lead_time / 10)
        fare = 4 * np.sqrt(flown[market]) * season * late * rng.lognormal(0, 0.3, len(market))

        legs = np.column_stack((first[market], second[market]))
        booking, leg = np.nonzero(legs >= 0)[0], legs[legs >= 0]
        asked = pd.Series(quantity[booking]).groupby(leg).cumsum().to_numpy()
        full = asked > np.array([*self.capacity.values()])[leg]
        sold = np.bincount(booking, full)[booking] == 0
        booking, leg = booking[sold], leg[sold]
        columns = {
            "booking_id": np.int64(day) * 10**7 + booking,
            "flight": pa.array(self.names).take(leg),
            "flight_date": pa.array(np.full(len(leg), day, np.int32), pa.date32()),
            "days_before": lead_time[booking],
            "seats": quantity[booking],
            "fare": fare[booking].round(2),
            "distance": distance[leg],
        }
        return pa.table(columns)
