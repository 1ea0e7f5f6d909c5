"""The DP over units held, and the exact outcome of any policy.

Every booking has the same risk of cancelling, whatever its fare and age. So the units held are
all the state there is, and a sale can be credited at once with its fare times its chance to show.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.stats import binom

from ddbp_spark.core.acceptance import accepts
from ddbp_spark.core.arrays import Array
from ddbp_spark.simulation.overbooking.leg import Leg
from ddbp_spark.simulation.overbooking.selling import Outcome

_LEAST_STEPS_A_DAY = 8
_EVENTS_PER_STEP = 0.5


def optimum(leg: Leg) -> tuple[float, Array]:
    """The best expected revenue net of denials, and the policy that earns it."""

    def slope(rate: Array, time: float, value: Array) -> Array:
        cost = value[:-1] - value[1:]
        change = np.append(0.0, leg.risk * np.arange(1, len(value)) * cost)
        change[:-1] += rate @ (leg.chance_to_show(time) * leg.fares[:, None] - cost).clip(0)
        return change

    steps = _steps_a_day(leg)
    value, policy = -leg.denied_cost * _expected_denials(leg), []
    for step in range(leg.horizon * steps):
        today = partial(slope, leg.rate[step // steps])
        later, value = value, _advance(today, step / steps, value, 1 / steps)
        # A fare is paid only by those who show, so it must cover the cost of each of them.
        chance = max(leg.chance_to_show((step + 0.5) / steps), np.finfo(float).tiny ** 0.5)
        policy.append(-np.diff(value + later) / 2 / chance)
    return float(value[0]), np.array(policy).clip(0)


def exact_outcome(leg: Leg, policy: Array) -> Outcome:
    """What the policy is expected to bring, from the chances of each number of units held.

    The policy has one step, a step for each day, or the steps of the leg's `optimum`.
    """
    limit = policy.shape[1]
    leaving = leg.risk * np.arange(1, limit + 1)

    def slope(sales: Array, fares: Array, time: float, state: Array) -> Array:
        """The state is the chance of each number held, and last the fares expected so far."""
        upward = sales * state[:limit] - leaving * state[1:-1]
        change = np.zeros(len(state))
        change[:limit] -= upward
        change[1:-1] += upward
        change[-1] = leg.chance_to_show(-time) * (fares @ state[:limit])
        return change

    steps = _steps_a_day(leg)
    state, count = np.append(1.0, np.zeros(limit + 1)), leg.horizon * steps
    for step in reversed(range(count)):
        is_open = accepts(leg.fares[:, None], policy[step * len(policy) // count])
        rate = leg.rate[step // steps]
        now = partial(slope, rate @ is_open, (rate * leg.fares) @ is_open)
        state = _advance(now, -(step + 1) / steps, state, 1 / steps)
    chances, held = state[None, :-1], np.arange(limit + 1)
    shows = chances @ held * (1 - leg.no_show_rate)
    return Outcome(state[-1:], shows, chances @ _expected_denials(leg)[held], leg)


def _expected_denials(leg: Leg) -> Array:
    """By the units held at departure. One more is denied if it shows and finds the leg full."""
    chance = 1 - leg.no_show_rate
    is_full = binom.sf(leg.capacity - 1, np.arange(leg.limit), chance)
    return np.append(0.0, np.cumsum(chance * is_full))


def _steps_a_day(leg: Leg) -> int:
    events = leg.rate.sum(axis=1).max() + leg.risk * leg.limit
    return max(_LEAST_STEPS_A_DAY, int(events / _EVENTS_PER_STEP) + 1)


def _advance(
    slope: Callable[[float, Array], Array], time: float, state: Array, step: float
) -> Array:
    """One step of fourth-order Runge-Kutta."""
    first = slope(time, state)
    second = slope(time + step / 2, state + step / 2 * first)
    third = slope(time + step / 2, state + step / 2 * second)
    fourth = slope(time + step, state + step * third)
    return state + step / 6 * (first + 2 * second + 2 * third + fourth)
