"""How far a model's estimates lie from pooled observations."""

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.matrix import interpolate
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import Examples

_CELLS_AT_ONCE = 1024


def relative_error(model: Estimator, examples: Examples, fare_level: Array) -> float:
    """The root mean squared error on the examples, as a share of each cell's `fare_level`.

    Every departure counts the same, and so does each DCP and unit of capacity within it. The
    levels are given, so that two models can be measured by one yardstick.
    """
    total = 0.0
    for start in range(0, len(fare_level), _CELLS_AT_ONCE):
        rows = np.arange(start, min(start + _CELLS_AT_ONCE, len(fare_level)))
        part = examples.take(rows)
        estimate = model.curves(part.cells, part.positions)
        if model.dcps != part.dcps:
            estimate = interpolate(estimate, model.dcps, np.array(part.dcps))
        by_knot = ((estimate - part.targets) ** 2).mean(axis=1)
        by_cell = (by_knot * part.widths).sum(axis=1) / part.edges[:, -1]
        total += (by_cell / fare_level[rows] ** 2 * part.cells["count"].to_numpy()).sum()
    return float(np.sqrt(total / examples.cells["count"].sum()))
