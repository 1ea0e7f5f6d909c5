"""From pooled examples to a fitted estimator of any kind."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ddbp_spark.config.calendar import Holidays
from ddbp_spark.config.main_job import Covariates, ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import DataError
from ddbp_spark.model.accuracy import relative_error
from ddbp_spark.model.calendar.factors import Calendar
from ddbp_spark.model.calendar.versions import holiday_notes, learn_calendars
from ddbp_spark.model.cold_start import Profiles
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import SERIES, UNITS, Examples, Pooling
from ddbp_spark.model.f_test import relative_revenue
from ddbp_spark.model.feature_selection import choose_features, given_features
from ddbp_spark.model.features import Features
from ddbp_spark.model.first_year import first_year_notes, measure_fade
from ddbp_spark.model.kinds import KINDS
from ddbp_spark.model.kinds.base import Kind, TrainingSet
from ddbp_spark.model.kinds.mean import Mean
from ddbp_spark.model.scaling import Scaling
from ddbp_spark.model.splits import TRAIN, VALIDATION
from ddbp_spark.model.storage import arrays_of
from ddbp_spark.model.warm_start import can_start_from
from ddbp_spark.model.youth import fare_factors, own_shares


@dataclass(frozen=True)
class Fit:
    """A fitted estimator, and how well it did."""

    estimator: Estimator
    # On the latest departures, before they were trained on. None if there is only one date.
    validation_error: float | None = None
    baseline_error: float | None = None  # of the plain average, on the same departures
    losses: list[dict[str, float]] = field(default_factory=list)  # by epoch
    warm_started: bool = False
    notes: list[str] = field(default_factory=list)  # warnings for the user


def needs_torch(kind: str) -> bool:
    """Whether fitting the kind of this name imports torch."""
    return KINDS[kind].needs_torch


def fit(
    examples: Examples,
    pooling: Pooling,
    settings: ModelSettings,
    covariates: Covariates | None = None,
    champion: Estimator | None = None,
    holidays: Holidays | None = None,
) -> Fit:
    """Fit `settings.kind`. With a `champion` that still suits the data, start from its weights.

    Raises `DataError` if training diverges, or a categorical covariate has too many levels.
    """
    kind = KINDS[settings.kind]
    own_share = own_shares(examples.cells, pooling.holdout_from)
    examples = _with_splits_mended(examples, own_share)
    scaling = Scaling.measure(examples, own_share)
    importance = _importance(examples.cells, scaling, settings.half_life_days)
    given = given_features(examples.cells, scaling, covariates or Covariates())
    calendars = learn_calendars(examples.cells, scaling, given, pooling, settings, holidays)
    revenue = relative_revenue(examples) / calendars.past_peaks(examples.cells, scaling)
    features = choose_features(examples, scaling, given, revenue, settings.trend)
    if not kind.uses_features:
        features = features.covariates_only()
    fade = measure_fade(examples, scaling, features, importance, settings.trend)

    start = None
    if champion is not None and can_start_from(
        champion, kind, examples, scaling, features, calendars.for_gate
    ):
        start = champion.weights

    data = _training_set(examples, scaling, features, calendars.past, kind, settings.half_life_days)
    trained = kind.fit(data, settings, start)
    estimator = Estimator(
        dcps=examples.dcps,
        scaling=scaling,
        features=features,
        fade=fade,
        profiles=Profiles.measure(examples.cells, features, scaling),
        weights=trained.final,
        calendar=calendars.final,
        calendar_for_gate=calendars.for_gate,
        output_activation=settings.output_activation,
        trained_before=pooling.holdout_from,
    )
    estimator = _with_fare_factors(estimator, examples)
    if not all(np.isfinite(values).all() for values in arrays_of(estimator).values()):
        raise DataError("Training gave weights that are not numbers. Lower model.learning_rate.")

    # The champion has already seen the validation dates, so a warm start is scored on the rest.
    last_seen = TRAIN if start is None else VALIDATION
    calendar = calendars.for_validation if start is None else calendars.for_gate
    validated = replace(estimator, weights=trained.validated, calendar=calendar)
    error, baseline = _errors(validated, examples, last_seen)
    notes = first_year_notes(fade, scaling) + holiday_notes(calendars.final, settings, holidays)
    return Fit(estimator, error, baseline, trained.losses, start is not None, notes)


def _with_splits_mended(examples: Examples, own_share: Array) -> Examples:
    """The splits are by date, which leaves little to train on to a series that began lately.

    So its earliest split is trained on, and its validation dates too while they outnumber those.
    A young series trains on all that it has, and so has no say in validation.
    """
    cells = examples.cells
    by_series = cells.groupby(SERIES)
    series, split = by_series.ngroup().to_numpy(), cells["split"].to_numpy()
    trains, validates = (
        np.bincount(series, cells["count"] * (split == each))[series]
        for each in (TRAIN, VALIDATION)
    )
    to_train = (
        (split == by_series["split"].transform("min").to_numpy())
        | ((split == VALIDATION) & (validates > trains))
        | (own_share[series] < 1)
    )
    return replace(examples, cells=cells.assign(split=np.where(to_train, TRAIN, split)))


def _with_fare_factors(model: Estimator, examples: Examples) -> Estimator:
    """The model, with each young series' fares measured against what it borrows."""
    scaling = model.scaling
    if not scaling.is_young.any():
        return model
    young = examples.take(np.flatnonzero(scaling.is_young[model.series_of(examples.cells)]))
    borrowed = model.borrowed_curves(young.cells, model.series_of(young.cells), young.positions)
    fare_factor = np.ones(len(scaling.series))
    fare_factor[scaling.is_young] = fare_factors(young, borrowed)
    return replace(model, scaling=replace(scaling, fare_factor=fare_factor))


