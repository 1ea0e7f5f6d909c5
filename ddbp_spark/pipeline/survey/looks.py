"""What a column's values look like: counts, currencies, a stay's length, a price's driver."""

import numpy as np
import pandas as pd
from babel.numbers import list_currencies

from ddbp_spark.pipeline.survey import words
from ddbp_spark.pipeline.survey.sample import ENOUGH_ROWS, Column

_USUAL_STAY, _LONG_STAY = 10, 35  # nights: the most for the median, and for 19 stays in 20
_SIGNS = set("$€£¥₹")


def share(test: pd.Series, among: pd.Series) -> float:
    """The share of the rows with a value in `among` that pass the test. 1 if there are none."""
    known = among.notna()
    return float(test[known].mean()) if known.any() else 1.0


def days_between(first: pd.Series, second: pd.Series) -> pd.Series:
    """Whole days from each first date to the second."""
    return np.floor(second) - np.floor(first)


def is_stay(nights: pd.Series) -> bool:
    """Whether these could be the lengths of stays. A few guests leave on the day they came."""
    known = nights.dropna()
    if known.empty or (known >= 0).mean() < 0.97 or (known >= 1).mean() < 0.85:
        return False
    return bool(known.median() <= _USUAL_STAY and known.quantile(0.95) <= _LONG_STAY)


def is_small_count(column: Column) -> bool:
    """Whether it could count nights, rooms or seats, and is not always 1."""
    if not (column.is_whole and column.may_be("number")):
        return False
    return is_stay(column.number) and bool(column.number.max() > 1)


def is_currency(column: Column) -> bool:
    if column.kind != "text" or column.distinct > 50:
        return False
    if column.says(words.CURRENCY):
        return True
    found = {each.upper() for each in column.text.dropna().unique()}
    # Many an airport has the code of a currency, so a name that says otherwise is believed.
    is_free = column.is_nameless or column.says(words.PRICE)
    return is_free and found <= list_currencies() | _SIGNS


def growth(price: pd.Series, count: pd.Series, groups: pd.Series) -> tuple[float, float]:
    """Bounds on the power of the count by which the price grows, within the `groups`.

    The power is 1 if the price is in proportion to the count, and 0 if it does not depend on it.
    With too few rows to tell, the bounds are infinite.
    """
    usable = (price > 0) & (count > 0) & groups.notna()
    logs = np.log(pd.DataFrame({"x": count[usable], "y": price[usable]}, dtype=float))
    logs -= logs.groupby(groups[usable]).transform("mean")
    freedom, spread = len(logs) - groups[usable].nunique() - 1, float((logs.x**2).sum())
    unusual = (count[usable] != count[usable].median()).sum()
    if freedom < ENOUGH_ROWS / 2 or unusual < 5 or spread < 1e-9:
        return -np.inf, np.inf
    power = float((logs.x * logs.y).sum()) / spread
    error = np.sqrt(((logs.y - power * logs.x) ** 2).sum() / freedom / spread)
    return power - 3 * error, power + 3 * error


def scales(price: pd.Series, count: pd.Series, groups: pd.Series) -> bool | None:
    """Whether the price is for all that is counted, or for one. None unless the values are firm.

    Long stays and groups get discounts, and holidays are both longer and dearer, so neither power
    is exact.
    """
    low, high = growth(price, count, groups)
    if low > 0.6 and high < 1.6:
        return True
    return False if low > -0.6 and high < 0.4 else None
