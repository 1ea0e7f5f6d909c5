"""Settles where a source's dates have their day, month and year, or says what would settle it."""

import datetime as dt
import re

from ddbp_spark.config.date_format import field_order
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.sources.spelling import date_patterns, swapped_dates
from ddbp_spark.pipeline.sources.spelling.calendar_names import ENGLISH_MONTHS
from ddbp_spark.pipeline.sources.spelling.date_patterns import having
from ddbp_spark.pipeline.sources.spelling.shapes import Shape, Shapes
from ddbp_spark.pipeline.sources.spelling.short_years import Place, place_of_year


def date_orders(columns: Shapes, date_format: str | None, name: str, key: str) -> dict[str, str]:
    """For each column that needs one, the order that `date_patterns.patterns_of` takes."""
    stated = field_order(date_format or "")
    for column, shapes in columns.items():
        _check_month_names(shapes, f'{name}: column "{column}"', key)
        if not date_format:
            _check_zones(shapes, f'{name}: column "{column}"', key)
    year_first = _with_short_year_first(columns, date_format or "", name, key)
    others = {column: shapes for column, shapes in columns.items() if column not in year_first}
    orders = _day_and_month(others, stated, name, key)
    for column, order in orders.items():
        swapped_dates.check(columns[column], order, stated, f'{name}: column "{column}"', key)
    if stated == "ydm":
        return dict.fromkeys(columns, stated) | orders
    return orders | dict.fromkeys(year_first, "ymd")


def _day_and_month(columns: Shapes, stated: str, name: str, key: str) -> dict[str, str]:
    """For each column with dates such as 03/04/2026, whether they are `dmy` or `mdy`."""
    remedy = f"Set {key}.date_format to dd/MM/yyyy or MM/dd/yyyy."
    seen = {
        column: {
            shape.order: shape.example
            for shape in having(shapes, date_patterns.NUMERIC)
            + date_patterns.six_digit_dates(shapes)
        }
        for column, shapes in columns.items()
    }
    in_file = {order for order in ("dmy", "mdy") if any(order in each for each in seen.values())}
    result = {}
    for column, own in seen.items():
        shown = {order for order in in_file if order in own}
        # A format with a month's name yields to what a column of numbers shows.
        if stated[:1] not in ("", "y") and not ("M" in stated and len(shown) == 1):
            result[column] = "dmy" if stated.startswith("d") else "mdy"
            continue
        if len(shown) > 1:
            raise DataError(
                f'{name}: column "{column}" has both {own["dmy"]} and {own["mdy"]}.\n'
                f"{remedy} Rows in the other order must be corrected in the file."
            )
        settled = shown or in_file
        if "either" in own and len(settled) != 1:
            raise DataError(
                f'{name}: {own["either"]} in column "{column}" could have the day or the month '
                f"first, and no row settles it.\n{remedy}"
            )
        if own:
            result[column] = min(settled, default="dmy")
    return result


def _with_short_year_first(columns: Shapes, date_format: str, name: str, key: str) -> set[str]:
    """The columns whose dates begin with a year of two digits.

    Dates with a month's name and dates without one may come from different systems, so each kind
    is settled apart: by the format, by its own days, or by the other columns of its kind.
    """
    stated = field_order(date_format)
    groups = {
        (column, is_named): short
        for column, shapes in columns.items()
        for is_named in (False, True)
        if (short := _short_dates(shapes, is_named))
    }
    places: dict[tuple[str, bool], Place | None] = {}
    for (column, is_named), short in groups.items():
        speaks_for_them = stated and ("M" in stated) == is_named
        if speaks_for_them and not stated.startswith("y"):
            places[column, is_named] = "last"
        elif speaks_for_them and "yyy" not in date_format:
            places[column, is_named] = "first"
        else:
            days = {day for shape in short for day in shape.dates}
            place = place_of_year(days, date_patterns.month_names(short), dt.date.today())
            is_implied = stated.endswith("y") or _has_long_year_last(columns[column])
            places[column, is_named] = place or ("last" if is_implied else None)

    by_column: dict[str, Place] = {}
    for (column, is_named), own in places.items():
        alike = {place for (_, kind), place in places.items() if place and kind == is_named}
        place = own or (alike.pop() if len(alike) == 1 else None)
        if not place or by_column.setdefault(column, place) != place:
            example = groups[column, is_named][0].example
            raise DataError(
                f'{name}: {example} in column "{column}" could begin or end with its year, and the '
                f"rows do not settle it.\nSet {key}.date_format to {_formats_for(example)}."
            )
    return {column for column, place in by_column.items() if place == "first"}


def _short_dates(shapes: list[Shape], is_named: bool) -> list[Shape]:
    """The shapes with a year of two digits at one end."""
    if is_named:
        found = having(shapes, date_patterns.SHORT_NAMED, date_patterns.DAY_NAMED)
    else:
        found = having(shapes, date_patterns.SHORT_NUMERIC, date_patterns.NUMERIC)
        found = [s for s in found if not any(re.search(r"\d{4}", day) for day in s.dates)]
        found += date_patterns.six_digit_dates(shapes)
    return [shape for shape in found if shape.dates]


def _has_long_year_last(shapes: list[Shape]) -> bool:
    found = having(shapes, date_patterns.NUMERIC, date_patterns.DAY_NAMED)
    return any("9999" in shape.text.partition(":")[0] for shape in found)


def _formats_for(example: str) -> str:
    """The formats that a date such as 25/03/20 may have."""
    found = re.search(r"\d\d?([-/., ]*)(\d\d?|[^-/.,\d ]+)([-/., ]*)", example)
    one, month, other = found.groups() if found else ("/", "1", "/")
    if not month.isdigit():
        return f"dd{one}MMM{other}yy or yy{one}MMM{other}dd"
    return f"dd{one}MM{other}yy, MM{one}dd{other}yy or yy{one}MM{other}dd"


def _check_month_names(shapes: list[Shape], where: str, key: str) -> None:
    for word, months in sorted(date_patterns.month_names(shapes).items()):
        if len(months) > 1:
            names = [ENGLISH_MONTHS[month - 1].title() for month in sorted(months)]
            raise DataError(
                f"{where} has the month {word}, which could be {' or '.join(names)}, and no row "
                "settles it.\n"
                f"Export the dates as numbers, or in {key}.columns put the English name in its "
                f"place: replace(upper(`the column`), '{word}', '{names[0]}')."
            )


def _check_zones(shapes: list[Shape], where: str, key: str) -> None:
    """Stop for times in an unknown zone, unless they are so few as to be stray text."""
    zoned = [
        shape
        for shape in shapes
        if (found := re.search(r":99[^A-Z]*(?:[AP]M )?([A-Z]{2,4}T|[A-Z]+/[A-Z_/]+)$", shape.text))
        and found[1] not in ("GMT", *date_patterns.ZONE_HOURS)
    ]
    if sum(shape.count for shape in zoned) > sum(shape.count for shape in shapes) / 10:
        raise DataError(
            f"{where} has times such as {zoned[0].example}, whose zone is unknown or is short for "
            f"several.\nSet {key}.date_format to their pattern, such as yyyy-MM-dd HH:mm:ss z. A "
            "zone such as Asia/Kolkata is then used, and a time in IST or CST is taken as written."
        )
