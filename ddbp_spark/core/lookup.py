"""Bid-price look-ups over many departures, whose rows live in one flat array."""

import numpy as np

from ddbp_spark.core.arrays import Array, offsets_of
from ddbp_spark.core.matrix import bracket

_AT_ONCE = 16_384  # requests whose temporaries fit the processor's cache


class PriceIndex:
    """Departure i has `rows[i]` rows of `width[i]` values each, by rising lead time.

    The first `beyond[i]` values of a row are of units past capacity, as in a `BidPriceMatrix`.
    """

    def __init__(
        self, rows: Array, width: Array, lead_times: Array, values: Array, beyond: Array | int = 0
    ) -> None:
        self.width, self.values = width.astype(np.int64), values
        self.start, row_start = offsets_of(rows * self.width), offsets_of(rows)
        self.lead_times, self.row_start = lead_times, row_start

        # Departures share a few grids of lead times. Each is bracketed once for every lead time.
        grids: dict[bytes, int] = {}
        text, size = lead_times.astype(np.int64).tobytes(), 8
        bounds = zip(row_start[:-1].tolist(), row_start[1:].tolist(), strict=True)
        grid = [grids.setdefault(text[a * size : b * size], len(grids)) for a, b in bounds]
        self.top = lead_times[row_start[1:] - 1].astype(np.int64)
        tables = [np.frombuffer(each, np.int64) for each in grids]
        brackets = [bracket(each, np.arange(each[-1] + 1)) for each in tables]
        self._grid_start = offsets_of(np.array([each[-1] + 1 for each in tables]))[grid]
        self._below, self._below_weight, self._above, self._above_weight = (
            np.concatenate(part) for part in zip(*brackets, strict=True)
        )
        # One row per departure, so that a request fetches all of it at once.
        self._places = np.column_stack(
            (self.start[:-1] - 1 + beyond, self.width, self._grid_start, self.top)
        )

    def at(self, departure: Array, lead_time: Array, unit: Array) -> Array:
        """The value of each `unit`-th remaining unit, from `1 - beyond`. No range is checked."""
        result = np.empty(len(departure))
        for first in range(0, len(departure), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            start, width, grid, top = self._places.take(departure[part], axis=0).T
            entry = grid + np.minimum(lead_time[part], top)
            column = start + unit[part]
            below = self.values.take(column + self._below.take(entry) * width)
            above = self.values.take(column + self._above.take(entry) * width)
            result[part] = below * self._below_weight.take(entry)
            result[part] += above * self._above_weight.take(entry)
        return result

    def rows_of(self, departure: int) -> tuple[Array, Array]:
        """One departure's descending lead times, and its `(lead time, unit)` values."""
        lead_times = self.lead_times[self.row_start[departure] : self.row_start[departure + 1]]
        values = self.values[self.start[departure] : self.start[departure + 1]]
        return lead_times[::-1], values.reshape(len(lead_times), -1)[::-1]
