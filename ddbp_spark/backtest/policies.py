"""A policy sets its prices each night from what it has on hand, and sells by them for a day."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ddbp_spark.backtest.baselines import first_come
from ddbp_spark.backtest.market import Market
from ddbp_spark.backtest.replay import Pricing, Sales
from ddbp_spark.core.arrays import Array


@dataclass(frozen=True)
class Night:
    """The start of the day `today`, which counts from 1970, or of one of its hours."""

    today: int
    now: int  # the first time whose requests are still to come, as the market counts it
    on_hand: Array  # by leg of the market: sold under this policy, and not cancelled so far
    asked: slice  # the legs that come before the next prices, so that no others need any


@dataclass(frozen=True)
class Policy:
    pricing_for: Callable[[Night], Pricing]
    beyond: Array | None = None  # by slot: how much it may hold beyond capacity
    hourly: bool = False  # where lead times are in hours, it sets its prices anew in each

    @classmethod
    def fixed(cls, pricing: Pricing, beyond: Array | None = None) -> "Policy":
        """One whose prices are the same every night."""
        return cls(lambda _: pricing, beyond)


def in_turn(days: Sequence[int], from_day: Callable[[int], Policy]) -> Policy:
    """On each of the rising `days` a new policy sets the prices. All else is the first one's."""
    in_force = lru_cache(maxsize=1)(from_day)  # each may hold the prices of every departure

    def pricing_for(night: Night) -> Pricing:
        return in_force(days[bisect_right(days, night.today) - 1]).pricing_for(night)

    return replace(in_force(days[0]), pricing_for=pricing_for)


def sell(market: Market, policy: Policy, cutoff: int) -> Array:
    """Which legs are sold, if the policy takes over at the start of the day `cutoff`.

    Until then bookings are taken first come, first served, up to capacity.
    """
    starts = market.requests.starts
    booked = market.requests.booked[starts[:-1]]
    priced_at = booked if policy.hourly else market.start_of(market.day_of(booked))
    times = np.unique(priced_at[priced_at >= market.start_of(cutoff)]).tolist()
    firsts = [*np.searchsorted(priced_at, times).tolist(), len(booked)]
    sales = Sales(market.requests, market.capacity)
    sales.offer(range(firsts[0]), first_come)
    for now, first, end in zip(times, firsts, firsts[1:], strict=False):
        sales.release_until(now - 1)
        night = Night(market.day_of(now), now, sales.on_hand, slice(starts[first], starts[end]))
        sales.offer(range(first, end), policy.pricing_for(night), policy.beyond)
    return sales.sold