def _training_set(
    examples: Examples,
    scaling: Scaling,
    features: Features,
    calendar: Calendar,
    kind: type[Kind],
    half_life_days: float | None,
) -> TrainingSet:
    """The examples as the arrays that the kind learns from."""
    if kind.uses_features and not features.names and calendar.is_empty and not half_life_days:
        examples = examples.merged()  # nothing tells their dates apart, so fewer cells will do
    cells = examples.cells
    series = scaling.series_of(cells)
    encoded = np.empty((len(cells), 0))
    if kind.uses_features:
        encoded = features.encode(cells, scaling.typical_capacity[series])
    return TrainingSet(
        dcps=examples.dcps,
        series=series,
        split=cells["split"].to_numpy(),
        count=cells["count"].to_numpy(),
        importance=_importance(cells, scaling, half_life_days),
        features=encoded,
        shifts=calendar.shifts(cells, series),
        has_features=kind.uses_features and bool(features.names),
        edges=examples.edges,
        targets=examples.targets,
        fare_level=scaling.fare_level,
        typical_capacity=scaling.typical_capacity,
        is_cargo=scaling.dimensions != UNITS,
    )


def _importance(cells: pd.DataFrame, scaling: Scaling, half_life_days: float | None) -> Array:
    """`(cell,)`: its departures, halved for each half-life before its series' latest cell.

    A young series counts only by its own share, so that it cannot bend what all series share.
    """
    count: Array = cells["count"].to_numpy(float) * scaling.own_share[scaling.series_of(cells)]
    if half_life_days is None:
        return count
    age = (cells.groupby(SERIES)["day"].transform("max") - cells["day"]).to_numpy()
    return count * np.maximum(0.5 ** (age / half_life_days), 1e-12)


def _errors(
    model: Estimator, examples: Examples, last_seen: int
) -> tuple[float, float] | tuple[None, None]:
    """The model's error and the plain average's, on the splits after `last_seen`, if any."""
    rows = np.flatnonzero(examples.cells["split"].to_numpy() > last_seen)
    if not len(rows):
        return None, None
    unseen = examples.take(rows)
    fare_level = model.scaling.fare_level[model.series_of(unseen.cells)]
    error = relative_error(model, unseen, fare_level)
    if isinstance(model.weights, Mean):
        return error, error  # it is its own baseline
    no_calendar = Calendar.none(len(model.scaling.series))
    data = _training_set(examples, model.scaling, model.features, no_calendar, Mean, None)
    baseline = replace(model, weights=Mean.average(data, last_seen), calendar=no_calendar)
    return error, relative_error(baseline, unseen, fare_level)
