"""Intervals for the gains over first come, by resampling weeks of departures."""

import numpy as np
from scipy.special import ndtr, stdtrit

from ddbp_spark.core.arrays import Array

FEWEST_WEEKS = 8
_LEVEL, _DRAWS = 0.95, 2_000


def draw_weeks(weeks: int, seed: int) -> Array:
    """`(week, draw)`: how often each week is in each resample."""
    return np.random.default_rng(seed).multinomial(weeks, np.full(weeks, 1 / weeks), _DRAWS).T


def gain_intervals(revenue: Array, base: Array, draws: Array) -> Array:
    """`(policy, 2)` bounds of the gain of `(policy, week)` revenue over the `(week,)` base.

    They are NaN if the base earned in too few weeks.
    """
    weeks = np.count_nonzero(base > 0)
    if weeks < FEWEST_WEEKS:
        return np.full((len(revenue), 2), np.nan)
    drawn = base @ draws
    gains = ((revenue - base) @ draws)[:, drawn > 0] / drawn[drawn > 0]
    # Plain percentiles of few weeks are too narrow, by as much as z is short of Student's t.
    tail = ndtr(np.sqrt(weeks / (weeks - 1)) * stdtrit(weeks - 1, (1 - _LEVEL) / 2))
    return np.quantile(gains, [tail, 1 - tail], axis=1).T
