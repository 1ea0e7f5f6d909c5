"""The unit that a column's name gives its weight, its volume or its rate."""

from ddbp_spark.pipeline.survey import words
from ddbp_spark.pipeline.survey.sample import Column

PER = words.Words("per pro je par por")
VOL = words.Words("vol")  # a volume, or in French a flight
WEIGHTS = {
    "hundredweight": words.Words("100_k* 100_lb* cwt"),
    "kg": words.Words("kg kgs kilo*"),
    "tonne": words.Words("t mt ton tons tonne* tonelada* tonnellat*"),
    "lb": words.Words("lb lbs pound*"),
    "gram": words.Words("g gram grams gramm*"),
}
VOLUMES = {
    "m3": words.Words("m3 cbm mc cubic_m* kubikmeter"),
    "cubic foot": words.Words("cu_ft cft cbf ft3 cubic_f*"),
    "litre": words.Words("l ltr litre* liter* litro* dm3"),
    "cm3": words.Words("cm3 ccm"),
}
_USUAL = {"weight": "kg", "volume": "m3"}


def unit_of(column: Column) -> str | None:
    """By the source's own name, even if the user has mapped the column."""
    named = (unit for unit, idea in (WEIGHTS | VOLUMES).items() if idea.occur_in(column.name))
    return next(named, "another" if PER.occur_in(column.name) else None)


def in_one_unit(first: Column, second: Column, dimension: str) -> bool:
    """A name with no unit is taken to mean kilograms, or cubic metres."""
    return len({unit_of(each) or _USUAL[dimension] for each in (first, second)}) == 1
