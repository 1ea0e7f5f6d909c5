"""Splits one shared curve into the peaks that come back, and the events that did not.

A peak is believed as far as its occasions agree, and as far as chance could not have put
deviations of its size in the same place. A dip is a peak of negative height.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import bdtrc

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.calendar.factors import DATES, date_slot
from ddbp_spark.model.calendar.panel import ratio
from ddbp_spark.model.calendar.rhythms import BY_DATE, Rhythm
from ddbp_spark.model.calendar.stretches import LONGEST, Noise, Stretch, as_curve, find_stretches
from ddbp_spark.model.features import MAX_HARMONICS

_ROUNDS = 3  # peaks on the same days are found one after the other
# A peak counts for nothing if chance would give so many like it: anywhere in the year, or beside a
# holiday, where one is likelier to be real.
_MOST_BY_CHANCE, _MOST_BY_CHANCE_AT_HOLIDAY = 0.05, 0.2
_COMPARABLE = 0.6  # of a deviation's size. In a contrast, a lone shock keeps only 0.7 of its own
_BESIDE_HOLIDAY = 2  # days: a holiday's peak must come so near to it


@dataclass(frozen=True)
class Peak:
    """Successive slots of a rhythm that stand out on its occasions."""

    rhythm: Rhythm
    past: Array  # (slot,): the height on which its occasions agree
    future: Array  # (slot,): the height to expect
    explained: float  # in squared scores


@dataclass(frozen=True)
class Recurrences:
    """A curve's peaks, and with them all that stood out in its history."""

    past: Array  # (day,): the peaks, and the events that lasted for days
    peaks: list[Peak]


@dataclass(frozen=True)
class Curve:
    """By successive day, the share by which series differ from their ordinary level."""

    days: Array
    values: Array
    precision: Array
    recency: Array  # each day's weight in a peak's future height


def find_recurrences(
    curve: Curve, rhythms: list[Rhythm], has_a_year: bool, until: int
) -> Recurrences:
    """The curve's peaks by any of the rhythms. Where two claim the same days, the better wins.

    With a year of history, events are set apart too, or the season would take them in. Those from
    the day `until` on leave no trace.
    """
    days, precision, left = curve.days, curve.precision, curve.values
    peaks: list[Peak] = []
    for _ in range(_ROUNDS):
        rest = Curve(days, left, precision, curve.recency)
        taken = np.zeros(len(days), bool)
        for peak in sorted(_candidates(rest, rhythms), key=lambda each: -each.explained):
            past = peak.rhythm.unfolded(peak.past, days)
            if not past[taken].any():
                peaks.append(peak)
                left, taken = left - past, taken | (past != 0)
        if not taken.any():
            break

    if has_a_year:
        # The odd day or two is the noise that a price must allow for, and cannot bend a season.
        lasting = _median_of_five(left, precision > 0)
        # The first weeks have no earlier level to stand out from, so a steep season would pass for
        # an event there. Taking it out would bend the trend.
        lasting[:LONGEST] = 0
        events = as_curve(find_stretches(lasting, precision, Noise.of(left, precision)), len(days))
        left = left - events
    past = curve.values - left
    if past.any():
        expected = sum((each.rhythm.unfolded(each.future, days) for each in peaks), 0 * past)
        handed_on = _handed_on((past - expected) * (days < until), curve, has_a_year)
        peaks.append(Peak(BY_DATE, np.zeros(DATES), handed_on, 0.0))
    return Recurrences(past, peaks)


def _candidates(curve: Curve, rhythms: list[Rhythm]) -> Iterator[Peak]:
    days, values, precision = curve.days, curve.values, curve.precision
    between_years = Noise.of(BY_DATE.contrasts(days, values, precision), precision)
    for rhythm in rhythms:
        noise = between_years
        if rhythm.holidays is None and rhythm is not BY_DATE:
            noise = Noise.of(rhythm.contrasts(days, values, precision), precision)
        rhythm = rhythm.cut_where_quiet(days, values, precision)
        folded = _Folded(
            rhythm, *(rhythm.folded(days, each) for each in (values, precision, curve.recency))
        )
        for run in _runs(folded.stretches(noise)):
            if (belief := folded.belief(run[0].start, run[-1].stop, noise)) > 0:
                yield folded.peak(run, belief, between_years.spread[0])


