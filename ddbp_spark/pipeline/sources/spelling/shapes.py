"""What one pass over a text column tells the driver about how its values are written.

A shape is a value in upper case, with each digit as 9.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Shape:
    """The values of a column that look alike: 12.50 and 89.90 have the `text` 99.99."""

    text: str
    count: int
    example: str
    leading_zero: bool = False  # as in 007
    below_one: bool = False  # as in 0.125, whose mark cannot be for thousands
    fraction: bool = False  # a mark is followed by a digit other than 0
    order: str | None = None  # of a date such as 31/12/2026: dmy, mdy, either (03/04) or None
    typeset: bool = False  # it has characters that `text` shows in their plain form
    measure: bool = False  # it ends in a unit that in upper case is a currency, as km is
    dates: tuple[str, ...] = ()  # the different days among them, as written, up to a limit
    files: tuple[int, ...] = (0,)  # hashes of the files that have its dates


Shapes = Mapping[str, list[Shape]]  # by the column's name, as the user knows it


def are_most(chosen: Iterable[Shape], shapes: Iterable[Shape]) -> bool:
    """Whether the `chosen` have over half of the values of `shapes`."""
    return sum(each.count for each in chosen) > sum(each.count for each in shapes) / 2
