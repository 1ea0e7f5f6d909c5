"""Notes on the columns that a config leaves unused, though they would change the revenue."""

from collections.abc import Collection, Iterator

import pandas as pd

from ddbp_spark.config.sources import Bookings
from ddbp_spark.errors import a_few
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import ENOUGH_ROWS, Column, Sample
from ddbp_spark.pipeline.survey.statuses import is_flag, status_of


def unused_notes(sample: Sample, bookings: Bookings, used_keys: Collection[str]) -> list[str]:
    """`used_keys` are the keys of the columns that the config reads."""
    used = [each for each in sample.columns if column_key(each.name) in used_keys]
    # An entry of null says that the user has seen the column of that name.
    seen = {*used_keys, *bookings.columns.model_fields_set} - {"departure"}
    unused = [c for c in sample.columns if c not in used and column_key(c.name) not in seen]
    notes = [*_on_statuses(used, unused), *_on_currencies(unused), *_on_refunds(unused)]
    columns = bookings.columns
    if not (columns.nights or columns.check_out or {"nights", "check_out"} & set(used_keys)):
        notes += _on_stays(sample, bookings, unused)
    return notes + list(_on_arrival(sample.column(columns.departure or "departure"), unused))


def _on_statuses(used: list[Column], unused: list[Column]) -> Iterator[str]:
    heeded = [status.rows for status in map(status_of, used) if status]
    heeded += [each.text.notna() for each in used if each.kind == "time" and each.filled < 1]

    def is_news(cancelled: pd.Series) -> bool:
        return cancelled.any() and not any(rows[cancelled].mean() > 0.99 for rows in heeded)

    for column in unused:
        status = status_of(column)
        is_date = column.kind == "time" and column.says(words.CANCELLED, but_not=words.TERMS)
        if status and status.cancelled and is_news(status.rows):
            yield (
                f'Column "{column.name}" is not used, and holds {a_few(status.cancelled)} in '
                f"{status.rows.mean():.1%} of the sampled rows. They count as revenue. If they are "
                f"cancelled, map bookings.columns.cancelled_at, or set bookings.where: "
                f"{status.stands_sql}"
            )
        elif status and not status.cancelled and (not heeded or column.says(words.REFUND)):
            yield (
                f'Column "{column.name}" looks like a status ({a_few(status.unclear)}), and is not '
                "used. If some of these earned nothing, leave them out with bookings.where."
            )
        elif is_date and is_news(column.text.notna()):
            yield (
                f'Column "{column.name}" looks like the date of a cancellation, and is not '
                "used, so those bookings count as revenue. Set bookings.columns.cancelled_at."
            )


def _on_currencies(unused: list[Column]) -> Iterator[str]:
    for column in filter(looks.is_currency, unused):
        found = sorted({each.upper() for each in column.text.dropna()})
        risk = "they are added up as one" if len(found) > 1 else "another would go unnoticed"
        yield (
            f'Column "{column.name}" looks like a currency ({a_few(found)}), and is not used, so '
            f"{risk}. Set bookings.columns.currency."
        )


def _on_refunds(unused: list[Column]) -> Iterator[str]:
    for column in unused:
        if is_flag(column):
            continue  # a status
        if column.kind == "number" and column.says(words.REFUND | words.Words("refunded")):
            if (column.number.fillna(0) != 0).any():
                yield (
                    f'Column "{column.name}" looks like a refund, and is not used. If that money '
                    "was paid back, subtract it in bookings.columns.price."
                )
        elif marks := refund_marks(column):
            yield (
                f'Column "{column.name}" marks rows as {a_few(marks)}, and is not used. To take a '
                "refund off its sale, give it a negative price and set bookings.refunds: net."
            )


def refund_marks(column: Column) -> list[str]:
    """The values by which a column calls its row a refund. "Non Refund" is a fare's rule."""
    if column.kind != "text" or column.distinct > 25:
        return []
    found = column.text.dropna().unique()
    return [v for v in found if words.REFUND.occur_in(v) and not _is_rule(v)]


def _is_rule(value: str) -> bool:
    return (words.TERMS | words.NO).occur_in(value)


def _on_stays(sample: Sample, bookings: Bookings, unused: list[Column]) -> Iterator[str]:
    start = sample.column(bookings.columns.departure or "departure")
    if start and any(_is_night_of(start, each) for each in unused):
        return  # a stay's length would multiply each of its rows
    price = sample.column(bookings.columns.price or "price")
    may_be_hotel = not sample.mentions(words.VEHICLE | words.CARGO)
    one_night = "and is not used, so each booking takes one night. Set bookings.columns"
    for column in unused:
        if column.kind == "time" and not column.says(words.OTHER_DATE | words.CANCELLED):
            follows = start and looks.is_stay(looks.days_between(start.day, column.day))
            if may_be_hotel and (follows or column.says(words.CHECK_OUT)):
                yield f'Column "{column.name}" looks like a check-out, {one_night}.check_out.'
        elif column.is_whole and column.says(words.NIGHTS, but_not=words.PRICE):
            if column.number.max() > 1:
                yield f'Column "{column.name}" looks like nights, {one_night}.nights.'
        elif price and column.is_nameless and looks.is_small_count(column):
            everywhere = pd.Series(0, index=price.text.index)
            if sample.rows >= ENOUGH_ROWS and looks.scales(price.number, column.number, everywhere):
                yield (
                    f'The price grows in step with column "{column.name}", which is not used. If '
                    "it counts nights or units, set bookings.columns.nights or .quantity."
                )


def _is_night_of(night: Column, arrival: Column) -> bool:
    """Whether each row is one night of a stay, and repeats the stay's first day."""
    passed = looks.days_between(arrival.day, night.day)
    is_named = arrival.says(words.ARRIVAL | words.CHECK_IN)
    return is_named and passed.min() == 0 < passed.max() and not looks.is_stay(passed)


def _on_arrival(departure: Column | None, unused: list[Column]) -> Iterator[str]:
    for column in unused if departure else ():
        is_named = column.kind == "time" and column.says(words.ARRIVAL | words.CHECK_IN)
        if departure and is_named and looks.is_stay(looks.days_between(column.day, departure.day)):
            yield (
                f'Column "{column.name}" precedes "{departure.name}", which may be the check-out. '
                "bookings.columns.departure must be the first night."
            )
