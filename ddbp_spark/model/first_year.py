"""What a series' history of under a year may say about its future, where a trend may be a season.

The calendar is fitted to such a history as to any other, but only two things are taken from it:
the recent level, and the average one. A `Fade` passes from the first to the second. Belief in each
term grows with the history and the evidence, so that prices do not jump when it is found.

A season that longer histories have shown is no guess from part of a year, so all series keep it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import a_few
from ddbp_spark.model.examples import SERIES, Examples
from ddbp_spark.model.f_test import FTest, relative_revenue, rows_to_test
from ddbp_spark.model.fade import Fade
from ddbp_spark.model.feature_selection import BEND_SPAN, PHASE_IN, SEASON_SPAN, TREND_SPAN
from ddbp_spark.model.features import TRENDS, YEAR, Features
from ddbp_spark.model.scaling import Scaling
from ddbp_spark.model.splits import HOLDOUT

_FULL_YEAR = 52 * 7


def measure_fade(
    examples: Examples, scaling: Scaling, features: Features, importance: Array, allow_trend: bool
) -> Fade:
    """Each series' fade, from its own dates. `importance` is each cell's weight in training."""
    seen = (examples.cells["split"] < HOLDOUT).to_numpy()
    cells, importance = examples.cells[seen], importance[seen]
    span = _spans(cells)
    trust = _ramp(span, SEASON_SPAN - PHASE_IN, SEASON_SPAN)
    # A series that seldom runs may lose a month of its span with one held-out date.
    trust[_spans(examples.cells) >= _FULL_YEAR] = 1
    if features.bend:
        trust[:] = 0  # there is no season to believe in
    if (trust == 1).all() or not (features.trend or features.harmonics):
        return Fade.none(len(trust))

    for_slope, for_bend = (
        _evidence_for_trend(examples, scaling, features, trust < 1) if allow_trend else (0.0, 0.0)
    )
    in_slope = _conviction(for_slope) * _ramp(span - TREND_SPAN, 0, PHASE_IN)
    in_bend = _conviction(for_bend) * _ramp(span - BEND_SPAN, 0, PHASE_IN)
    calendar, day = features.calendar(cells), cells["day"].to_numpy()
    by_series = cells.groupby(scaling.series_of(cells))
    recent, average = np.zeros((2, len(trust), calendar.shape[1]))
    for series in np.flatnonzero(trust < 1):
        rows = by_series.indices[series]
        average[series], line, curve = _levels(calendar[rows], day[rows], importance[rows])
        straight = average[series] + in_slope[series] * (line - average[series])
        recent[series] = straight + in_bend[series] * (curve - straight)
    by_column = np.tile(trust[:, None], calendar.shape[1])
    by_column[:, TRENDS:] = np.maximum(
        by_column[:, TRENDS:], _trust_in_shared_season(examples, scaling, features, trust)
    )
    return Fade(by_column, by_series["day"].max().to_numpy(), recent, average)


def first_year_notes(fade: Fade, scaling: Scaling) -> list[str]:
    """A warning that names the resources whose prices fade, if any. Young ones have their own."""
    fading = np.flatnonzero(fade.fades & ~scaling.is_young)
    resources = sorted({scaling.series[series][0] for series in fading})
    if not resources:
        return []
    return [
        f"{a_few(resources)}: the history is under a year long, so a trend in fares or demand "
        "cannot be told from a season. The next weeks follow the recent level, and later dates "
        "fall back towards the resource's own average, with any season that older resources show. "
        "Give a year of history, or set the seasons that you know with publish.overrides."
    ]


def _spans(cells: pd.DataFrame) -> Array:
    """`(series,)`: the days from its first departure to its last."""
    reach = 7 * (cells["count"] - 1) / 2  # a pooled cell's date is the middle of its weeks
    ends = cells.assign(first=cells["day"] - reach, last=cells["day"] + reach).groupby(SERIES)
    return (ends["last"].max() - ends["first"].min()).to_numpy(float)


def _trust_in_shared_season(
    examples: Examples, scaling: Scaling, features: Features, trust: Array
) -> float:
    """From 0 to 1: how far series of that `(series,)` trust vouch for the season, on their own."""
    rows = rows_to_test(examples.cells, scaling)
    cells, revenue = examples.cells.iloc[rows], relative_revenue(examples)[rows]
    cell_trust = trust[scaling.series_of(cells)]
    shared = 0.0
    # Series that near a year vouch as far as they are trusted, so the season comes in by steps.
    for least_trust in np.unique(cell_trust)[::-1]:
        if least_trust <= shared:
            break
        vouching = cell_trust >= least_trust
        test = FTest(cells[vouching], scaling, revenue[vouching])
        evidence = test.evidence(replace(features, harmonics=0), features)
        shared = max(shared, float(least_trust * _conviction(evidence)))
    return shared


def _evidence_for_trend(
    examples: Examples, scaling: Scaling, features: Features, in_first_year: Array
) -> tuple[float, float]:
    """The evidence for a slope and for a bend, in the `(series,)` that are in their first year."""
    series = scaling.series_of(examples.cells)
    rows = rows_to_test(examples.cells, scaling)
    rows = rows[in_first_year[series[rows]]]
    if not len(rows):
        return 0.0, 0.0
    # By rank, a peak of a few days at the end of the history is no evidence of a new level.
    ranks = pd.Series(relative_revenue(examples)[rows]).groupby(series[rows]).rank(pct=True)
    test = FTest(examples.cells.iloc[rows], scaling, ranks.to_numpy())
    level = replace(features, harmonics=0, trend=False, volume_trend=False)
    line = replace(level, trend=True)
    return test.evidence(level, line), test.evidence(line, replace(line, harmonics=1))


def _levels(calendar: Array, day: Array, importance: Array) -> list[Array]:
    """One series' `(cell, column)` calendar as three rows: its average, and two recent levels.

    Those are the ends of a line through each column, and of that line bent by one yearly wave.
    They thus stay where they are when finer harmonics come in.
    """
    years = (day - day.max()) / YEAR
    terms = np.column_stack(
        (np.ones_like(years), years, np.sin(2 * np.pi * years), 1 - np.cos(2 * np.pi * years))
    )
    weight = np.sqrt(importance)[:, None]
    # Only the first term is not zero on the last day, so its coefficient is the curve's end.
    return [
        np.linalg.lstsq(terms[:, :used] * weight, calendar * weight, rcond=None)[0][0]
        for used in (1, 2, 4)
    ]


def _conviction(evidence: float) -> float:
    """From 0 for a term that is only just found, to 1 on twice the evidence needed."""
    return float(_ramp(evidence, 1, 2))


def _ramp(value: Array | float, start: float, end: float) -> Array:
    """0 up to `start`, 1 from `end` on, and a straight line between."""
    return np.asarray(np.clip((value - start) / (end - start), 0, 1))
