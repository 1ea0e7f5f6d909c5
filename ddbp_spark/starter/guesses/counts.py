"""Nights, and the units of a group. Guests in a room are not rooms; passengers are seats."""

from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import ENOUGH_ROWS, Column
from ddbp_spark.starter.guesses.findings import Findings, listed, number_in, sum_of

_NO_COUNT = words.CAPACITY | words.PER_NIGHT | words.PER_UNIT | words.PER_PERSON | words.BAGGAGE
_NO_COUNT |= words.Words(
    "*price* *preis* prix precio prezzo rate fare revenue amount id available left remaining "
    "previous prior waiting type age seq* is stop* pieces changes parking meal* babies infant*"
)
_AGES = words.ADULTS | words.CHILDREN | words.OTHER_AGES
_LARGEST_USUAL_GROUP = 20


def _counts(found: Findings, idea: words.Words) -> list[Column]:
    return [
        each
        for each in found.free
        if each.says(idea, but_not=_NO_COUNT) and (each.is_whole or not found.sample.rows)
    ]


def _unread_counts(found: Findings, idea: words.Words) -> list[Column]:
    """Those that have a count's name, and values such as "3 nights"."""
    named = [each for each in found.free if each.says(idea, but_not=_NO_COUNT)]
    return [each for each in named if each.kind == "text" and each.looks_like(r"\d{1,2}\b.*")]


def _nameless_counts(found: Findings) -> list[Column]:
    """In a few rows, a count may always be 1."""
    is_few = found.sample.rows < ENOUGH_ROWS
    return [
        each
        for each in found.free
        if each.is_nameless and (looks.is_small_count(each) or (is_few and each.number.max() == 1))
    ]


def guess_nights(found: Findings) -> None:
    if found.first_night:
        return
    named = _counts(found, words.NIGHTS)
    if found.has("check_out") or found.is_open("check_out") or found.is_given("nights"):
        nights = looks.days_between(found.values("departure"), found.values("check_out"))
        repeats = [c for c in found.free if c.distinct > 1 and (c.number == nights).mean() > 0.95]
        found.taken.update(named + repeats)
        return
    if found.is_lodging:
        named = named or _counts(found, words.DURATION)
    parts = [each for each in named if each.says(words.WEEK_PART)]
    whole = [each for each in named if each.is_called("nights")] or [
        each for each in named if each not in parts
    ]
    if found.is_transport or (named and not found.is_lodging):
        likely = named  # a traveller's nights at the destination take no seat
    elif len(whole) == 1:
        found.taken.update(parts)
        return found.map("nights", number_in(whole[0]), "the length of the stay")
    elif len(parts) == 2 and not whole:
        return found.map("nights", sum_of(parts), "weekend nights and week nights together")
    else:
        likely = named or _unread_counts(found, words.NIGHTS) or _nameless_counts(found)
    if likely:
        question = "Which column counts a stay's nights? If a booking takes one date, write null."
        found.ask("nights", f"{question} {listed(likely)}")
    elif found.is_lodging and (ends := [c for c in found.free if _is_patchy_check_out(c)]):
        question = "Is this a stay's check-out? A row that lacks it is rejected. If not, null."
        found.ask("check_out", f"{question} {listed(ends)}")


def _is_patchy_check_out(column: Column) -> bool:
    """One that is set on nearly every row has been taken with the other dates."""
    return column.kind == "time" and column.says(words.CHECK_OUT | words.DEPARTURE)


def guess_quantity(found: Findings) -> None:
    units = _counts(found, words.UNITS)
    # "Zimmer" may be the room's number, or how many. Most bookings are for one.
    units += [
        each
        for each in _counts(found, words.ROOM)
        if each not in units and found.sample.rows and (each.number == 1).mean() >= 0.5
    ]
    units = [each for each in units if not each.says(words.NIGHTS)]
    people = _counts(found, words.PEOPLE | _AGES)
    units = [each for each in units if each.is_called("quantity")] or [
        each for each in units if each not in people
    ]
    party = [each for each in people if not each.says(_AGES)]
    likely = units or party or people
    if found.is_lodging:
        found.taken.update(people)
        likely = units
    is_small = all(not each.number.median() > _LARGEST_USUAL_GROUP for each in likely)
    if len(units) == 1 and (is_small or units[0].is_called("quantity")):
        found.map("quantity", number_in(units[0]), "the units that the booking takes")
    elif not units and found.is_transport and is_small and (len(party) == 1 or _by_age(likely)):
        found.map("quantity", sum_of(likely), "each passenger takes a seat")
    elif likely := likely or _unread_counts(found, words.UNITS) or _nameless_counts(found):
        question = (
            "Which column counts seats or rooms, and not a room's guests? For one, write null."
        )
        found.ask("quantity", f"{question} {listed(likely)}")


def _by_age(people: list[Column]) -> bool:
    """Whether they are the adults, and perhaps the children."""
    adults = sum(each.says(words.ADULTS) for each in people)
    return adults == 1 and len(people) - adults == sum(c.says(words.CHILDREN) for c in people) <= 1
