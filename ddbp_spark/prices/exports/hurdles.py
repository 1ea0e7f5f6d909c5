"""Fits a host's hurdle rule to a night's bid prices.

After n sales the host asks `hurdle + delta * min(n, ceiling)`, and it stops at a most rooms. Our
curve bends, so a line is too dear for some rooms and too cheap for others. Of the lines that start
at the next room's price, this takes the one that should earn most before the next update.
"""

from typing import NamedTuple

import numpy as np

from ddbp_spark.core.acceptance import accepts
from ddbp_spark.core.arrays import Array
from ddbp_spark.prices.exports.departure import Departure

_MOST_DISCOUNT = 0.1  # off our price, or off a usual fare if that is more. Past it, sales stop
_WORTH_OF_STAYING_OPEN = 1e-4  # only enough to settle a tie
_KNOTS = 14
_LEAST_PACE = 2
_CENT = 0.01


class Hurdle(NamedTuple):
    hurdle: float
    delta: float
    ceiling: int
    most_rooms: int


def fit_hurdle(night: Departure, fare_level: float) -> Hurdle:
    """`fare_level` is about what a room earns: it says what a refused sale is worth."""
    prices = night.ahead
    if not len(prices):
        # Should a cancellation free a room, it is the last one.
        return Hurdle(float(_in_cents(night.in_turn[-1])), 0.0, 0, 0)
    hurdle = float(_in_cents(prices[0]))
    usual_fare = max(fare_level, hurdle, _CENT)
    deltas, ceilings = _lines(prices, hurdle)
    sold = np.arange(len(prices))
    asked = hurdle + deltas[:, None] * np.minimum(sold, ceilings[:, None])  # (line, room)
    is_close = asked >= prices - _MOST_DISCOUNT * np.maximum(prices, usual_fare)
    is_on_sale = np.logical_and.accumulate(is_close, axis=1)
    gain = _gain(asked / usual_fare, prices / usual_fare)
    best = np.argmax((gain * is_on_sale) @ _chance_of_offer(night, sold))
    most_rooms = int(is_on_sale[best].sum())
    ceiling = min(int(ceilings[best]), most_rooms - 1)
    return Hurdle(hurdle, float(deltas[best]) if ceiling else 0.0, ceiling, most_rooms)


def _lines(prices: Array, hurdle: float) -> tuple[Array, Array]:
    """The deltas and ceilings to try: through some of the curve's points, up to its levels."""
    knots = np.geomspace(1, len(prices), _KNOTS).round().astype(int) - 1
    rises = _in_cents(prices[knots]) - hurdle
    knots, rises = knots[rises > 0], rises[rises > 0]
    deltas = np.unique(_in_cents(rises / knots))
    ceilings = np.rint(np.unique(rises) / deltas[:, None]).clip(1, len(prices))
    return np.append(0.0, deltas.repeat(ceilings.shape[1])), np.append(0, ceilings)


def _gain(asked: Array, prices: Array) -> Array:
    """Fare less bid price, summed over the fares accepted. All is counted in usual fares.

    Fares are taken as even from 0 to 2. With a long tail, lines would steepen to keep rooms on
    sale at the cost of a denial, which nobody pays, and so ask too much for those before them.
    """
    share_accepted, mean_fare = (1 - asked / 2).clip(0), 1 + asked / 2
    return share_accepted * (mean_fare - prices) + _WORTH_OF_STAYING_OPEN


def _chance_of_offer(night: Departure, sold: Array) -> Array:
    """Roughly, the chance that so many more rooms sell before the next update.

    The pace is what would fill the night evenly. The tail is long, since groups come at once.
    """
    pace = _LEAST_PACE + max(night.capacity - night.expected_shows, 0) / (night.lead_time + 1)
    return (1 + sold / pace) ** -3


def _in_cents(prices: Array) -> Array:
    """The lowest fares in whole cents that are accepted at these prices."""
    nearest = np.round(prices, 2)
    return np.where(accepts(nearest, prices), nearest, np.round(nearest + _CENT, 2))
