"""The columns that give a departure's capacity: in units or weight, and in volume."""

from ddbp_spark.pipeline.survey import words
from ddbp_spark.pipeline.survey.sample import Column
from ddbp_spark.starter.guesses.findings import Findings, listed, number_in
from ddbp_spark.starter.guesses.units import VOL, VOLUMES, WEIGHTS, in_one_unit, unit_of

_A_CAP_ON_MONEY = words.Words("*price* *fare rate")
_A_PART = words.Words("remain* left avail* free used sold booked rest* frei* pct percent* util*")
_SEATS = words.UNITS | words.PEOPLE | words.Words("seat")


def guess_capacity(found: Findings) -> None:
    claims: dict[str, list[Column]] = {"capacity": [], "volume_capacity": []}
    for column in found.free:
        if _is_capacity(column, found):
            claims["volume_capacity" if _is_of_volume(column, found) else "capacity"].append(column)
    if not found.has("volume") and not found.is_open("volume"):
        del claims["volume_capacity"]
    for name, columns in claims.items():
        # "Vol" is also French for a flight, so it needs the weight's capacity beside it.
        may_be_flight = name != "capacity" and not claims["capacity"]
        is_vague = may_be_flight and not all(_names_volume(each) for each in columns)
        if len(columns) == 1 and not is_vague and _fits(columns[0], name, found):
            found.map(name, number_in(columns[0]), "by its name, and steady within a departure")
        elif columns:
            what = name.replace("_", " ")
            question = f"Which column is a departure's whole {what}, in the unit that is sold?"
            advice = "Convert another unit in an expression. If none, write null."
            found.ask(name, f"{question} {advice} {listed(columns)}")


def _is_capacity(column: Column, found: Findings) -> bool:
    """Whether it is named so, and is the same for all of a departure."""
    if not (column.says(words.CAPACITY, but_not=_A_CAP_ON_MONEY) and column.may_be("number")):
        return False
    departures = [found.groups, found.values("departure").fillna(0) // 1]
    is_steady = not (column.number.groupby(departures).nunique() > 2).mean() > 0.1
    is_of_one_room = column.says(words.ROOM) or (found.is_lodging and column.number.max() < 10)
    is_of_all = not is_of_one_room or (column.is_called("capacity") and column.distinct == 1)
    return is_steady and is_of_all


def _names_volume(column: Column) -> bool:
    return column.says(words.VOLUME | words.Words("cub*")) or unit_of(column) in VOLUMES


def _names_weight(column: Column) -> bool:
    return column.says(words.WEIGHT | words.Words("payload")) or unit_of(column) in WEIGHTS


def _is_of_volume(column: Column, found: Findings) -> bool:
    if column.role or _names_volume(column) or _names_weight(column):
        return column.role != "capacity" and _names_volume(column)
    has_weight = found.has("weight") or found.is_open("weight")
    return column.says(VOL) if has_weight else found.has("volume")


def _fits(column: Column, name: str, found: Findings) -> bool:
    """Whether it is all of the capacity, in the unit of what is sold."""
    dimension = "weight" if name == "capacity" else "volume"
    if column.says(_A_PART):
        return False
    if dimension not in found.terms:
        is_cargo = found.has(dimension) or found.is_open(dimension)
        return not (is_cargo or _names_weight(column) or column.says(words.CARGO | words.BAGGAGE))
    size = found.terms[dimension].columns[0]
    return not column.says(_SEATS) and in_one_unit(column, size, dimension)
