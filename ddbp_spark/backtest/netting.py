"""Makes a policy of a textbook control, which knows nothing of cancellations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ddbp_spark.backtest.market import Market
from ddbp_spark.backtest.policies import Night, Policy
from ddbp_spark.backtest.replay import Pricing
from ddbp_spark.core.arrays import Array
from ddbp_spark.model.cancellations import book
from ddbp_spark.model.cancellations.allowance import Allowance

# The next prices, from the night and the room that each slot has left for demand that shows.
Control = Callable[[Night, Array], Pricing]


def netted_policy(market: Market, control: Control, allowance: Allowance | None) -> Policy:
    """With an allowance, the control's room is capacity less the shows that are expected.

    With overbooking, a unit costs a denial as often as it would be denied, and else the control's
    price. With no demand to come, that is the critical fractile.

    It is hourly, or else it would keep room until midnight for the morning's demand.
    """
    if allowance is None:
        return Policy(lambda night: control(night, _left(market, night)), hourly=True)
    netting = _Netting(market, control, allowance)
    return Policy(netting.pricing_for, allowance.beyond(market.capacity), hourly=True)


def _left(market: Market, night: Night) -> Array:
    """By slot, capacity less all that is on hand."""
    requests, capacity = market.requests, market.capacity
    return capacity - np.bincount(requests.slot, requests.amount * night.on_hand, len(capacity))


@dataclass(frozen=True)
class _Netting:
    market: Market
    control: Control
    allowance: Allowance

    def pricing_for(self, night: Night) -> Pricing:
        market, allowance = self.market, self.allowance
        names = market.departures["resource"]
        resource = allowance.survival.resource_codes(names)
        lead_time = (market.departures["day"].to_numpy() * market.per_day - night.now).clip(0)
        shows, variance = self._on_hand(night, lead_time)
        room, left_tonight = market.capacity - shows, _left(market, night)
        # Those that are sold today show as a usual booking of their lead time does.
        asked, chance = np.unique(market.requests.slot[night.asked]), np.ones(len(names))
        at = lead_time[asked, None]
        chance[asked] = allowance.newcomers.chance(resource[asked], at, at)[:, 0]
        spread = allowance.spread[resource, allowance.survival.bands.of(lead_time)]
        cost = allowance.denied_costs(names) if allowance.overbooking else np.zeros(len(names))
        plain = self.control(night, room)

        def pricing(slot: int, asked_at: int, left: float, amount: float) -> float:
            sold, own = left_tonight[slot] - left, chance[slot]
            price = plain(slot, asked_at, room[slot] - sold * own, amount)
            if left >= amount:  # all would fit, even if all showed
                return price
            others = sold + np.arange(amount)  # today's sales, before each of its units
            risk = (variance[slot] + others.clip(0) * own * (1 - own)) * spread[slot]
            # It is denied if the others leave no whole unit, which is to say under half of one.
            is_denied = ndtr((0.5 - room[slot] + others * own) / np.sqrt(risk + 1e-12))
            return price + max(cost[slot] * amount - price, 0) * float(is_denied.mean())

        return pricing

    def _on_hand(self, night: Night, lead_time: Array) -> tuple[Array, Array]:
        """By slot, the mean and the variance of the shows of what is on hand for the days ahead."""
        legs, slots = self.market.legs, len(self.market.capacity)
        is_held = night.on_hand & (legs["day"].to_numpy() >= night.today)
        held = legs.loc[is_held, ["resource", "day", "segment", "lead_time", "later"]]
        units, slot = self.market.requests.amount[is_held], self.market.requests.slot[is_held]
        held = held.assign(units=units, squared_units=units.astype(float) ** 2)
        shows, variance = book.shows_of(held, self.allowance.survival, lead_time[slot])
        return np.bincount(slot, shows, slots), np.bincount(slot, variance, slots)
