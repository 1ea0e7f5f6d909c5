"""The explicit feedback loop, for inventory that is priced by equation 6.

Algorithm 1's curve holds fares, which equation 6 has marked up by alpha. Read as a bid price
it is too steep, and it takes a departure that sells fast for a lucky one. This module keeps
what the curve knows well, the revenue still to come, and rebuilds the rest:

1. Alpha turns that revenue into the sales that each stretch would see at a zero bid price.
2. Each of several demand levels around that one has its own best bid prices.
3. The units sold by a lead time say how likely each level is. The bid price is their average.

Units sold are capacity less remaining capacity, so the result is again a matrix by remaining
capacity and lead time, and any reader of the table gets the feedback with no state of its own.
"""

from collections.abc import Sequence

import numpy as np

from ddbp_spark.core.arrays import Array

_STANDARD_LEVELS = np.linspace(-3, 3, 13)
_ROUNDS = 2
_SALES_PER_STEP = 0.5
_ROWS = 40


def feedback_grid(dcps: Sequence[int]) -> list[int]:
    """The DCPs and more lead times between them: these prices are not linear in lead time."""
    extra = np.rint(dcps[0] * np.linspace(0, 1, _ROWS) ** 2).astype(int)
    return sorted({*dcps, *extra.tolist()}, reverse=True)


def with_feedback(surface: Array, alpha: Array, shock: float) -> Array:
    """Rebuild a departure's `(lead time, unit)` bid prices to follow its own pace.

    `alpha` holds its value from each lead time down to the next. `shock` is the standard
    deviation of the logarithm of the demand level that the prices should be ready for.
    """
    return _rebuild(_open_demand(surface, alpha), alpha, surface.shape[1], shock)


def _open_demand(surface: Array, alpha: Array) -> Array:
    """The sales that each row's stretch would see at a zero bid price."""
    revenue = np.maximum(-np.diff(np.append(surface.sum(axis=1), 0.0)), 0.0)
    # Past the units that always sell, the curve is a fare near alpha times the chance of a sale.
    sold = np.minimum(surface[0] / alpha.min(), 1.0).sum()
    # Good bid prices are about level over time: find the level that explains the units sold.
    low, high = 0.0, float(surface.max())
    for _ in range(40):
        level = (low + high) / 2
        low, high = (level, high) if (revenue / (alpha + level)).sum() > sold else (low, level)
    return revenue / (alpha + low) * np.exp(np.minimum(low / alpha, 50.0))


def _rebuild(demand: Array, alpha: Array, capacity: int, shock: float) -> Array:
    prior = np.exp(-(_STANDARD_LEVELS**2) / 2)
    levels = np.exp(shock * _STANDARD_LEVELS)
    levels = (levels / np.average(levels, weights=prior))[:, None]
    # Once prices respond, no level sells many times the capacity, however high its demand.
    sales = demand * min(levels.max(), 4 * capacity / max(demand.sum(), 1e-9))
    steps = np.ceil(sales / _SALES_PER_STEP).astype(int) + 1
    row = np.repeat(np.arange(len(demand)), steps)
    rates, markups = (demand / steps)[row, None, None] * levels, alpha[row]

    bids = _backward(rates, markups, capacity, None)
    for _ in range(_ROUNDS):
        # A bid price only matters when a customer comes, which is likelier at a high level.
        belief = _forward(rates, markups, bids, prior) * levels
        bids = _backward(rates, markups, capacity, belief / belief.sum(axis=1, keepdims=True))
    return bids[np.cumsum(steps) - steps]


def _backward(rates: Array, markups: Array, capacity: int, belief: Array | None) -> Array:
    """`(step, unit)` bid prices: equations 2 and 3 for each level, averaged by the belief.

    With no belief yet, the middle level's.
    """
    bids = np.empty((len(rates), capacity))
    value = np.zeros((rates.shape[1], capacity + 1))
    for step in reversed(range(len(rates))):
        own, markup = np.diff(value), markups[step]
        bid = own[len(own) // 2] if belief is None else (belief[step] * own).sum(axis=0)
        bids[step] = bid = np.maximum.accumulate(bid.clip(0)[::-1])[::-1]
        value[:, 1:] += _sale(rates[step], bid, markup) * (markup + bid - own)
    return bids


def _forward(rates: Array, markups: Array, bids: Array, prior: Array) -> Array:
    """`(step, level, unit)`: the chance of each level and remaining capacity, at these prices."""
    chances = np.empty((*rates.shape[:2], bids.shape[1]))
    chance = np.zeros(chances.shape[1:])
    chance[:, -1] = prior
    for step, (rate, markup, bid) in enumerate(zip(rates, markups, bids, strict=True)):
        chances[step] = chance
        sold = chance * _sale(rate, bid, markup)
        chance -= sold
        chance[:, :-1] += sold[:, 1:]
    # States that no level can reach have sold faster than any: believe the highest.
    chances[:, -1] += 1e-300
    return chances


def _sale(rate: Array, bid: Array, markup: float) -> Array:
    return np.minimum(rate * np.exp(-bid / markup), 1.0)