@dataclass(frozen=True)
class _Folded:
    """A curve as `(occasion, slot)` tables."""

    rhythm: Rhythm
    values: Array
    precision: Array
    recency: Array

    def stretches(self, noise: Noise) -> list[Stretch]:
        weight = self.precision.sum(axis=0)
        mean = ratio((self.values * self.precision).sum(axis=0), weight)
        return find_stretches(mean, weight, noise)

    def belief(self, start: int, stop: int, noise: Noise) -> float:
        """From 0 to 1: how unlikely it is that chance made these slots' occasions agree."""
        heights, weights, _ = self._by_occasion(start, stop)
        least, most_by_chance = 2, _MOST_BY_CHANCE
        if self.rhythm.holidays is not None:
            holiday = self.rhythm.slots // 2
            if not start - _BESIDE_HOLIDAY <= holiday < stop + _BESIDE_HOLIDAY:
                return 0.0
            least = min(len(heights), 2)  # a holiday is known to come back
            most_by_chance = _MOST_BY_CHANCE_AT_HOLIDAY
        scores = np.sort(heights * np.sqrt(weights) * np.sign(heights @ weights))[::-1]
        chance = noise.chance(_COMPARABLE * scores, stop - start)
        # Of the k strongest occasions: the chance that k or more of all reach the weakest of them.
        together = bdtrc(np.arange(len(scores)), len(scores), chance)[least - 1 :]
        by_chance = together.min(initial=1) * self.rhythm.slots / (stop - start)
        return float(1 - by_chance / most_by_chance)

    def peak(self, run: list[Stretch], belief: float, spread: float) -> Peak:
        past, future = np.zeros((2, self.rhythm.slots))
        for stretch in run:
            heights, weights, recent = self._by_occasion(stretch.start, stretch.stop)
            agreement, slots = _agreement(heights, weights), slice(stretch.start, stretch.stop)
            past[slots] = agreement * stretch.height
            # A stretch that is only just found counts for nothing, so prices do not jump.
            conviction = belief * (1 - stretch.evidence**-2)
            future[slots] = conviction * agreement * np.average(heights, weights=recent)
        explained = (self.precision * (2 * self.values - past) * past).sum() / spread**2
        return Peak(self.rhythm, past, future, explained - self.rhythm.handicap)

    def _by_occasion(self, start: int, stop: int) -> tuple[Array, Array, Array]:
        """For the occasions that ran in those slots: the height, its precision, and its weight."""
        precision = self.precision[:, start:stop]
        weights, total, recent = (
            (precision * each).sum(axis=1)[precision.any(axis=1)]
            for each in (1, self.values[:, start:stop], self.recency[:, start:stop])
        )
        return total / weights, weights, recent


def _agreement(heights: Array, weights: Array) -> float:
    """The mean product of two occasions' heights, as a share of their mean's square.

    It is 1 where all are the same, and 0 where only one stands out.
    """
    if len(heights) == 1:
        return 1.0
    shares = weights / weights.sum()
    square = (shares @ heights) ** 2
    product = ratio(square - shares**2 @ heights**2, 1 - shares @ shares)
    return float(np.clip(ratio(product, square), 0, 1))


def _runs(stretches: list[Stretch]) -> list[list[Stretch]]:
    """The stretches, grouped where they touch and have the same sign."""
    runs: list[list[Stretch]] = []
    for each in stretches:
        if runs and runs[-1][-1].stop == each.start and runs[-1][-1].height * each.height > 0:
            runs[-1].append(each)
        else:
            runs.append([each])
    return runs


def _median_of_five(values: Array, has_departures: Array) -> Array:
    medians = np.zeros(len(values))
    medians[has_departures] = median_filter(values[has_departures], 5, mode="constant")
    return medians


def _handed_on(unexpected: Array, curve: Curve, has_a_year: bool) -> Array:
    """By date slot: what to expect of the `(day,)` deviations that are no sure peak.

    What no year contradicts stays near its date, as a season would. The rest may come on any day,
    so it is spread over all, and the average stays.
    """
    days, by_date = curve.days, np.zeros(DATES)
    if has_a_year:
        seen = BY_DATE.folded(days, maximum_filter1d(curve.precision > 0, 7)) > 0
        by_year = np.ma.masked_array(BY_DATE.folded(days, unexpected), ~seen)
        nearest_zero = by_year.min(axis=0).clip(0) + by_year.max(axis=0).clip(None, 0)
        by_date = _blurred(nearest_zero.filled(0))
    weight = curve.precision * curve.recency
    return np.asarray(by_date + (unexpected - by_date[date_slot(days)]) @ weight / weight.sum())


def _blurred(by_date: Array) -> Array:
    """What the season's harmonics can show of a year's values."""
    return np.fft.irfft(np.fft.rfft(by_date)[: MAX_HARMONICS + 1], DATES)
