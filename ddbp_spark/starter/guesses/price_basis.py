"""`price_per`: whether the price is for one night or leg or for all, and for one unit or all."""

import pandas as pd

from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import Column
from ddbp_spark.starter.draft import COLUMNS
from ddbp_spark.starter.guesses.findings import Findings
from ddbp_spark.starter.guesses.itineraries import sharing
from ddbp_spark.starter.guesses.units import in_one_unit, unit_of

KEY = "bookings.price_per"
# By whether the price is for all legs or nights, and whether it is for all units.
_BASIS = {
    (True, True): "booking",
    (True, False): "unit",
    (False, True): "leg",
    (False, False): "leg_unit",
}
_MEANING = {
    "booking": "all seats or rooms, all legs and nights",
    "unit": "one seat or room, all legs and nights",
    "leg": "all seats or rooms, one leg or night",
    "leg_unit": "one seat or room, one leg or night",
}
_BEARS_ON_IT = ("nights", "check_out", "quantity", "booking_id", "weight", "volume")


def nights_of(found: Findings) -> pd.Series:
    stay = looks.days_between(found.values("departure"), found.values("check_out"))
    return found.values("nights").fillna(stay)


def guess_price_per(found: Findings) -> None:
    fields = [name for name in _BEARS_ON_IT if found.has(name) or found.is_open(name)]
    if not fields:
        return
    unseen = [name for name in ("price", *fields) if name not in found.terms]
    if found.has("weight", "volume"):
        _put_for_cargo(found, is_known=not unseen)
    elif unseen:
        if unseen != ["price"] or fields != ["booking_id"] or sharing(found).has_legs:
            _ask(found)
    else:
        _put_for_units(found, found.terms["price"].columns[0])


def _ask(found: Findings, spans: bool | None = None, sums: bool | None = None) -> None:
    """The answers are those that fit what is known."""
    fitting = [
        f"{name}: {_MEANING[name]}."
        for (all_dates, all_units), name in _BASIS.items()
        if spans in (None, all_dates) and sums in (None, all_units)
    ]
    found.draft.ask(KEY, f"What is the price for? {' '.join(fitting)}")


def _scales(found: Findings, name: str, count: pd.Series, groups: pd.Series) -> bool | None:
    return name in found.summed_over or looks.scales(found.values("price"), count, groups)


def _settled(by_values: bool | None, surely_one: bool, price: Column) -> bool | None:
    """Whether the price is for all. The values and the name must not disagree."""
    if surely_one:
        return None if by_values else False
    return None if by_values and price.says(words.RATE, but_not=words.TOTAL) else by_values


def _put_for_units(found: Findings, price: Column) -> None:
    has_stay, has_units = found.has("nights", "check_out"), found.has("quantity")
    nights, units, shared = nights_of(found), found.values("quantity"), sharing(found)
    spans, sums = shared.over_legs, shared.over_travellers
    is_nightly = price.says(words.PER_NIGHT)
    if has_stay:
        by_values = _scales(found, "nights", nights, _alike(found, units))
        spans = _settled(by_values, is_nightly, price)
    elif is_nightly and spans is None:
        spans = False
    if has_units:
        by_values = _scales(found, "quantity", units, _alike(found, nights))
        is_each = price.says(words.PER_UNIT) or (price.says(words.PER_PERSON) and not has_stay)
        sums = _settled(by_values, is_each, price)
    # "Total" that grows with nothing may be a fare and its taxes, or a sign of a wrong column.
    is_doubted = price.says(words.TOTAL, but_not=words.PER_NIGHT | words.PER_UNIT | words.RATE)
    if is_doubted and has_stay and spans is False:
        spans = None
    if is_doubted and has_units and sums is False:
        sums = None
    if spans is None or sums is None or (has_stay and price.says(words.PER_PERSON)):
        return _ask(found, spans, sums) if None in (spans, sums) else _ask(found)

    # One key says both how a row's price splits and how an itinerary's rows share one.
    splits_legs = shared.has_legs and shared.over_legs is not spans
    splits_travellers = shared.has_travellers and shared.over_travellers is not (spans and sums)
    if splits_legs or splits_travellers:
        is_own = not (shared.over_legs or shared.over_travellers)
        is_sure = None not in (shared.over_legs, shared.over_travellers)
        if not spans and is_own:
            pass  # by the night, each row pays its own price anyway
        elif is_own and is_sure and not found.is_given("booking_id"):
            found.draft.put(COLUMNS + "booking_id", None, "each row has a price of its own")
        elif not has_stay and not shared.has_legs and shared.over_travellers:
            spans = True
        else:
            return _ask(found)
    if not has_stay and not shared.has_legs:
        spans = True  # a booking has one leg, so either would do
        if sums and shared.has_travellers and not shared.over_travellers:
            spans = False
    basis = _BASIS[spans, sums]
    if has_stay or has_units or shared.has_legs or shared.has_travellers:
        why = "by its name" if is_nightly or price.says(words.PER_UNIT) else "by how it varies"
        found.draft.put(KEY, basis, f"{_MEANING[basis]}, {why}")


