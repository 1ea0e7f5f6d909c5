"""Sells the requests of many departures at once, as they come and go."""

from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.acceptance import accepts
from ddbp_spark.core.arrays import Array, ranks
from ddbp_spark.simulation.overbooking.leg import Leg, Requests


@dataclass(frozen=True)
class Outcome:
    """`(departure,)` figures. An exact outcome has one departure, which stands for the mean."""

    fares: Array  # of all who showed
    shows: Array
    denied: Array
    leg: Leg

    @property
    def revenue(self) -> Array:
        """Net of the cost of denials."""
        return self.fares - self.leg.denied_cost * self.denied

    @property
    def load_factor(self) -> float:
        return float((self.shows - self.denied).mean() / self.leg.capacity)

    @property
    def denied_share(self) -> float:
        """Of those who showed."""
        return float(self.denied.sum() / (self.shows.sum() or 1))


def first_come(limit: int) -> Array:
    """The policy that accepts any fare while fewer than `limit` units are held."""
    return np.zeros((1, limit))


class Seller:
    """Puts the requests and their cancellations in order once, for any number of policies."""

    def __init__(self, leg: Leg, requests: Requests) -> None:
        self.leg, self.requests = leg, requests
        count, leaving = len(requests.time), np.flatnonzero(requests.cancel_time >= 0)
        request = np.append(np.arange(count), leaving)
        departure = requests.departure[request]
        order = np.lexsort((-np.append(requests.time, requests.cancel_time[leaving]), departure))
        turn = ranks(np.bincount(departure))
        # A turn has at most one event of each departure, so all of them can happen at once.
        events = np.split(order[np.argsort(turn, kind="stable")], np.bincount(turn).cumsum())
        self._turns = [(each[each < count], request[each[each >= count]]) for each in events]

    def sold(self, policy: Array) -> Array:
        """Which requests the policy accepts."""
        requests = self.requests
        prices = np.pad(policy, ((0, 0), (0, 1)), constant_values=np.inf)
        step = np.minimum(requests.time * len(policy) // self.leg.horizon, len(policy) - 1)
        step = step.astype(int)
        sold, held = np.zeros(len(step), bool), np.zeros(requests.departures, int)
        for coming, leaving in self._turns:
            own = requests.departure[coming]
            sold[coming] = accepts(requests.fare[coming], prices[step[coming], held[own]])
            held[own] += sold[coming]
            held[requests.departure[leaving]] -= sold[leaving]
        return sold

    def outcome(self, policy: Array) -> Outcome:
        requests = self.requests
        showed = self.sold(policy) & requests.shows
        fares, shows = (
            np.bincount(requests.departure, each, requests.departures)
            for each in (requests.fare * showed, showed)
        )
        return Outcome(fares, shows, (shows - self.leg.capacity).clip(0), self.leg)

    def best_fixed_limit(self) -> int:
        """The limit under which first come, first served would have earned most. The least such."""
        limits = range(self.leg.capacity, self.leg.limit + 1)
        return max(limits, key=lambda limit: self.outcome(first_come(limit)).revenue.sum())
