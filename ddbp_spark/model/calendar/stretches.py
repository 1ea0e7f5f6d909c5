"""Finds the stretches of days on which a noisy curve is not zero."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.calendar.panel import ratio

LONGEST = 28  # days at one height. A longer rise is several stretches, or a season
# However many resources show it, a change of about a hundredth is not worth a place.
LEAST_SPREAD = 0.01
# Of a stretch, in squared scores. The best of n normal scores has a square near 2 ln n, and a year
# has some thousands of windows that differ.
_PRICE = 16
_SPREADS_PER_MEDIAN = 1.4826  # of a normal variable's size


@dataclass(frozen=True)
class Noise:
    """What chance does to a curve over windows of each length.

    It is measured on the curve. The series' own noise would miss the shocks that they share, and
    those that last for days.
    """

    scores: list[Array]  # by length: the size of each window's sum, in the series' own noise
    spread: Array  # (length,): of those sums, at least 1

    @classmethod
    def of(cls, curve: Array, precision: Array) -> "Noise":
        """The noise of a `(day,)` curve that is mostly nothing else."""
        sums, weights = _window_sums(curve * precision), _window_sums(precision)
        scores = [
            np.abs(total[weight > 0]) / np.sqrt(weight[weight > 0])
            for total, weight in zip(sums, weights, strict=True)
        ]
        medians = [np.median(each) if len(each) else 0.0 for each in scores]
        return cls(scores, np.maximum(_SPREADS_PER_MEDIAN * np.array(medians), 1))

    def chance(self, scores: Array, length: int) -> Array:
        """For each score, the share of such windows that reach it in one direction."""
        row = min(length, LONGEST) - 1
        reached = (self.scores[row] >= scores[:, None]).sum(axis=1) / max(len(self.scores[row]), 1)
        return np.asarray(np.maximum(reached / 2, ndtr(-scores / self.spread[row])))


@dataclass(frozen=True)
class Stretch:
    """Successive places at one height."""

    start: int
    stop: int
    height: float
    evidence: float  # its squared score, over the least that counts: above 1


def find_stretches(curve: Array, precision: Array, noise: Noise) -> list[Stretch]:
    """The stretches that explain the most of the curve, each at a price that chance seldom pays.

    A precise curve is thus followed day by day, and a noisy one by a few flat steps, or not at all.
    """
    weight = _window_sums(precision)
    height = ratio(_window_sums(curve * precision), weight)
    information = ratio(weight, noise.spread[:, None] ** 2)
    evidence = height**2 * information / _PRICE
    # Windows of all lengths compete in one unit, or the ends would be placed wrongly.
    explained = height**2 * weight / noise.spread[0] ** 2
    gain = np.where(evidence > 1 + information * LEAST_SPREAD**2, explained - _PRICE, -np.inf)
    if not (gain > 0).any():
        return []

    best, last_length = np.zeros(len(curve) + 1), np.zeros(len(curve) + 1, int)
    for end, can_end in enumerate(gain.max(axis=0) > 0, 1):
        best[end] = best[end - 1]
        if can_end:
            totals = best[max(end - LONGEST, 0) : end][::-1] + gain[:end, end - 1]
            if totals.max() > best[end]:
                best[end], last_length[end] = totals.max(), totals.argmax() + 1
    found, end = [], len(curve)
    while end:
        if length := int(last_length[end]):
            place = length - 1, end - 1
            found.append(Stretch(end - length, end, height[place], evidence[place]))
        end -= length or 1
    return found[::-1]


def as_curve(stretches: list[Stretch], length: int) -> Array:
    """The stretches' heights in their places, and zero elsewhere."""
    curve = np.zeros(length)
    for each in stretches:
        curve[each.start : each.stop] = each.height
    return curve


def _window_sums(values: Array) -> Array:
    """`(length, last place)`: the sum of each window. Zero for one that would start too early."""
    sums = np.zeros((LONGEST, len(values)))
    sums[0] = values
    for row in range(1, min(LONGEST, len(values))):
        sums[row, row:] = sums[row - 1, row:] + values[:-row]
    return sums