def _alike(found: Findings, count: pd.Series) -> pd.Series:
    """Groups of rows with the same resource and the same other count."""
    return found.groups.astype(str) + "\n" + count.astype(str)


def _put_for_cargo(found: Findings, is_known: bool) -> None:
    whole, dimension = None, "weight" if found.has("weight") else "volume"
    if is_known:
        price, shared = found.terms["price"].columns[0], sharing(found)
        size = found.terms[dimension]
        is_rate = unit_of(price) or price.says(words.RATE)
        if is_rate and not in_one_unit(price, size.columns[0], dimension):
            return _ask_for_whole_price(found, price, size.columns[0])
        by_values = _scales(found, "weight", size.values, found.groups)
        whole = _settled(by_values, price.says(words.PER_WEIGHT), price)
        if whole is False and not price.says(words.PER_WEIGHT | words.RATE):
            whole = None  # a flat charge for a shipment does not grow with its weight either
        if whole is False and found.sample.mentions(words.CHARGEABLE):
            whole = None  # the rate may be for another weight
        if shared.over_legs is None or shared.over_travellers is not False:
            return _ask(found)
    if whole is None:
        question = f"booking: the whole shipment. unit: one unit of its {dimension}."
        return found.draft.ask(KEY, f"What is the price for? {question}")
    has_own_rows = not shared.over_legs and (shared.has_legs or shared.has_travellers)
    why = f"it grows with the {dimension}" if whole else f"it is a rate for one unit of {dimension}"
    found.draft.put(KEY, _BASIS[not has_own_rows, whole], why)


def _ask_for_whole_price(found: Findings, rate: Column, size: Column) -> None:
    """No `price_per` is right for a rate in another unit than the size's."""
    found.ask(
        "price",
        f'"{rate.name}" may be for another unit than "{size.name}" is in. Write the whole '
        "shipment's price as an expression: the rate times what it is paid on.",
    )
    question = f'booking: the whole shipment. unit: one unit of "{size.name}".'
    found.draft.ask(KEY, f"What is the price for? {question}")


def ask_about_totals_of_stays(found: Findings) -> None:
    """With a row a night and no id to join them, no `price_per` can split a stay's total."""
    ids = found.values("booking_id").dropna()
    is_joined = ids.duplicated().any() or found.is_open("booking_id")
    if not found.first_night or is_joined or "price" not in found.terms:
        return
    price = found.terms["price"].columns[0]
    nights = found.values("nights") if found.stay_length is None else found.stay_length
    spans = looks.scales(price.number, nights, _alike(found, found.values("quantity")))
    if spans or (spans is None and not price.says(words.PER_NIGHT | words.RATE)):
        found.ask(
            "price",
            f'A row is one night. Is "{price.name}" for that night? Then name it. If it is for '
            "the whole stay, divide it by the nights in an expression.",
        )
