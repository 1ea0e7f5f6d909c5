"""What holds the capacity: a flight or a train on its leg, a route, or a hotel."""

from itertools import combinations

import pandas as pd

from ddbp_spark.pipeline.runtime.sql import literal
from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import ENOUGH_ROWS, Column
from ddbp_spark.pipeline.survey.statuses import is_flag
from ddbp_spark.starter.guesses.findings import Findings, Term, label_in, listed

_CLOCK = r"(?i)\d{1,2}[:h]\d\d(:\d\d)? ?([ap]\.?m\.?)?"
_PLACE = r"[A-Z]{3}"
_SERVICE = r"[A-Z]{2,3} ?\d{1,4}|[A-Z]{3} ?[-/>] ?[A-Z]{3}"
_RUN = words.Words("service trip voyage")
_NO_NAME = words.PRICE | words.PARTY | words.STATUS | words.CAPACITY | words.DURATION
_NO_NAME |= words.Words(
    "type *typ class* categor* country rating stars *time *zeit hour* date *datum distance delay "
    "index seq* count reference web booking"
)


def guess_resource(found: Findings, source_name: str) -> None:
    labels = [each for each in found.free if _is_label(each) and not _is_dated(each, found)]
    if exact := [each for each in found.free if each.is_called("resource")]:
        return found.map("resource", label_in(exact[0]), "by its name")
    nameless = [each for each in labels if each.is_nameless and not _is_other(each)]

    def named(idea: words.Words, nor: words.Words = _NO_NAME) -> list[Column]:
        return _distinct_ones([c for c in labels if c.says(idea, but_not=_NO_NAME | nor)])

    hotels = named(words.HOTEL, words.ROOM) or [c for c in nameless if _names_hotels(c)]
    vehicles = named(words.VEHICLE) or [c for c in nameless if _names_services(c, found)]
    pair = _origin_and_destination(named(words.ORIGIN), named(words.DESTINATION), nameless)
    route = pair or named(words.ROUTE)[:1]
    if found.is_lodging or (hotels and not vehicles and not route):
        vehicles, route = [], []
    else:
        hotels = []
    names = [each for each in nameless if each.kind == "text"]
    has_choice = hotels or vehicles or any(each.distinct > 1 for each in nameless)
    is_single = found.sample.rows and not has_choice and not found.is_transport
    if len(hotels) == 1:
        found.map("resource", label_in(hotels[0]), "each hotel has its own rooms")
    elif len(vehicles) == 1 or (route and not vehicles):
        _put_service(found, vehicles, route, named(words.CARRIER)[:1])
    elif is_single and len(names) == 1:
        found.map("resource", label_in(names[0]), "the only name, and the same on every row")
    elif is_single and not names:
        one = Term(literal(source_name), pd.Series("", index=range(found.sample.rows)), ())
        found.map("resource", one, "no column names one, so all rows are of one. Rename it freely")
    else:
        question = """What holds the capacity? For a single hotel, write a constant: "'Elm'"."""
        found.ask("resource", f"{question} {listed(hotels or vehicles or nameless or labels)}")


def _is_label(column: Column) -> bool:
    is_whole = column.is_whole or column.kind in ("text", "month") or column.text.empty
    return is_whole and column.filled >= 0.9 and not column.looks_like(_CLOCK)


def _is_dated(column: Column, found: Findings) -> bool:
    """Whether it names one departure or numbers an itinerary's legs. A resource does neither."""
    if column.says(words.Words("leg")) and column.number.max() < 10:
        return True
    day = found.values("departure") // 1
    return column.distinct > 20 and day.nunique() > 5 and not _varies(day, [column.text])


def _is_other(column: Column) -> bool:
    """Whether its values are those of an id, a price, a flag or a currency."""
    rows = len(column.text)
    is_unique = rows >= ENOUGH_ROWS and column.distinct > rows / 2
    is_answer = column.distinct > 1 and is_flag(column)
    return is_unique or is_answer or looks.is_currency(column) or bool(column.currencies)


def _distinct_ones(columns: list[Column]) -> list[Column]:
    """Without those that an earlier or finer one implies, as an id does a name and a city."""
    kept: list[Column] = []
    for column in sorted(columns, key=lambda each: (-each.distinct, each.kind != "text")):
        if not any(_implies([each], column) for each in kept):
            kept.append(column)
    return kept


def _implies(known: list[Column], other: Column) -> bool:
    kinds = other.text.groupby([each.text for each in known]).nunique()
    return not kinds.empty and bool(kinds.max() <= 1)


def _names_hotels(column: Column) -> bool:
    return column.distinct < 200 and all(map(words.HOTEL.occur_in, column.text.dropna().unique()))


def _names_services(column: Column, found: Findings) -> bool:
    is_repeated = found.sample.rows >= max(ENOUGH_ROWS, 8 * column.distinct)
    return is_repeated and column.looks_like(_SERVICE)


def _origin_and_destination(
    origins: list[Column], destinations: list[Column], nameless: list[Column]
) -> list[Column]:
    if len(origins) == len(destinations) == 1 and origins != destinations:
        return origins + destinations
    places = [each for each in nameless if each.looks_like(_PLACE)]
    pairs = [
        [first, second]
        for first, second in combinations(places, 2)
        if first.text.isin(second.text.dropna()).any() and not (first.text == second.text).any()
    ]
    return pairs[0] if len(pairs) == 1 else []


def _put_service(
    found: Findings, vehicle: list[Column], route: list[Column], carrier: list[Column]
) -> None:
    """Two departures on one date are two resources, so all that tells them apart is joined."""
    parts, day = vehicle or route, found.values("departure") // 1
    if vehicle and route and not all(_implies(vehicle, each) for each in route):
        parts = vehicle + route
    if carrier and found.sample.rows and not _implies(parts, carrier[0]):
        parts = carrier + parts
    names = _joined(parts).values
    clocks = [
        each
        for each in found.free
        if each.looks_like(_CLOCK)
        and not each.says(words.BOOKED | words.ARRIVAL | words.DURATION | words.OTHER_DATE)
        and _varies(each.text, [names, day])
    ]
    has_several = clocks or _varies(found.values("departure"), [names, day])
    if vehicle or not (has_several or _has_several_runs(found, [names, day])):
        why = "each has its own capacity on a date. If cabins are sold apart, add the cabin"
        return found.map("resource", _joined(parts), why)
    if len(clocks) == 1 and not clocks[0].is_nameless and clocks[0].distinct * 5 < len(names):
        return found.map("resource", _joined(parts + clocks), "a route runs several times a day")
    found.ask(
        "resource",
        "A route runs several times on one date, and each departure must be a resource. What tells "
        f"them apart? Add it to: {_joined(parts).entry}",
    )


def _has_several_runs(found: Findings, within: list[pd.Series]) -> bool:
    """Whether a column such as service_id tells departures apart. It may also be a booking's id."""
    labels = (each for each in found.free if _is_label(each) and not _is_other(each))
    return any(each.says(_RUN, but_not=_NO_NAME) and _varies(each.text, within) for each in labels)


def _varies(values: pd.Series, within: list[pd.Series]) -> bool:
    return bool((values.groupby(within).nunique() > 1).any())


def _joined(parts: list[Column]) -> Term:
    if len(parts) == 1:
        return label_in(parts[0])
    names = parts[0].text.str.cat([each.text for each in parts[1:]], sep="-")
    return Term(f"concat_ws('-', {', '.join(each.sql for each in parts)})", names, tuple(parts))
