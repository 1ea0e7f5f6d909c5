"""A column of lead times: its unit, and whether it counts to each row's date or to the first."""

import pandas as pd

from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import ENOUGH_ROWS, Column
from ddbp_spark.starter.guesses.findings import Findings, Term, listed, number_in

_LEAD_TIME = words.LEAD_TIME | words.Words(
    "hours_before* hours_prior hours_to_dep* hours_out hours_left hours_ahead"
)
_HOURS = words.Words("hour* h hr hrs *stunden heures horas ore uren")
_OTHER_UNITS = words.Words(
    "min* *minuten sec secs second* *sekunden week* wks *wochen semaines semanas settimane weken "
    "month* *monate mois meses mesi maanden"
)
_MOST_DAYS = 750  # for 99 bookings in 100


def named_lead_time(found: Findings) -> Column | None:
    """The one column that is named so, and is in the config's `time_unit`."""
    named = [c for c in found.free if c.says(_LEAD_TIME, words.PARTY) and c.may_be("number")]
    named = [each for each in named if _is_in_time_unit(each, found)]
    likely = [each for each in named if each.is_called("lead_time")] or named
    return likely[0] if len(likely) == 1 else None


def _is_in_time_unit(column: Column, found: Findings) -> bool:
    """A name with no unit is taken to mean days."""
    if column.role:
        return True
    if column.says(_OTHER_UNITS):
        return False
    if found.time_unit == "hour":
        return column.says(_HOURS)
    return not column.says(_HOURS) and not column.number.quantile(0.99) > _MOST_DAYS


def guess_unnamed_lead_time(found: Findings) -> None:
    named = [each for each in found.free if each.says(_LEAD_TIME) and each.may_be("number")]
    likely = named or [each for each in found.free if _looks_like_lead_time(each)]
    is_only = not named and len(likely) == 1 and found.sample.rows >= ENOUGH_ROWS
    if is_only and _has_late_sales(likely[0]) and _is_in_time_unit(likely[0], found):
        why = f"the only count that can be {found.time_unit}s ahead"
        return found.map("lead_time", number_in(likely[0]), why)
    found.ask(
        "lead_time",
        f"How many whole {found.time_unit}s ahead was it booked? Convert another unit in an "
        f"expression, or set time_unit. Or set this to null, and map booked_at. {listed(likely)}",
    )


def _looks_like_lead_time(column: Column) -> bool:
    is_free = column.is_nameless or column.says(words.DURATION)
    in_range = column.number.min() >= -1 and column.number.quantile(0.99) <= _MOST_DAYS
    return is_free and column.is_whole and column.may_be("number") and in_range


def _has_late_sales(column: Column) -> bool:
    return column.number.min() <= 1 and column.distinct > 15


def count_to_each_date(found: Findings, ids: pd.Series) -> None:
    """A booking's rows may all repeat the lead time of its first night or leg."""
    if "lead_time" not in found.terms or "departure" not in found.terms:
        return
    lead, date, first = found.terms["lead_time"], found.terms["departure"], found.first_night
    rows = pd.DataFrame({"lead": lead.values, "day": date.values // 1})
    trips = rows.groupby(ids).nunique().query("day > 1")
    repeated = (trips.lead == 1).mean()  # NaN if no id has two dates
    if repeated < 0.2 or (trips.empty and not first):
        return
    name = lead.columns[0].sql
    question = (
        f"Does {name} count to each row's own date? Then name it. If it counts to the booking's "
        "first date, add the time since then in an expression, or write null and map booked_at."
    )
    if first and found.time_unit == "day" and _is_date(first) and _is_date(date):
        entry = f"{name} + datediff({date.columns[0].sql}, {first.columns[0].sql})"
        if repeated > 0.8:
            passed = looks.days_between(first.values, date.values)
            why = "the column counts to the arrival, and a later night is further off"
            return found.map("lead_time", Term(entry, lead.values + passed, lead.columns), why)
        question += f" That is: {entry}"
    found.ask("lead_time", question)


def _is_date(date: Term) -> bool:
    """In an expression, a date such as 20261231 is a number."""
    return [each.kind for each in date.columns] == ["time"]
