"""The capacity and `as_of`, from all of the source's bookings."""

import datetime as dt
import math
from typing import TYPE_CHECKING, Any

from ddbp_spark.core.limits import MAX_CAPACITY
from ddbp_spark.starter.draft import COLUMNS, Draft

if TYPE_CHECKING:
    from ddbp_spark.pipeline.commands.first_look import Extent

_DAY = dt.timedelta(days=1)
_NIGHTLY = "A nightly job should leave it out"
# The units sold and the dates hardly depend on these keys, so any answer will do to measure them.
_ANY_ANSWER = {
    "bookings.price_per": "leg",  # under which no itinerary's prices can disagree
    "bookings.refunds": "reject",
    f"{COLUMNS}price": "1",
    f"{COLUMNS}booking_id": None,
    f"{COLUMNS}currency": None,
    f"{COLUMNS}capacity": None,
    f"{COLUMNS}volume_capacity": None,
}
# The units sold depend on these, but the date of the export does not.
_ANY_ANSWER_FOR_DATES = {
    "bookings.where": None,
    f"{COLUMNS}resource": "'all'",
    **{COLUMNS + name: None for name in ("quantity", "nights", "check_out", "cancelled_at")},
}
ANSWER_FIRST = "For a guess, remove this file and run init again with the other answers in --set."


def settings_to_measure(draft: Draft) -> dict[str, Any] | None:
    """The draft as a config that can be read, or None if an open question prevents that."""
    stand_ins = _ANY_ANSWER | _ANY_ANSWER_FOR_DATES
    if not set(draft.open_keys) <= set(stand_ins):
        return None
    answers = {key: stand_ins[key] for key in draft.open_keys}
    if f"{COLUMNS}price" in answers:
        answers[f"{COLUMNS}currency"] = None
    return draft.settings(answers)


def put_extent(draft: Draft, extent: "Extent", today: dt.date, most_resources: int) -> None:
    if set(draft.open_keys) & set(_ANY_ANSWER_FOR_DATES):
        _ask_for_capacity(draft, ANSWER_FIRST)
    else:
        _put_capacity(draft, extent, most_resources)
    date, why = _as_of(extent, today)
    draft.put("as_of", date.isoformat(), f"{why}. {_NIGHTLY}")


def _put_capacity(draft: Draft, extent: "Extent", most_resources: int) -> None:
    for dimension, peaks in extent.peaks.items():
        key = "volume_capacity" if dimension == "volume" else "capacity"
        if _has_column(draft, key):
            continue
        whole = {name: max(1, math.ceil(round(peak, 6))) for name, peak in peaks.items()}
        if len(whole) > most_resources:
            draft.ask(key, "There are too many resources to list. Give one number, or a schedule.")
        elif dimension == "units" and max(whole.values()) > MAX_CAPACITY:
            draft.ask(key, f"Over {MAX_CAPACITY:,} units were sold on a date. Check the resource.")
        else:
            value = whole if len(whole) > 1 else max(whole.values())
            draft.put(key, value, "a guess: the most that was sold on one date. Put the real one")


def _as_of(extent: "Extent", today: dt.date) -> tuple[dt.date, str]:
    """An export holds either departures that are over, or all that was sold up to some day."""
    unsold_days = (extent.last_departure - extent.last_booked).days
    is_over = unsold_days <= extent.usual_last_lead or extent.first_departure > extent.last_booked
    is_known_to_be_ahead = extent.last_booked <= today <= extent.last_departure
    if is_over and not is_known_to_be_ahead:
        return extent.last_departure + _DAY, "the day after the last departure"
    return extent.last_booked + _DAY, "the day after the last booking; later dates are on sale"


def ask_for_extent(draft: Draft, why: str) -> None:
    _ask_for_capacity(draft, why)
    draft.ask("as_of", f"The date of the export, as 2026-01-31. {_NIGHTLY}: delete this line.")


def _ask_for_capacity(draft: Draft, why: str) -> None:
    keys = ["capacity"] if not draft.get(f"{COLUMNS}volume") else ["volume_capacity"]
    if draft.get(f"{COLUMNS}volume") and draft.get(f"{COLUMNS}weight"):
        keys.append("capacity")
    for key in keys:
        if not _has_column(draft, key):
            draft.ask(
                key, f"How much can be sold on a date? One number, or {{A: 90, B: 180}}. {why}"
            )


def _has_column(draft: Draft, key: str) -> bool:
    return draft.get(COLUMNS + key) is not None
