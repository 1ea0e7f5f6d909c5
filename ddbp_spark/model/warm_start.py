"""Decides whether training may start from the champion's weights.

A warm start takes nothing else from the champion: the scaling, features and profiles are always
tonight's. Its training is short, so the weights must still mean about what they meant.
"""

from dataclasses import replace

import numpy as np

from ddbp_spark.model.calendar.factors import Calendar
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import Examples
from ddbp_spark.model.features import Features
from ddbp_spark.model.kinds.base import Kind
from ddbp_spark.model.scaling import Scaling

# As a share of a fare level or capacity, or in a feature's own unit: a spread, or a year. A warm
# start's steps can move a weight by three times as much.
_MOST_DRIFT = 0.05


def can_start_from(
    champion: Estimator,
    kind: type[Kind],
    examples: Examples,
    scaling: Scaling,
    features: Features,
    calendar: Calendar,
) -> bool:
    """Whether each of the champion's weights has the same place and meaning in tonight's model."""
    return (
        kind.can_start_warm
        and champion.kind == kind.name
        and champion.dcps == examples.dcps
        and _scales_alike(champion.scaling, scaling)
        and _encodes_alike(champion.features, features, examples, scaling)
        and _shifts_alike(champion.calendar_for_gate, calendar, examples, scaling)
    )


def _scales_alike(old: Scaling, new: Scaling) -> bool:
    return (
        old.series == new.series
        # Each departure changes what is known of a young series by more than a short training can.
        and np.array_equal(old.own_share, new.own_share)
        and np.allclose(old.fare_level, new.fare_level, rtol=_MOST_DRIFT, atol=0)
        and np.allclose(old.typical_capacity, new.typical_capacity, rtol=_MOST_DRIFT, atol=0)
    )


def _shifts_alike(old: Calendar, new: Calendar, examples: Examples, scaling: Scaling) -> bool:
    """Whether both calendars leave about the same to the network. A new peak does not."""
    series = scaling.series_of(examples.cells)
    change = new.shifts(examples.cells, series) - old.shifts(examples.cells, series)
    return bool(np.sqrt((change**2).mean(axis=0)).max() <= _MOST_DRIFT)


def _encodes_alike(old: Features, new: Features, examples: Examples, scaling: Scaling) -> bool:
    """Whether the history looks the same through both. A holiday that is new does not."""
    if old.names != new.names or old.levels != new.levels:
        return False
    cells = examples.cells[examples.cells["day"] <= new.last_day]
    typical_capacity = scaling.typical_capacity[scaling.series_of(cells)]
    before = replace(old, last_day=new.last_day).encode(cells, typical_capacity)
    return bool(np.abs(new.encode(cells, typical_capacity) - before).max() <= _MOST_DRIFT)
