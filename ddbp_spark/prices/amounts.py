"""The dates and numbers of requests, as checked arrays."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import DataError
from ddbp_spark.prices.reader import as_date

_EXACT = 2**53  # up to which floats hold every whole number


def as_dates(values: Any) -> Array:
    """Dates of any kind as `datetime64[D]`. Each distinct text is parsed once."""
    given = np.asarray(values)
    if given.dtype.kind == "M":
        return given.astype("datetime64[D]", copy=False)
    code, distinct = pd.factorize(given, use_na_sentinel=False)
    plain: list[dt.date] = [as_date(each) for each in distinct]
    return np.array(plain, "datetime64[D]")[code]


def whole_numbers(values: ArrayLike, name: str, least: int = 0) -> Array:
    given = np.asarray(values)
    if not _is_whole(given) or given.min(initial=least) < least:
        raise DataError(f"{name} must be a whole number, at least {least}.")
    return given.astype(np.int64, copy=False)


def remaining_units(values: ArrayLike) -> Array:
    """Whole numbers of either sign. Whether one may be negative depends on its departure."""
    given = np.asarray(values)
    if given.dtype.kind == "f" and -np.inf < given.min(initial=0) <= -_EXACT:
        given = np.maximum(given, -_EXACT / 2)
    if not _is_whole(given):
        raise DataError("remaining_capacity must be a whole number.")
    return given.astype(np.int64, copy=False)


def cargo_amount(amounts: Mapping[str, Array], name: str, least: float = 0) -> Array:
    given = amounts.get(name)
    if given is None or not (np.isfinite(given) & (given >= least)).all():
        raise DataError(f"These prices are for cargo. Give {name}, at least zero.")
    return given


def _is_whole(given: Array) -> bool:
    if given.dtype.kind == "f":
        return bool(((np.abs(given) < _EXACT) & (given == np.floor(given))).all())
    return given.dtype.kind in "iu"
