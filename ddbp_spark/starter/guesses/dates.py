"""Which date is the booking's, which the departure and which the check-out.

Every reading that the dates' order allows gets a score from the names and the values. A field is
mapped if all the best readings agree on it.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import pandas as pd

from ddbp_spark.errors import a_few
from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import ENOUGH_ROWS, Column
from ddbp_spark.starter.guesses.date_columns import (
    MOST_DATES,
    START,
    counts_nights,
    is_nameless,
    night_of_a_stay,
    offered_dates,
    says,
    without_stamps,
)
from ddbp_spark.starter.guesses.findings import Findings, Term, number_in
from ddbp_spark.starter.guesses.lead_times import guess_unnamed_lead_time, named_lead_time

_LONGEST_USUAL_GAP = 400  # days. A birth or a passport's expiry lies further off
_USED = START | words.CHECK_OUT | words.DEPARTURE | words.TRAVEL
_NEITHER = words.OTHER_DATE | words.CANCELLED | words.STATUS


class _Reading(NamedTuple):
    booked: Term | None
    departure: Term
    check_out: Term | None


def guess_dates(found: Findings) -> None:
    offered = offered_dates(found.sample)
    found.taken.update(column for date in offered for column in date.columns)
    dates = without_stamps([date for date in offered if not says(date, _NEITHER)])
    if night := night_of_a_stay(dates, found):
        dates = [each for each in dates if each is night or not says(each, _USED)]
        found.taken.update(each for each in found.free if counts_nights(each))
    lead = named_lead_time(found)
    scored = [
        (_score(reading, found, lead), reading)
        for reading in _readings(sorted(dates, key=is_nameless)[:MOST_DATES])
    ]
    top = max((score for score, _ in scored), default=0)
    best = [reading for score, reading in scored if score == top]

    def answers(role: str) -> dict[str | None, Term | None]:
        terms = [getattr(reading, role) for reading in best]
        return {term and term.entry: term for term in terms}

    departures = [*answers("departure").values()]
    if len(departures) == 1 and departures[0] and _is_firm(departures[0], dates, found):
        found.map("departure", departures[0], "the date that is sold; of a stay, the first night")
    else:
        question = "Which date is the departure, or a stay's first night?"
        found.ask("departure", f"{question} {_likely(dates or offered)}")
    if not found.is_given("lead_time", "booked_at"):
        _put_booking_time(found, [*answers("booked").values()], lead, dates)
    if found.time_unit == "hour" and found.has("booked_at"):
        _ask_for_a_time_of_day(found)
    if not found.is_given("nights", "check_out"):
        _put_check_out(found, [*answers("check_out").values()])


def _likely(dates: list[Term] | list[Term | None]) -> str:
    entries = [f'"{date.entry}"' for date in dates if date]
    return f"Likely: {a_few(entries, 6)}." if entries else "No column looks like it."


def _readings(dates: list[Term]) -> Iterator[_Reading]:
    """Those that neither a name nor the order of the dates rules out."""
    pairs = list(permutations(dates, 2))
    for departure in dates:
        is_booked = says(departure, words.BOOKED) and not says(departure, _USED)
        if is_booked or says(departure, words.CHECK_OUT):
            continue
        earlier = [a for a, b in pairs if b is departure and _may_be_booked(a, b)]
        later = [b for a, b in pairs if a is departure and _may_be_check_out(a, b)]
        for booked in (None, *earlier):
            for check_out in (None, *later):
                if booked is None or booked is not check_out:
                    yield _Reading(booked, departure, check_out)


def _may_be_booked(date: Term, departure: Term) -> bool:
    if says(date, _USED) and not (says(date, words.BOOKED) and not says(date, START)):
        return False
    lead = looks.days_between(date.values, departure.values)
    least = 0.6 if says(date, words.BOOKED) else 0.95
    return looks.share(lead >= 0, lead) >= least and not lead.median() > _LONGEST_USUAL_GAP


def _may_be_check_out(departure: Term, date: Term) -> bool:
    nights = looks.days_between(departure.values, date.values)
    if says(date, words.CHECK_OUT | words.DEPARTURE):
        return looks.share(nights >= 1, nights) >= 0.6
    return is_nameless(date) and looks.is_stay(nights)


def _score(reading: _Reading, found: Findings, lead: Column | None) -> float:
    """A name counts for 2 or more, and values that fit for 1."""
    booked, departure, check_out = reading
    score = 0.0
    if departure.columns[0].role == "departure":
        score += 10
    elif says(departure, words.ARRIVAL):
        score += 2 if found.is_lodging else 1.5  # a vehicle's arrival is second to its departure
    elif not is_nameless(departure):
        score += 2 if says(departure, words.CHECK_IN | words.DEPARTURE) else 1.75
    if booked:
        gap = looks.days_between(booked.values, departure.values)
        if says(booked, words.BOOKED) or (lead and _agree(gap, lead.number)):
            score += 3 if booked.columns[0].is_called("booked_at") else 2
        elif not lead and gap.notna().any():
            score += 1
    if check_out and not found.is_transport:
        has_values = looks.days_between(departure.values, check_out.values).notna().any()
        if says(check_out, words.CHECK_OUT) or found.is_lodging:
            score += 1 if is_nameless(check_out) else 2
        else:  # with no values, a vehicle's arrival and departure look like a guest's
            score += 1 if has_values else 0.5
    elif check_out:
        score -= 1
    return score


def _agree(first: pd.Series, second: pd.Series) -> bool:
    difference = first - second
    return bool(difference.notna().any()) and looks.share(difference == 0, difference) >= 0.95


def _is_firm(departure: Term, dates: list[Term], found: Findings) -> bool:
    """With no name, one day on all rows may be a stamp, and a few rows fall in any order."""
    if len(dates) == 1 or not is_nameless(departure):
        return True
    is_varied = (departure.values // 1).nunique() > 1
    return is_varied and (found.sample.rows >= ENOUGH_ROWS or len(dates) == 2)


def _put_booking_time(
    found: Findings, answers: list[Term | None], lead: Column | None, dates: list[Term]
) -> None:
    booked = answers[0] if len(answers) == 1 else None
    if lead and (not booked or _serves_as_well(lead, booked, found)):
        found.map("lead_time", number_in(lead), f"whole {found.time_unit}s ahead, by its name")
    elif booked and (found.has("departure") or not is_nameless(booked)):
        found.map("booked_at", booked, "the date of the sale, which precedes the departure")
    elif any(answers) or len(dates) > 2:
        question = "When was the booking made? Or set this to null, and map lead_time."
        found.ask("booked_at", f"{question} {_likely(answers if any(answers) else dates)}")
    else:
        guess_unnamed_lead_time(found)


def _serves_as_well(lead: Column, booked: Term, found: Findings) -> bool:
    """Whether the lead time tells all that the booking's date does."""
    departure = found.values("departure")
    if found.first_night:
        return False  # it may count to the arrival
    if found.time_unit == "hour":
        return _lacks_clock(departure) or _lacks_clock(booked.values)
    gap = looks.days_between(booked.values, departure)
    return bool(gap.isna().all()) or _agree(gap, lead.number)


def _lacks_clock(dates: pd.Series) -> bool:
    return bool((dates % 1).max() == 0)


def _ask_for_a_time_of_day(found: Findings) -> None:
    if _lacks_clock(found.values("departure")):
        question = "has no time of day. Add it in an expression, or name it to count to midnight."
        found.ask("departure", f'"{found.terms["departure"].entry}" {question}')


def _put_check_out(found: Findings, answers: list[Term | None]) -> None:
    if not any(answers):
        return
    only = answers[0] if len(answers) == 1 else None
    if only and (found.is_lodging or not is_nameless(only) or _is_confirmed(found, only)):
        found.map("check_out", only, "it follows the first night by the length of a stay")
    else:
        question = "Is this a stay's check-out? If a booking takes one date only, write null."
        found.ask("check_out", f"{question} {_likely(answers)}")


def _is_confirmed(found: Findings, check_out: Term) -> bool:
    """A return flight's date looks like a check-out. But no column counts the days up to it, and
    no price is in proportion to them."""
    nights = looks.days_between(found.values("departure"), check_out.values)
    return nights.nunique() > 2 and any(
        _agree(nights, each.number) or looks.scales(each.number, nights, found.groups)
        for each in found.free
        if each.kind == "number"
    )
