"""Groups that live in one flat array with offsets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def offsets_of(lengths: Array) -> Array:
    """Where each group starts, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(lengths, dtype=np.int64)))


def ranks(lengths: Array) -> Array:
    """Each element's position within its own group."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) - np.repeat(offsets[:-1], lengths)


def spans(starts: Array, lengths: Array) -> Array:
    """The indices of several slices, end to end."""
    return np.repeat(starts, lengths) + ranks(lengths)


def by_group_descending(group: Array, value: Array) -> Array:
    """The order that sorts by group, then from the highest value down. Ties fall in any order."""
    order = np.argsort(-value)
    return order[stable_order(group[order])]


def run_starts(*columns: Array) -> Array:
    """The places at which any of the columns changes its value, beginning with 0."""
    is_new = np.arange(len(columns[0])) == 0
    for values in columns:
        is_new[1:] |= values[1:] != values[:-1]
    return np.flatnonzero(is_new)


def stable_order(values: Array) -> Array:
    """The order that sorts whole numbers from 0 up, and leaves equal ones as they are."""
    # NumPy's stable sort is a radix sort on 16-bit keys, several times faster than on wider ones.
    keys = values.astype(np.uint16) if values.max(initial=0) < 2**16 else values
    return np.argsort(keys, kind="stable")
