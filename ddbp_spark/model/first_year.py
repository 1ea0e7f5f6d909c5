"""What a history of under a year may say about the future, where a trend may be a season.

The calendar is fitted to such a history as to any other, but only two things are taken from it:
the recent level, and the average one. `Features` fades from the first to the second.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.features import YEAR, Features


def with_fade(
    features: Features, cells: pd.DataFrame, importance: Array, in_slope: float, in_bend: float
) -> Features:
    """The features with their average and recent calendar, for cells of that `importance`.

    The recent one is the end of a curve through each column: a line, bent by one yearly wave. It
    thus stays where it is when finer harmonics come in. `in_slope` and `in_bend` are the belief in
    those two parts, from 0 to 1.
    """
    calendar = features.calendar(cells)
    years = (cells["day"].to_numpy() - features.last_day) / YEAR
    terms = np.column_stack(
        (np.ones_like(years), years, np.sin(2 * np.pi * years), 1 - np.cos(2 * np.pi * years))
    )
    weight = np.sqrt(importance)[:, None]
    # Only the first term is not zero on the last day, so its coefficient is the curve's end.
    average, line, curve = (
        np.linalg.lstsq(terms[:, :used] * weight, calendar * weight, rcond=None)[0][0]
        for used in (1, 2, 4)
    )
    straight = average + in_slope * (line - average)
    recent = straight + in_bend * (curve - straight)
    return replace(features, average_calendar=average.tolist(), recent_calendar=recent.tolist())


def first_year_notes(features: Features) -> list[str]:
    """A warning if the features' trend or season rests on under a year of history, or else none."""
    if features.calendar_trust == 1:
        return []
    return [
        "Fares or demand change over the history, but it is under a year long, so a trend cannot "
        "be told from a season. The next weeks follow the recent level, and later dates fall back "
        "towards the history's average. Give a year of history, or set the seasons that you know "
        "with publish.overrides."
    ]
