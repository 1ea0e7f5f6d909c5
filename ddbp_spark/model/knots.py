"""A knot is a stretch of remaining capacity with one price: a unit, several, or a cargo bucket.

Knots are given by their upper edges, rising along an array's last axis. The first starts at zero.
"""

import numpy as np

from ddbp_spark.core.arrays import Array


def widths(edges: Array) -> Array:
    """The capacity that each knot spans."""
    return np.diff(edges, prepend=0)


def middles(edges: Array) -> Array:
    """The remaining capacity at the middle of each knot, where a model is asked for its price."""
    return edges - widths(edges) / 2
