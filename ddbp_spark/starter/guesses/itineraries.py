"""An id that joins rows into one itinerary, and how those rows share their price."""

from dataclasses import dataclass

import pandas as pd

from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import Column
from ddbp_spark.starter.draft import COLUMNS
from ddbp_spark.starter.guesses.findings import Findings, label_in, listed
from ddbp_spark.starter.guesses.lead_times import count_to_each_date

_ENOUGH_ITINERARIES = 8
_NO_ID = words.PARTY | words.ROOM | words.DETAIL | words.STATUS | words.PRICE | words.LEAD_TIME
_NO_ID |= words.HOTEL | words.VEHICLE | words.Words("name date time *zeit *datum at on by")
_CODE = r"\S*\d\S*|[A-Z]{5,}"


@dataclass(frozen=True)
class Sharing:
    """Whether the rows of one id repeat one price for all of them. None if the values can't say."""

    over_legs: bool | None = False
    over_travellers: bool | None = False  # rows of one id on the same leg
    has_legs: bool = False
    has_travellers: bool = False


def possible_ids(columns: list[Column]) -> list[Column]:
    return [each for each in columns if _is_named(each) or _is_code(each)]


def _is_named(column: Column) -> bool:
    is_label = column.is_whole or column.kind == "text" or column.text.empty
    is_varied = column.distinct * 20 >= column.text.count()
    has_name = column.is_called("booking_id") or column.says(words.BOOKING, but_not=_NO_ID)
    return is_label and has_name and (is_varied or column.is_called("booking_id"))


def _is_code(column: Column) -> bool:
    is_varied = column.distinct * 6 >= len(column.text) and column.filled >= 0.9
    is_label = column.kind == "text" or (column.is_whole and not looks.is_small_count(column))
    return column.is_nameless and is_label and is_varied and column.looks_like(_CODE)


def guess_itineraries(found: Findings) -> None:
    firm: list[Column] = []
    doubtful: list[Column] = []
    unshared: list[Column] = []
    for column in possible_ids(found.free):
        shared = column.text.notna() & column.text.duplicated(keep=False)
        # A customer or an agent comes back on other days. An itinerary is booked at once.
        ids = column.text[shared]
        at_once, booked = max(
            ((_share_at_once(each, ids), each) for each in _booking_times(found)),
            key=lambda pair: pair[0],
        )
        if ids.empty:
            unshared.append(column)
        elif column.role or (at_once >= 0.8 and _is_named(column)):
            firm.append(column)
        elif at_once >= 0.95:
            is_firm = ids.nunique() >= _ENOUGH_ITINERARIES and (booked // 1).nunique() > 5
            (firm if is_firm else doubtful).append(column)
        elif at_once >= 0.5 or column.is_called("booking_id"):
            doubtful.append(column)
    found.taken.update(firm + unshared)
    if firm:
        # A ticket's number is finer than its booking's, and still joins the legs.
        best = max(firm, key=lambda c: (bool(c.role), _legs(found, c.text).max() > 1, c.distinct))
        found.map("booking_id", label_in(best), "rows that share it were booked together")
    elif doubtful:
        question = "Do rows that share an id make one itinerary? Then name it, or else write null."
        found.ask("booking_id", f"{question} {listed(doubtful)}")
    elif named := [each for each in unshared if _is_named(each)]:
        best = max(named, key=lambda each: each.is_called("booking_id"))
        found.map("booking_id", label_in(best), "rows that share it would be one itinerary")
    count_to_each_date(found, next((c.text for c in firm + doubtful), found.values("booking_id")))


def _booking_times(found: Findings) -> list[pd.Series]:
    """What the rows of one booking may have in common: its day, or its first date's lead time."""
    if "lead_time" not in found.terms:
        return [found.values("booked_at") // 1]
    lead, departure = found.values("lead_time"), found.values("departure")
    if found.time_unit == "hour":
        return [departure - lead / 24, lead]
    return [departure // 1 - lead, lead]


def _share_at_once(booked: pd.Series, ids: pd.Series) -> float:
    times = booked[ids.index].groupby(ids)
    return 1 - float((times.max() - times.min() >= 1).mean())


def drop_counts_of_rows(found: Findings) -> None:
    """A booking with a row for each traveller or night may repeat their number on every row.

    Each row then takes one unit for one date, whatever that number says.
    """
    ids = found.values("booking_id")
    if ids.isna().all():
        return
    rows = {
        "quantity": ids.groupby([ids, _leg(found)]).transform("size"),
        "nights": _legs(found, ids),
    }
    for name, own_rows in rows.items():
        count = found.values(name)
        several = count.where((count > 1) & ids.notna())
        if several.isna().all() or found.is_given(name):
            continue
        if looks.share(count == own_rows, several) >= 0.8:
            why = f'"{found.terms.pop(name).entry}" only counts the rows of its booking'
            found.draft.put(COLUMNS + name, None, why)


def _leg(found: Findings) -> pd.Series:
    return found.groups.astype(str) + "\n" + (found.values("departure") // 1).astype(str)


def _legs(found: Findings, ids: pd.Series) -> pd.Series:
    """How many legs each row's id has."""
    return _leg(found).groupby(ids).transform("nunique")


def sharing(found: Findings) -> Sharing:
    ids, price = found.values("booking_id"), found.values("price")
    if not found.sample.rows and found.has("booking_id") and not found.is_lodging:
        return Sharing(over_legs=None, has_legs=True)
    if not ids.dropna().duplicated().any():
        return Sharing()
    rows = pd.DataFrame({"id": ids, "leg": _leg(found), "price": price, "on": found.groups})
    rows["day"] = found.values("departure") // 1
    rows = rows[(price > 0) & ids.notna() & found.values("cancelled_at").isna()]
    legs = rows.groupby(["id", "leg"], as_index=False).agg(
        price=("price", "max"),
        prices=("price", "nunique"),
        rows=("price", "size"),
        on=("on", "first"),
        day=("day", "first"),
    )
    legs["legs"] = legs.groupby("id")["leg"].transform("size")
    has_legs, has_travellers = bool((legs.legs > 1).any()), bool((legs.rows > 1).any())
    over_travellers: bool | None = False
    if has_travellers and (legs.prices[legs.rows > 1] > 1).mean() < 0.1:
        over_travellers = looks.scales(legs.price, legs.rows, legs.on)
    over_legs = _repeats_over_legs(legs) if has_legs else False
    return Sharing(over_legs, over_travellers, has_legs, has_travellers)


def _repeats_over_legs(legs: pd.DataFrame) -> bool | None:
    trips = legs[legs.legs > 1].groupby("id").nunique()
    differ = (trips.price > 1).mean()
    if differ > 0.05:
        return False if differ > 0.3 else None
    # Two nights, or the two ways of a return, may well cost the same. Connecting legs do not.
    connections = (trips.on > 1) & (trips.day == 1)
    if connections.sum() >= _ENOUGH_ITINERARIES:
        return True
    return looks.scales(legs.price, legs.legs, legs.on)
