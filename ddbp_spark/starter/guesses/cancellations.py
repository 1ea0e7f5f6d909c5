"""Keeps cancelled bookings out of the revenue: by `cancelled_at` if they are dated, or `where`."""

import pandas as pd

from ddbp_spark.errors import a_few
from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import Column
from ddbp_spark.pipeline.survey.statuses import Status, holds_sql, is_flag, status_of
from ddbp_spark.starter.draft import Entry
from ddbp_spark.starter.guesses.date_columns import date_in
from ddbp_spark.starter.guesses.findings import Findings, Term, listed

WHERE = "bookings.where"
_CHANGED = words.STATUS | words.Words("updat* modif* chang* geandert")


def guess_cancellations(found: Findings) -> None:
    statuses = [status for status in map(status_of, found.free) if status]
    found.taken.update(status.column for status in statuses)
    statuses = [status for status in statuses if not _marks_refunds(status, found)]
    marks = _fewest([status for status in statuses if status.cancelled and not status.unclear])
    dates = _unmapped_dates(found)
    named = [each for each in dates if each.says(words.CANCELLED, but_not=words.TERMS)]
    named = [each for each in named if each.is_called("cancelled_at")] or named
    if marks:
        _put_marked(found, marks, named, dates)
    elif len(named) == 1 and (named[0].filled < 0.9 or named[0].text.empty or named[0].role):
        found.map("cancelled_at", date_in(named[0]), "it is empty unless cancelled")
    elif likely := named or [c for c in dates if c.is_nameless and 0 < c.filled < 0.9]:
        question = "Which date is set only on a cancelled booking? If none is, write null."
        found.ask("cancelled_at", f"{question} {listed(likely)}")

    unclear = [each for each in statuses if each.unclear and not _is_explained(each, marks)]
    if not statuses and not found.has("cancelled_at"):
        unclear = [_as_status(each) for each in found.free if _may_be_the_flag(each)]
        unclear += [_as_status(each) for each in found.free if _is_unseen_status(each)]
    if unclear:
        first = unclear[0]
        example = holds_sql(first.column, first.cancelled or first.unclear[-1:])
        values = f" ({a_few(first.cancelled + first.unclear, 8)})" if first.column.distinct else ""
        found.draft.ask(
            WHERE,
            f'Which rows stand? Column "{first.column.name}"{values} may mark cancelled ones. To '
            f'leave those out, write such as "({example}) IS NOT TRUE". To keep all, write null.',
        )


def _marks_refunds(status: Status, found: Findings) -> bool:
    """Rows with a negative price reverse other rows. Leaving them out would keep those sales."""
    prices = [each for each in found.free if each.is_nameless or each.says(words.PRICE)]
    rows = status.rows | status.column.text.isin(status.unclear)
    return any((each.number[rows] < 0).mean() > 0.5 for each in prices)


def _unmapped_dates(found: Findings) -> list[Column]:
    mapped = {column for term in found.terms.values() for column in term.columns}
    return [
        each
        for each in found.sample.columns
        if each not in mapped
        and (each.kind == "time" or each.day.notna().any() or _is_blank_date(each))
    ]


def _is_blank_date(column: Column) -> bool:
    return column.kind == "empty" and column.says(words.Words("*date* at on *datum fecha data"))


def _fewest(marks: list[Status]) -> list[Status]:
    """Without those that say nothing more than another does. A flag is the plainest."""
    kept: list[Status] = []
    for mark in sorted(marks, key=lambda each: (-each.rows.sum(), not is_flag(each.column))):
        if not any(each.rows[mark.rows].all() for each in kept):
            kept.append(mark)
    return kept


def _is_explained(status: Status, marks: list[Status]) -> bool:
    """Whether a column that we can read tells the same, so its unclear values are no matter."""
    return any(
        mark.rows.any() and mark.rows.groupby(status.column.text).nunique().max() == 1
        for mark in marks
    )


def _may_be_the_flag(column: Column) -> bool:
    is_mixed = column.distinct > 1 or column.filled < 1
    return (column.is_nameless or column.says(words.WENT_AHEAD)) and is_flag(column) and is_mixed


def _is_unseen_status(column: Column) -> bool:
    is_named = column.says(words.STATUS | words.CANCELLED, words.OTHER_STATUS | words.TERMS)
    return column.text.empty and is_named


def _as_status(column: Column) -> Status:
    values = sorted(column.text.dropna().unique(), key=words.YES.occur_in)
    values = values[::-1] if column.says(words.WENT_AHEAD) else values
    return Status(column, [], values or ["cancelled"])


def _put_marked(
    found: Findings, marks: list[Status], named: list[Column], dates: list[Column]
) -> None:
    test = " OR ".join(mark.is_cancelled_sql for mark in marks)
    cancelled = pd.concat([mark.rows for mark in marks], axis=1).any(axis=1)
    others = [
        each
        for each in dates
        if (each.says(_CHANGED) or each.is_nameless) and _dates_them(found, each, cancelled)
    ]
    others = [each for each in others if each.says(words.STATUS)] or others
    date = next(iter(named or others), None) if len(named or others) == 1 else None
    if date is None or found.is_given("cancelled_at"):
        return _leave_out(found, test, "cancelled bookings earn nothing, and no column dates them")
    if date.text[~cancelled].isna().all() and (named or not cancelled.all()):
        found.map("cancelled_at", date_in(date), "it is empty unless cancelled")
    else:
        dated = Term(f"if({test}, {date.sql}, null)", date.day.where(cancelled), (date,))
        found.map("cancelled_at", dated, "the date of the status, if that says cancelled")
    if found.has("cancelled_at"):
        test = f"({test}) AND {date.sql} IS NULL"
    _leave_out(found, test, "a cancelled booking with no date earns nothing either")


def _dates_them(found: Findings, date: Column, cancelled: pd.Series) -> bool:
    """Whether on the cancelled rows it lies between the booking and about the departure."""
    days_left = looks.days_between(date.day, found.values("departure"))[cancelled]
    lead = found.values("lead_time").fillna(
        looks.days_between(found.values("booked_at"), found.values("departure"))
    )[cancelled]
    fits = days_left.between(-2, lead)
    return bool(cancelled.any()) and bool(fits.mean() >= 0.95)


def _leave_out(found: Findings, test: str, why: str) -> None:
    stands, draft = f"({test}) IS NOT TRUE", found.draft
    if given := draft.given.get(WHERE):
        draft.entries[WHERE] = Entry(f"({given}) AND {stands}", f"as given; and {why}")
    else:
        draft.put(WHERE, stands, why)
