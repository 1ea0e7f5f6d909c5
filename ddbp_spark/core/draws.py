"""Random numbers that belong to a place, such as a departure and a lead time, not to a stream.

A generator's numbers shift when one more is drawn before them. These stay the same whatever else
is drawn, so that a new departure leaves the draws of the others alone.
"""

import numpy as np

from ddbp_spark.core.arrays import Array

_WORD = 2**64


def uniform(*keys: int | Array) -> Array:
    """A number from 0 up to 1 for each combination of whole-number `keys`, which broadcast."""
    state = np.zeros(1, np.uint64)
    for key in keys:
        word = np.array([key % _WORD], np.uint64) if isinstance(key, int) else key.astype(np.uint64)
        state = _mixed(state + word)
    return (state >> np.uint64(11)) / 2.0**53


def poisson(mean: Array, draw: Array) -> Array:
    """The Poisson count at each `draw` from `uniform`. A slightly changed mean seldom moves it."""
    counts = np.zeros(len(mean), np.int64)
    rest = np.flatnonzero(draw >= np.exp(-mean))
    mean, draw = mean[rest], draw[rest]
    log_chance = -mean
    at_most = np.exp(log_chance)
    # Rounding may keep the sum of the chances under a draw, so the far tail is cut.
    for count in range(1, int(2 * mean.max(initial=0)) + 40):
        if not (is_above := draw >= at_most).any():
            break
        counts[rest] += is_above
        log_chance = log_chance + np.log(mean / count)
        at_most += np.exp(log_chance)
    return counts


def _mixed(word: Array) -> Array:
    """One step of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = word + np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
