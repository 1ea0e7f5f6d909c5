"""Whether a weight is what is sold, or only a passenger's baggage."""

from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import ENOUGH_ROWS, Column
from ddbp_spark.starter.guesses.findings import Findings, listed, number_in
from ddbp_spark.starter.guesses.units import PER, VOL

_HEAVIEST_BAGGAGE = 70
_TRAVELLERS = words.PEOPLE | words.ADULTS | words.BAGGAGE
_TRAVELLERS |= words.Words("passenger pnr seat seats cabin ticket fare")
_NO_SIZE = words.BAGGAGE | words.CAPACITY | words.PER_WEIGHT | words.RATE
_NO_SIZE |= words.Words("*price* *preis* prix precio prezzo tarif* charge charges yield")
QUESTION = "Is this cargo, sold by weight? Then name the weight. For seats or rooms, write null."


def guess_cargo(found: Findings) -> None:
    def sizes(idea: words.Words, field: str) -> list[Column]:
        named = [c for c in found.free if c.says(idea, but_not=_NO_SIZE) and c.may_be("number")]
        found.taken.update(named)
        actual = [each for each in named if not each.says(words.CHARGEABLE)]
        return [each for each in named if each.is_called(field)] or actual or named

    weights, volumes = sizes(words.WEIGHT, "weight"), sizes(words.VOLUME, "volume")
    # "Vol" is also French for a flight, whose number is whole.
    short = [each for each in found.free if each.says(VOL, _NO_SIZE) and each.kind == "number"]
    volumes = volumes or [each for each in short if not each.is_whole]
    if found.is_lodging or not (weights or volumes):
        return
    is_cargo = found.is_given("weight", "volume") or _is_cargo(found, weights, volumes)
    if is_cargo is None or (is_cargo and weights and not _is_one_size(weights)):
        found.ask("weight" if weights else "volume", f"{QUESTION} {listed(weights or volumes)}")
    elif is_cargo and weights:
        found.map("weight", number_in(weights[0]), "these are shipments, and this is their size")
    if is_cargo and _is_one_size(volumes):
        found.map("volume", number_in(volumes[0]), "the room that a shipment takes")
    elif is_cargo and volumes:
        found.ask("volume", f"Which column is a shipment's volume? {listed(volumes)}")


def _is_one_size(sizes: list[Column]) -> bool:
    """A weight per piece is not the shipment's."""
    return len(sizes) == 1 and not sizes[0].says(PER)


def _is_cargo(found: Findings, weights: list[Column], volumes: list[Column]) -> bool | None:
    sample = found.sample
    has_travellers, has_cargo = sample.mentions(_TRAVELLERS), sample.mentions(words.CARGO)
    if not has_travellers and (has_cargo or (weights and volumes)):
        return True
    if not weights or not sample.rows:
        return False if has_travellers and not has_cargo else None
    weight = weights[0].number
    sets_price = any(
        looks.growth(each.number, weight, found.groups)[0] > 0.5
        for each in found.free
        if each.kind == "number" and (each.is_nameless or each.says(words.PRICE))
    )
    in_tonnes = weights[0].says(words.Words("t tons tonnes"))
    if weight.quantile(0.95) <= _HEAVIEST_BAGGAGE and not (sets_price or has_cargo or in_tonnes):
        return False
    is_heavy = weight.median() > 2 * _HEAVIEST_BAGGAGE
    return True if (sets_price or is_heavy) and not has_travellers else None


def ask_about_nameless_weight(found: Findings) -> None:
    """With no name to go by, a measure beside the price may be a shipment's weight."""
    if found.is_lodging or found.sample.mentions(_TRAVELLERS | words.WEIGHT):
        return
    measures = [each for each in found.free if each.is_nameless and _is_measure(each, found)]
    if measures:
        found.ask("weight", f"{QUESTION} {listed(measures)}")


def _is_measure(column: Column, found: Findings) -> bool:
    number = column.number
    if not (column.may_be("number") and number.min() > 0):
        return False
    if not column.is_whole or found.sample.rows < ENOUGH_ROWS:
        return True
    is_id = number.max() < 3 * number.min()  # ids lie close together
    is_distance = number.groupby(found.groups).nunique().max() == 1
    return not (is_id or is_distance or looks.is_small_count(column))
