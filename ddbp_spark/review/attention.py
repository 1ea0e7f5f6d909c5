"""Which of a resource's departures need a look, and how much revenue is at stake on each."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.review.moves import causes_in_words
from ddbp_spark.review.pace import Pace

HELD, SELL_OUT, AHEAD, BEHIND, MOVE = KINDS = ("held", "sell-out", "ahead", "behind", "move")
_LARGE_MOVE = 0.1  # of the fare
_MOST_OF_A_KIND = 3  # or one resource would fill the list


class Item(NamedTuple):
    kind: str
    day: int | None  # None if it is about the whole resource
    stake: float
    text: str


def stakes(departures: Mapping[str, Array], pace: Pace) -> dict[str, Array]:
    """By kind, the `(departure,)` revenue at stake: NaN where there is nothing to see.

    `departures` are the columns of one series' rows of `with_moves`.
    """
    move = np.abs(departures["move"])
    # With no likes, the price itself stands for the fare, and all the room for what is to come.
    fare = np.where(np.isnan(pace.fare), departures["bid_price"], pace.fare)
    to_come = np.where(np.isnan(pace.to_come), pace.capacity - pace.held, pace.to_come)
    off_pace = np.abs(pace.lead) * pace.fare
    return {
        SELL_OUT: np.where(pace.will_sell_out, pace.turned_away * pace.fare, np.nan),
        AHEAD: np.where(pace.lead > 0, off_pace, np.nan),
        BEHIND: np.where(pace.lead < 0, off_pace, np.nan),
        MOVE: np.where(move > _LARGE_MOVE * fare, move * to_come.clip(pace.usual_booking), np.nan),
    }


def largest_items(
    departures: Mapping[str, Array], pace: Pace, at_stake: dict[str, Array]
) -> list[Item]:
    """A few of each kind in `stakes`."""
    items = []
    for kind, stake in at_stake.items():
        seen = np.flatnonzero(stake > 0)
        for place in seen[np.argsort(-stake[seen], kind="stable")[:_MOST_OF_A_KIND]]:
            if kind == MOVE:
                row = SimpleNamespace(**{name: each[place] for name, each in departures.items()})
                text = _move_text(row)
            else:
                text = _pace_text(kind, pace, place)
            items.append(Item(kind, int(pace.day[place]), float(stake[place]), text))
    return items


def _pace_text(kind: str, pace: Pace, place: int) -> str:
    held, capacity, expected, usual = (
        f"{each[place]:,.{pace.digits}f}"
        for each in (pace.held, pace.capacity, pace.expected, pace.usual)
    )
    days = pace.days_left[place]
    state = f"{held} of {capacity} held, {days} day{'s' * int(days != 1)} out."
    if kind != SELL_OUT:
        return f"{state} Its likes held {usual} by now."
    if pace.expected[place] > pace.capacity[place]:
        return f"{state} At the pace of its likes, demand reaches {expected}."
    return f"{state} Most of its likes would have filled it."


def _move_text(row: Any) -> str:
    causes = (
        words if np.isnan(step := getattr(row, name)) else f"{step:+,.2f} from {words}"
        for name, words in causes_in_words(row).items()
    )
    return f"From {row.earlier_bid_price:,.2f} to {row.bid_price:,.2f}: {'; '.join(causes)}."
