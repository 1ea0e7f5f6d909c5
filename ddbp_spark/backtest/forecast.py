"""The demand that the LP and EMSR-b expect: the bookings of comparable past days, moved ahead."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array

_YEAR = 364  # whole weeks, so that the weekday stays
_AROUND = np.array([-7, 0, 7])  # the days that stand for one date of an earlier year
_MOST_COMPARABLE = 9
_FEWEST_PAIRS = 28  # of days a year apart, to tell a year's growth from


@dataclass(frozen=True)
class Outlook:
    """When a forecast is made, and the recency and the trends that the model of that day has."""

    today: int
    per_day: int = 1  # time units
    half_life_days: float | None = None
    fare_trend: bool = False
    volume_trend: bool = False


def forecast(past: pd.DataFrame, observed: Array, targets: Array, outlook: Outlook) -> pd.DataFrame:
    """The legs of the bookings that are expected from today on, to start on the days `targets`.

    It is for the bookings that start with one resource. `past` has the legs of those that stand,
    and `observed` is that resource's past days, with bookings or without. Each copy of a past
    booking is a `booking` of its own, with its `whole_fare`, and is expected `demand` times.
    """
    moves = _moves(np.sort(observed), targets, outlook.half_life_days)
    fares, volumes = _growth(past, observed, outlook)
    # As the model's, the trend stays level after the history.
    years = (observed.max() - moves["first"]) / _YEAR
    moves = moves.assign(demand=moves["demand"] * volumes**years, dearer=fares**years)

    fare = past["price"] * past["quantity"]
    legs = past.assign(whole_fare=fare.groupby(past["booking"]).transform("sum"))
    legs = legs.merge(moves, on="first")
    shift = legs["target"] - legs["first"]
    moved = legs.assign(
        booking=pd.util.hash_pandas_object(legs[["booking", "target"]], index=False).astype(int),
        first=legs["target"],
        day=legs["day"] + shift,
        booked=legs["booked"] + shift * outlook.per_day,
        price=legs["price"] * legs["dearer"],
        whole_fare=legs["whole_fare"] * legs["dearer"],
    )
    is_to_come = moved["booked"] > (outlook.today - 1) * outlook.per_day
    return moved[is_to_come].drop(columns=["target", "dearer"])


def _moves(observed: Array, targets: Array, half_life_days: float | None) -> pd.DataFrame:
    """Each `target` with its comparable days, as `first`, and their shares in its `demand`."""
    comparable = [_comparable_days(day, observed) for day in targets]
    weights = [_recency(days, half_life_days) for days in comparable]
    return pd.DataFrame(
        {
            "target": targets.repeat([len(days) for days in comparable]),
            "first": np.concatenate(comparable),
            "demand": np.concatenate([own / own.sum() for own in weights]),
        }
    )


def _comparable_days(day: int, observed: Array) -> Array:
    """The same weekday in the weeks around that date in earlier years; else in the latest weeks."""
    same_weekday = observed[(day - observed) % 7 == 0]
    off_season = (day - same_weekday + _YEAR // 2) % _YEAR - _YEAR // 2
    seasonal = same_weekday[np.isin(off_season, _AROUND) & (day - same_weekday > _YEAR // 2)]
    if len(seasonal) > 1:
        return seasonal[-_MOST_COMPARABLE:]
    return (same_weekday if len(same_weekday) else observed)[-_MOST_COMPARABLE:]


def _recency(days: Array, half_life_days: float | None) -> Array:
    """Weights as the model's, which never reach zero."""
    return np.maximum(0.5 ** ((days.max() - days) / (half_life_days or np.inf)), 1e-12)


def _growth(past: pd.DataFrame, observed: Array, outlook: Outlook) -> tuple[float, float]:
    """The factors by which fares and volume grow in a year, from days that are a year apart.

    With less history the comparable days are the latest ones, which follow a trend by themselves.
    """
    later = observed[np.isin(observed - _YEAR, observed)]
    if len(later) < _FEWEST_PAIRS:
        return 1.0, 1.0
    size = next(past[name] for name in ("weight", "volume", "quantity") if name in past)
    figures = pd.DataFrame({"revenue": past["price"] * past["quantity"], "size": size})
    by_day = figures.groupby(past["first"]).sum()
    weight = _recency(later, outlook.half_life_days)
    now, then = (
        weight @ by_day.reindex(days, fill_value=0).to_numpy() for days in (later, later - _YEAR)
    )
    if not (now.all() and then.all()):
        return 1.0, 1.0
    revenue, volume = now / then
    return revenue / volume if outlook.fare_trend else 1.0, volume if outlook.volume_trend else 1.0
