"""Works a published price out again from its model, one effect at a time.

Each step is the price with one more effect than the step before. The effects interact, so their
amounts depend on this order, but they always add up.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ddbp_spark.core.matrix import next_unit
from ddbp_spark.explained import Step
from ddbp_spark.model.cancellations.book import Book
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.features import EFFECTS, NO_COVARIATES

_ROUNDING = 1e-4  # of the fare level. The table's last digits depend on the batch.
_UNUSED = "not in this model"
OTHER = "other"


def price_steps(model: Estimator, state: Any, shows_variance: float) -> list[Step]:
    """`state` is a row of `Curves.departures`. The last step is at its `bid_price`.

    If the model does not give that price and no override explains it, the last step is OTHER.
    """
    departure = pd.DataFrame(
        [[state.resource, state.dimension, state.day, state.capacity, state.covariates]],
        columns=["resource", "dimension", "day", "capacity", "covariates"],
    ).fillna({"covariates": NO_COVARIATES})
    if model.allowance:
        figures = {"held": state.held, "expected_shows": state.expected_shows}
        book = Book.of(
            departure.assign(**figures, variance=shows_variance), state.day - state.days_left
        )
        model = replace(model, allowance=replace(model.allowance, book=book))
    stops = [
        (name, _price(partial_model, departure, state), detail)
        for name, partial_model, detail in _effects_in_turn(model, departure, state)
    ]
    worked_out, published = stops[-1][1], state.bid_price
    if math.isinf(published):
        closed = f"{state.authorised:,g} may be held. The steps above are of the last unit"
        stops += [("override", worked_out, state.override or "none"), ("closed", published, closed)]
    elif state.override:
        stops.append(("override", published, state.override))
    elif abs(published - worked_out) <= _ROUNDING * _fare_level(model, departure):
        stops = [(n, published if price == worked_out else price, d) for n, price, d in stops]
        stops.append(("override", published, "none"))
    else:
        stops += [("override", worked_out, "none"), (OTHER, published, "not from the model")]
    before = [0.0, *(price for _, price, _ in stops)]
    return [
        Step(n, price - was, price, d) for (n, price, d), was in zip(stops, before, strict=False)
    ]


def _effects_in_turn(
    model: Estimator, departure: pd.DataFrame, state: Any
) -> Iterator[tuple[str, Estimator, str]]:
    """Each step's name, the model with the effects up to it, and its detail.

    Peaks, capacity and feedback are steps only for a model that has them.
    """
    features, calendar, uses_features = model.features, model.calendar, model.weights.uses_features
    no_peaks = replace(calendar, loadings=0 * calendar.loadings)
    now = replace(
        model,
        muted=frozenset(EFFECTS),
        calendar=replace(no_peaks, season=0 * calendar.season),
        feedback=None,
        allowance=None,
    )
    yield "base", now, _base_in_words(model, departure)

    def with_effect(name: str, is_used: object, detail: str) -> tuple[str, Estimator, str]:
        nonlocal now
        now = replace(now, muted=now.muted - {name})
        return name, now, detail if uses_features and is_used else _UNUSED

    date = pd.Timestamp(state.day, unit="D")
    yield with_effect("weekday", features.weekday, date.day_name())
    has_peaks = bool({"peaks", "holidays"} & set(calendar.names))
    now = replace(now, calendar=no_peaks if has_peaks else calendar)
    has_season = not calendar.is_empty or (features.harmonics and not features.bend)
    yield with_effect("season", has_season, f"{date.day} {date.month_name()}")
    if has_peaks:
        now = replace(now, calendar=calendar)
        yield "peaks", now, "recurring peaks and holidays"
    has_trend = features.trend or features.volume_trend or features.bend
    yield with_effect("trend", has_trend, "since the middle of the history")
    if uses_features and features.capacity:
        yield with_effect("capacity", True, f"{state.capacity:,g}")
    given = json.loads(departure["covariates"].iat[0])
    values = ", ".join(f"{name} {given.get(name, 'unknown')}" for name in features.covariates)
    yield with_effect("covariates", features.covariates, values)
    if model.feedback:
        now = replace(now, feedback=model.feedback)
        yield "feedback", now, "its own pace of sales"
    shows = f"{state.expected_shows:,.1f} of the {state.held:,g} held are expected to show"
    if state.held >= state.capacity:
        shows += ". The steps above are of the last unit within capacity"
    yield "cancellations", model, shows if model.allowance else _UNUSED


def _base_in_words(model: Estimator, departure: pd.DataFrame) -> str:
    series = model.series_of(departure)[0]
    if series < 0:
        return "an average date of the most similar resources, as this one has no history"
    borrowed = 1 - model.scaling.own_share[series]
    young = f", {borrowed:.0%} from the most similar resources" if borrowed > 0 else ""
    return f"an average date of this resource, with as much room and time left{young}"


def _price(model: Estimator, departure: pd.DataFrame, state: Any) -> float:
    """Of the next unit, or of the last one that this model sells."""
    _, matrix = next(model.each_matrix(departure))
    unit, _ = next_unit(state.capacity - state.held, state.capacity, matrix.beyond, matrix.edges)
    return float(matrix.at(state.lead_time, unit))


def _fare_level(model: Estimator, departure: pd.DataFrame) -> float:
    series, levels = model.series_of(departure)[0], model.scaling.fare_level
    return float(levels[series] if series >= 0 else levels.max())
