"""Finds the few curves over the days that series share.

The first is their average. Each further one is the strongest pattern in what is left, as when only
some resources have a peak, or some rise while others fall. Last come the peaks of single series.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.ndimage import binary_opening, convolve1d, median_filter

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.calendar.factors import WEEK_YEAR, date_slot
from ddbp_spark.model.calendar.panel import Deviations, Panel, ratio
from ddbp_spark.model.calendar.recurrences import Recurrences
from ddbp_spark.model.calendar.stretches import LONGEST, Noise, as_curve, find_stretches

_LONG_STRETCH = 14  # days, which make up nearly half of the level around their middle
_MOST_CURVES = 12
_FEW_SERIES = 4  # among so few, a series' own peak is looked for even if it is no strong pattern
_ABOVE_NOISE = 1.1
_POWER_STEPS = 12
_LEAST_LONE_SCORE = 4  # normal noise reaches it twice at one place in one series of a million


def ordinary_days(panel: Panel) -> Array:
    """`(day,)`: whether no shared curve stands out from the median of the weeks around it.

    A series' level is taken from those days. With a peak in it, the days beside it would look low.
    """
    every_day = np.ones(len(panel.days), bool)
    local = panel.deviations(every_day)
    usual = panel.against(panel.usual(every_day), every_day)
    is_ordinary = every_day.copy()
    for direction, _, precision in _patterns(local):
        curve, seen = usual.along(direction)[0], precision > 0
        window = 2 * round(LONGEST * seen.mean()) + 1
        curve[seen] -= median_filter(curve[seen], window, mode="mirror")
        found = find_stretches(curve, precision, Noise.of(curve, precision))
        is_ordinary &= as_curve(found, len(curve)) == 0
    # A long stretch stands higher once it is left out of its own level. So its dates are left out
    # in every year, or the summit of a steep season would seem an event of one year alone.
    dates = date_slot(panel.days)
    is_long = binary_opening(~is_ordinary, np.ones(_LONG_STRETCH))
    is_long[:LONGEST] = False  # with no earlier level to stand out from, it may be a mere slope
    return is_ordinary & ~np.isin(dates, dates[is_long])


def shared_curves(
    deviations: Deviations, split: Callable[[Array, Array], Recurrences]
) -> list[Recurrences]:
    """The curves in which something stands out. `split` takes a curve and its precision."""
    left = Deviations(deviations.share.copy(), deviations.precision.copy())
    found = []
    for direction, curve, precision in _patterns(left):
        recurrences = split(curve, precision)
        if (past := recurrences.past).any():
            found.append(recurrences)
            # Each series' own response goes too, or the next curve would be this one again.
            loading = ratio((left.precision * left.share) @ past, left.precision @ past**2)
            left.share[:] -= np.outer(loading, past)
            left.precision[:] = left.under(np.outer(direction + loading, past)).precision
    return found


def _patterns(left: Deviations) -> Iterator[tuple[Array, Array, Array]]:
    """Takes each pattern from `left`: its `(series,)` loadings, `(day,)` curve and precision."""
    series = int(left.precision.any(axis=1).sum())
    direction: Array | None = np.ones(len(left.share))
    for number in range(min(series, _MOST_CURVES)):
        if number:
            direction = _strongest_direction(left, needs_evidence=series > _FEW_SERIES)
        if direction is None:
            return
        curve, precision = left.along(direction)
        left.share[:] -= np.outer(direction, curve)
        yield direction, curve, precision


def _strongest_direction(left: Deviations, needs_evidence: bool) -> Array | None:
    """The loadings of the first principal component, about 1 for the series that follow it."""
    ran = left.precision > 0
    scale = np.sqrt(ratio(left.precision.sum(axis=1), ran.sum(axis=1)))
    scores = ratio(left.share * left.precision, scale[:, None])
    by_day = (scores**2).sum(axis=0)
    vector = scores[:, by_day.argmax()]
    if not vector.any():
        return None
    for _ in range(_POWER_STEPS):
        vector = scores @ (vector / np.linalg.norm(vector) @ scores)
    # Noise alone gives a singular value of the root of a row's length plus that of a column's.
    of_noise = np.sqrt(ran.sum(axis=1).max()) + np.sqrt(ran.sum(axis=0).max())
    if needs_evidence and np.linalg.norm(vector) < (_ABOVE_NOISE * of_noise) ** 2:
        return _lone_direction(scores, ran)
    direction = ratio(vector, scale)
    return np.asarray(direction * np.sqrt((direction**2).sum() / (direction**4).sum()))


def _lone_direction(scores: Array, ran: Array) -> Array | None:
    """Loadings that pick the series with the clearest week that stood out again a year later.

    Among many series, one's own peak is too weak a pattern for a principal component.
    """
    total, count = (convolve1d(each, np.ones(7), mode="constant") for each in (scores, ran * 1.0))
    weeks = ratio(total, np.sqrt(count))
    earlier, later = weeks[:, :-WEEK_YEAR], weeks[:, WEEK_YEAR:]
    in_both = np.minimum(abs(earlier), abs(later)) * (earlier * later > 0)
    clearest = in_both.max(axis=1, initial=0)
    if clearest.max() < _LEAST_LONE_SCORE:
        return None
    return np.asarray(np.arange(len(scores)) == clearest.argmax(), float)
