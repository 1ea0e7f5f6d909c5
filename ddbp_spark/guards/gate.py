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
    """
    if champion is None:
        return Verdict(True, "there was no champion")
    old = champion.estimator
    if digest(old) == digest(challenger):
        return Verdict(True, f"it is the same model as version {champion.number}")
    if old.time_unit != challenger.time_unit or old.buckets.keys() != challenger.buckets.keys():
        return Verdict(False, f"version {champion.number} counts time or capacity in other units")
    first_unseen_day = max(old.trained_before, challenger.trained_before)
    unseen = examples_from(first_unseen_day)
    if unseen is None:
        return Verdict(False, "there is no departure that neither model trained on")
    fare_level = challenger.scaling.fare_level[challenger.series_of(unseen.cells)]
    new_error = relative_error(challenger.for_gate(), unseen, fare_level)
    old_error = relative_error(old.for_gate(), unseen, fare_level)
    passed = bool(new_error <= old_error * (1 + tolerance) + 1e-9)
    reason = (
        f"its error is {new_error:.4f} and version {champion.number}'s is {old_error:.4f}, on the "
        f"departures from {np.datetime64(first_unseen_day, 'D')} on, which neither trained on"
    )
    return Verdict(passed, reason, new_error, old_error)
