"""What the kinds that are neural networks share.

A network's `forward` is written for both NumPy and torch. Publishing and the registered model pass
`xp=numpy`, which spares every executor the seconds and the memory that importing torch takes.
Training runs an `Objective`, which a test holds equal to autograd on `forward` with `xp=torch`.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.kinds.base import Kind, Query

Tensor = Any  # a NumPy array or a torch tensor
_VALUES_AT_ONCE = 30_000
_DIGITS = 6


@dataclass(frozen=True)
class Network(Kind):
    """A kind that is fitted by gradient descent, on fares and capacities scaled to about 1."""

    needs_torch = True

    @abstractmethod
    def scaled_curves(self, query: Query, rows: slice, shares: Array) -> Array:
        """`(departure, dcp, knot)` prices of some rows of the query, in fare levels.

        `shares` is those rows' `(departure, knot)` positions, as shares of the typical capacity.
        """

    def curves(self, query: Query) -> Array:
        shares = query.positions / query.typical_capacity[:, None]
        departures, knots = shares.shape
        scaled = np.empty((departures, len(query.dcps), knots))
        batch_size = max(1, _VALUES_AT_ONCE // (len(query.dcps) * knots))
        for start in range(0, departures, batch_size):
            rows = slice(start, start + batch_size)
            scaled[rows] = self.scaled_curves(query, rows, shares[rows])
        return _in_money(scaled.clip(0), query.fare_level)


def _in_money(scaled: Array, fare_level: Array) -> Array:
    """Each departure's prices times its fare level, rounded at that level's sixth digit.

    The last bits depend on the batch, and a tail of 1e-12 would refuse a free booking on an empty
    departure.
    """
    decimals = _DIGITS - 1 - np.floor(np.log10(fare_level))
    ticks_per_unit = 10.0 ** decimals[:, None, None]
    return np.rint(scaled * (fare_level[:, None, None] * ticks_per_unit)) / ticks_per_unit
