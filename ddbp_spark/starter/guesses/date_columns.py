"""The dates that a source offers: its date columns, and those split over three columns."""

from itertools import permutations, product

import pandas as pd

from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import ENOUGH_ROWS, Column, Sample
from ddbp_spark.starter.guesses.findings import Findings, Term

MOST_DATES = 10  # whose orders are tried
START = words.CHECK_IN | words.ARRIVAL
_NIGHT = words.Words("stay* night nacht nuit noche noite notte aufenthalt*")
ROLES = (words.BOOKED | words.CHECK_IN | words.ARRIVAL) | (
    words.CHECK_OUT | words.DEPARTURE | words.TRAVEL
)
_DATE = words.Words("*date* dt at on day *datum fecha data *tag jour dia")
_PARTS = words.YEAR | words.MONTH | words.DAY | words.Words("of date")
_NO_DATE = words.PRICE | words.DETAIL | words.Words("id no *nr num* *nummer ref code time status")


def date_in(column: Column) -> Term:
    return Term(column.name, column.day, (column,))


def offered_dates(sample: Sample) -> list[Term]:
    """Each date that nearly every row has."""
    whole = [date_in(each) for each in sample.columns if _is_date(each, sample)]
    return whole + _split_dates(sample)


def _is_date(column: Column, sample: Sample) -> bool:
    is_named = column.says(_DATE, but_not=words.YEAR | words.MONTH | words.LEAD_TIME) or (
        column.says(ROLES, but_not=_NO_DATE | _PARTS | words.VEHICLE | words.NIGHTS)
        and words.plain(column.name) not in ("booking", "reservation", "order")
    )
    if not sample.rows:
        return is_named
    if column.kind == "number" and column.day.notna().mean() >= 0.9:
        # Ids and prices have five or eight digits too. A source with real dates has no such ones.
        has_real_dates = sum(each.kind == "time" for each in sample.columns) > 1
        return is_named or (column.is_nameless and not has_real_dates)
    return column.may_be("time")


def _split_dates(sample: Sample) -> list[Term]:
    def parts(idea: words.Words, low: int, high: int, reaches: int) -> list[Column]:
        """The columns in the range that are named so. Or else nameless ones that fill it."""
        fit = [
            each
            for each in sample.columns
            if (each.is_whole or each.kind == "month" or not sample.rows)
            and each.filled >= 0.9
            and each.number.dropna().between(low, high).all()
        ]
        spread = [
            each
            for each in fit
            if each.is_nameless
            and each.number.max() >= reaches
            and (sample.rows >= ENOUGH_ROWS or low > 1)
        ]
        return [each for each in fit if each.says(idea)] or spread

    years = parts(words.YEAR, 1980, 2100, 1980)
    months = [c for c in parts(words.MONTH, 1, 12, 12) if not c.says(words.DAY)] or [
        each for each in sample.columns if each.kind == "month" and each.number.max() <= 12
    ]
    days = parts(words.DAY, 1, 31, 28) or [  # arrival_date, beside arrival_year and arrival_month
        each
        for each in sample.columns
        if each.is_whole and each.says(_DATE) and each.number.dropna().between(1, 31).all()
    ]
    return [
        _joined(*trio)
        for trio in product(years[:4], months[:4], days[:4])
        if len(set(trio)) == 3 and len({_subject(each) for each in trio}) == 1
    ]


def _subject(column: Column) -> frozenset[str]:
    """What a part is of: arrival, for arrival_date_year and for Anreisejahr alike."""
    ideas = {"booked": words.BOOKED, "start": words.ARRIVAL | words.CHECK_IN}
    ideas |= {"end": words.CHECK_OUT | words.DEPARTURE, "other": words.OTHER_DATE}
    ideas |= {"week": words.WEEK_PART}
    return frozenset(name for name, idea in ideas.items() if column.says(idea))


def _joined(year: Column, month: Column, day: Column) -> Term:
    trio = (year, month, day)
    numbers = pd.DataFrame({"year": year.number, "month": month.number, "day": day.number})
    dates = pd.to_datetime(numbers.fillna(0), errors="coerce")
    # A whole number may be stored as 2026.0.
    parts = [f"int({each.sql})" if each.kind == "number" else each.sql for each in trio]
    days = (dates - pd.Timestamp(0)) / pd.Timedelta(days=1)
    return Term(f"concat_ws('-', {', '.join(parts)})", days, trio)


def says(date: Term, idea: words.Words) -> bool:
    return date.columns[0].says(idea)


def is_nameless(date: Term) -> bool:
    """Whether its name gives it no role."""
    return not says(date, ROLES)


def without_stamps(dates: list[Term]) -> list[Term]:
    """An export's stamp is one day on all rows, beside dates that vary."""
    varying = [date for date in dates if (date.values // 1).nunique() > 5]
    stamps = [d for d in dates if (d.values // 1).nunique() == 1 and is_nameless(d)]
    return [d for d in dates if len(varying) < 2 or not any(d is each for each in stamps)]


def counts_nights(column: Column) -> bool:
    return column.is_whole and column.says(words.NIGHTS, but_not=words.PRICE)


def night_of_a_stay(dates: list[Term], found: Findings) -> Term | None:
    """If each row is one night, and repeats its stay's first day and length: that night.

    Notes that first day and length.
    """
    for start, night in permutations(dates[:MOST_DATES], 2):
        if not says(start, START) or says(night, words.BOOKED | words.CHECK_OUT | START):
            continue
        passed = looks.days_between(start.values, night.values)
        if not (passed.min() == 0 < passed.max()):
            continue
        ends = [each for each in dates if says(each, words.CHECK_OUT | words.DEPARTURE)]
        lengths = [looks.days_between(start.values, each.values) for each in ends]
        lengths += [each.number for each in found.free if counts_nights(each)]
        if says(night, _NIGHT) or any((passed < length).mean() > 0.95 for length in lengths):
            found.first_night, found.stay_length = start, next(iter(lengths), None)
            return night
    return None
