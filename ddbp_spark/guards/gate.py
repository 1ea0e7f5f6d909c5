"""Decides whether a challenger may replace the champion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ddbp_spark.model.estimator import Estimator, Version
from ddbp_spark.model.examples import Examples


@dataclass(frozen=True)
class Verdict:
    passed: bool
    reason: str
    challenger_error: float | None = None
    champion_error: float | None = None


def judge(
    challenger: Estimator,
    champion: Version | None,
    examples_from: Callable[[int], Examples | None],
    tolerance: float,
) -> Verdict:
    """Compare both on the departures that neither trained on. `examples_from` gives the
    examples from a day on."""
    if champion is None:
        return Verdict(True, "there was no champion")
    old = champion.estimator
    if old.digest() == challenger.digest():
        return Verdict(True, f"it is the same model as version {champion.number}")
    if old.time_unit != challenger.time_unit or old.buckets.keys() != challenger.buckets.keys():
        return Verdict(False, f"version {champion.number} counts time or capacity in other units")
    first = max(old.trained_before, challenger.trained_before)
    unseen = examples_from(first)
    if unseen is None:
        return Verdict(False, "there is no departure that neither model trained on")
    level = challenger.weights["fare_level"][challenger.series_of(unseen.cells)]
    new_error, old_error = (each.for_gate().error(unseen, level) for each in (challenger, old))
    passed = bool(new_error <= old_error * (1 + tolerance) + 1e-9)
    reason = (
        f"its error is {new_error:.4f} and version {champion.number}'s is {old_error:.4f}, on the "
        f"departures from {np.datetime64(first, 'D')} on, which neither trained on"
    )
    return Verdict(passed, reason, new_error, old_error)
