"""Decides whether a challenger may replace the champion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ddbp_spark.model.accuracy import relative_error
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import Examples
from ddbp_spark.model.storage import digest
from ddbp_spark.registry.version import Version


@dataclass(frozen=True)
class Verdict:
    """Whether the challenger passed. The errors are None where the two were not compared."""

    passed: bool
    reason: str  # a clause about the challenger, for a message
    challenger_error: float | None = None
    champion_error: float | None = None


def judge(
    challenger: Estimator,
    champion: Version | None,
    examples_from: Callable[[int], Examples | None],
    tolerance: float,
) -> Verdict:
    """Compare the two models on the departures that neither trained on.

    `examples_from` gives the examples from a day on, or None if there are none. The challenger
    passes unless its error exceeds the champion's by more than the share `tolerance`.

    If the history now ends within the champion's training, the challenger's held-out dates serve.
    That favours the champion, so it lets no worse model through.
    """
    if champion is None:
        return Verdict(True, "there was no champion")
    old = champion.estimator
    if digest(old) == digest(challenger):
        return Verdict(True, f"it is the same model as version {champion.number}")
    if old.time_unit != challenger.time_unit or old.buckets.keys() != challenger.buckets.keys():
        return Verdict(False, f"version {champion.number} counts time or capacity in other units")
    first_day, trained_by = max(old.trained_before, challenger.trained_before), "neither"
    unseen = examples_from(first_day)
    if unseen is None and challenger.trained_before < first_day:
        first_day, trained_by = challenger.trained_before, f"only version {champion.number}"
        unseen = examples_from(first_day)
    if unseen is None:
        return Verdict(False, "there is no departure that neither model trained on")
    unseen = _without_young(unseen, challenger)
    fare_level = challenger.scaling.fare_level[challenger.series_of(unseen.cells)]
    new_error = relative_error(challenger.for_gate(), unseen, fare_level)
    old_error = relative_error(old.for_gate(), unseen, fare_level)
    passed = bool(new_error <= old_error * (1 + tolerance) + 1e-9)
    reason = (
        f"its error is {new_error:.4f} and version {champion.number}'s is {old_error:.4f}, on the "
        f"departures from {np.datetime64(first_day, 'D')} on, which {trained_by} trained on"
    )
    return Verdict(passed, reason, new_error, old_error)


def _without_young(unseen: Examples, challenger: Estimator) -> Examples:
    """The examples of the challenger's grown series, if there are any.

    It has trained on all dates of a young one, whose fare level is also too unsure for a yardstick.
    """
    grown = np.flatnonzero(~challenger.scaling.is_young[challenger.series_of(unseen.cells)])
    return unseen.take(grown) if len(grown) else unseen
