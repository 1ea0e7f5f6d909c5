"""Finds a column in which a spreadsheet swapped some days and months.

A spreadsheet that expects the month first takes 04/03/2025 for 3 April, and leaves 13/03/2025 as
text. So the dates that it converted all have a day up to 12, and the others all a day over 12.
"""

import contextlib
import datetime as dt
import re
from collections.abc import Collection

from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.sources.spelling import date_patterns
from ddbp_spark.pipeline.sources.spelling.shapes import Shape


def check(shapes: list[Shape], order: str, stated: str, where: str, key: str) -> None:
    """Raise if the column has the signs of it. `order` is that of its dates such as 13/03/2025.

    `stated` is the order of the source's `date_format`, if any. `where` names file and column.
    """
    numeric = date_patterns.having(shapes, date_patterns.NUMERIC)
    left = [shape for shape in numeric if shape.order in ("dmy", "mdy")]
    low = [s for s in numeric if s.order not in ("dmy", "mdy") and _dates([s], order)]
    cells = date_patterns.having(shapes, date_patterns.YEAR_FIRST)
    cells += date_patterns.serial_dates(shapes)
    if not left:
        return
    # A spreadsheet converts all the dates of a file that it can, so these are a few stray ones.
    if low and (_files(cells) & _files(low) or len(_dates(cells, order)) <= 2):
        cells = []
    # A format such as dd/MM/yyyy says nothing for date cells.
    if not stated.startswith("y") and _are_swapped(cells, left, order, is_text=False):
        converted, setting = cells, "yyyy-MM-dd"
    elif low and not stated and _differ_in_style(low, left) and _are_swapped(low, left, order):
        converted, setting = low, {"dmy": "d/M/yyyy", "mdy": "M/d/yyyy"}[order]
    else:
        return
    raise DataError(
        f"{where} has dates such as {converted[0].example}, all with a day up to 12, and "
        f"dates such as {left[0].example}, all with a day over 12. A spreadsheet has probably "
        "swapped the day and month of the former.\nUse the export as it was before a "
        "spreadsheet opened it, or import the column as text. If the dates are right, set "
        f"{key}.date_format to {setting}."
    )


def _are_swapped(
    converted: list[Shape], left: list[Shape], order: str, is_text: bool = True
) -> bool:
    dates, others = _dates(converted, order), _dates(left, order)
    if any(date.day > 12 for date in dates) or all(date.day == date.month for date in dates):
        return False
    as_read = _span(dates | others)
    swapped = _span({dt.date(date.year, date.day, date.month) for date in dates} | others)
    if not _files(converted) & _files(left):
        # Files may simply differ in their spelling, so the dates themselves must speak for it.
        return len(dates) > 2 and 2 * swapped < as_read
    # Saved as it was shown, a swapped date has its numbers in their old places, and is right.
    return swapped <= as_read or not is_text


def _files(shapes: list[Shape]) -> set[int]:
    return {file for shape in shapes for file in shape.files}


def _differ_in_style(some: list[Shape], others: list[Shape]) -> bool:
    """Whether two groups of dates differ throughout in marks, years' length or leading zeros."""
    groups = [{day for shape in shapes for day in shape.dates} for shapes in (some, others)]
    # The style of 13/03/2025 is //9999.
    styles = [{re.sub(r"\d", "9", re.sub(r"\d+(?=\D)", "", d)) for d in days} for days in groups]
    padded = [any(re.search(r"(?<!\d)0\d\D", day) for day in days) for days in groups]
    unpadded = [any(re.search(r"(?<!\d)\d\D", day) for day in days) for days in groups]
    by_zeros = padded[0] != padded[1] and unpadded == padded[::-1]
    return by_zeros or not styles[0] & styles[1]


def _dates(shapes: list[Shape], order: str) -> set[dt.date]:
    dates = set()
    for day in {day for shape in shapes for day in shape.dates}:
        numbers = re.findall(r"\d+", day)
        if len(numbers) == 1:
            dates.add(date_patterns.SERIAL_ZERO + dt.timedelta(int(day)))
            continue
        part = dict(zip("ymd" if len(numbers[0]) == 4 else order, map(int, numbers), strict=True))
        with contextlib.suppress(ValueError):
            dates.add(dt.date(part["y"] + 2000 * (part["y"] < 100), part["m"], part["d"]))
    return dates


def _span(dates: Collection[dt.date]) -> int:
    return (max(dates) - min(dates)).days
