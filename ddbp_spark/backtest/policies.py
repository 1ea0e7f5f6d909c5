"""A policy sets its prices each night from what it has on hand, and sells by them for a day."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ddbp_spark.backtest.baselines import first_come
from ddbp_spark.backtest.market import Market
from ddbp_spark.backtest.replay import Pricing, Sales
from ddbp_spark.core.arrays import Array


@dataclass(frozen=True)
class Night:
    """The start of the day `today`, which counts from 1970."""

    today: int
    on_hand: Array  # by leg of the market: sold under this policy, and not cancelled so far
    asked: slice  # the legs that the day will bring, so that no others need to be priced


@dataclass(frozen=True)
class Policy:
    pricing_for: Callable[[Night], Pricing]
    beyond: Array | None = None  # by slot: how much it may hold beyond capacity

    @classmethod
    def fixed(cls, pricing: Pricing, beyond: Array | None = None) -> "Policy":
        """One whose prices are the same every night."""
        return cls(lambda _: pricing, beyond)


def sell(market: Market, policy: Policy, cutoff: int) -> Array:
    """Which legs are sold, if the policy takes over at the start of the day `cutoff`.

    Until then bookings are taken first come, first served, up to capacity.
    """
    starts = market.requests.starts
    day = market.day_of(market.requests.booked[starts[:-1]])
    days = np.unique(day[day >= cutoff]).tolist()
    firsts = [*np.searchsorted(day, days).tolist(), len(day)]
    sales = Sales(market.requests, market.capacity)
    sales.offer(range(firsts[0]), first_come)
    for today, first, end in zip(days, firsts, firsts[1:], strict=False):
        sales.release_until(market.start_of(today) - 1)
        night = Night(today, sales.on_hand, slice(starts[first], starts[end]))
        sales.offer(range(first, end), policy.pricing_for(night), policy.beyond)
    return sales.sold
