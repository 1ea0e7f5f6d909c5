"""The calendars that one training needs. No date is scored by one that has learnt from it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ddbp_spark.config.calendar import Holidays
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.model.calendar.factors import Calendar
from ddbp_spark.model.calendar.history import History
from ddbp_spark.model.calendar.learning import Learner
from ddbp_spark.model.calendar.public_holidays import holiday_days
from ddbp_spark.model.examples import Pooling
from ddbp_spark.model.features import Features
from ddbp_spark.model.kinds import KINDS
from ddbp_spark.model.scaling import Scaling


@dataclass(frozen=True)
class Calendars:
    """One calendar to train under, and one to price with after each split."""

    past: Calendar  # what happened before the held-out dates
    for_validation: Calendar
    for_gate: Calendar
    final: Calendar  # a peak's second year may lie in the held-out dates

    def past_peaks(self, cells: pd.DataFrame, scaling: Scaling) -> Array:
        """`(cell,)`: the factor that peaks and events put on each cell's revenue."""
        peaks = replace(self.past, season=self.past.season[:, :0])
        return np.asarray(np.exp(peaks.shifts(cells, scaling.series_of(cells)).sum(axis=1)))


def learn_calendars(
    cells: pd.DataFrame,
    scaling: Scaling,
    given: Features,
    pooling: Pooling,
    settings: ModelSettings,
    holidays: Holidays | None,
) -> Calendars:
    """What the cells' days show beyond the `given` features. Nothing, for a kind that uses none."""
    if not (KINDS[settings.kind].uses_features and pooling.weeks):
        return Calendars(*[Calendar.none(len(scaling.series))] * 4)
    listed = holiday_days(holidays, given.first_day, pooling.holdout_from) if holidays else {}
    learner = Learner(History.of(cells, scaling, given), listed, settings.half_life_days)
    trained = learner.before(pooling.holdout_from)
    final = learner.with_later_days(trained.future, pooling.holdout_from)
    for_validation = learner.before(pooling.validation_from).future
    return Calendars(trained.past, for_validation, trained.future, final)


def holiday_notes(
    calendar: Calendar, settings: ModelSettings, holidays: Holidays | None
) -> list[str]:
    """A warning if holidays were asked for, and move no price."""
    if holidays is None or calendar.by_day.any():
        return []
    if not KINDS[settings.kind].uses_features:
        return [
            f"`holidays` has no effect, because model.kind: {settings.kind} prices all dates "
            "alike. Use model.kind: monotone, or remove `holidays`."
        ]
    return [
        f"The public holidays of {holidays.country} move no price, because the history does not "
        "yet show that fares or demand differ around them."
    ]
