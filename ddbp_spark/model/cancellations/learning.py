"""Fits the chance to show to the tallies of past bookings, and checks it on the latest dates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.cancellations.bands import SHOWED, Bands, cancellations_and_exposure
from ddbp_spark.model.cancellations.survival import (
    BOOKED,
    RESOURCE,
    SEGMENT,
    UNKNOWN,
    Effect,
    Newcomers,
    Survival,
    keys_of,
)

# The columns of each effect, and whether it differs by the lead time now. From coarse to fine:
# each is fitted to what the others leave unexplained.
_EFFECTS = (
    *(([SEGMENT], False), ([RESOURCE], False), ([BOOKED], False)),
    *(([SEGMENT], True), ([RESOURCE], True), ([BOOKED], True)),
    *(([SEGMENT, BOOKED], False), ([RESOURCE, BOOKED], False), ([RESOURCE, SEGMENT], False)),
)
# An effect starts from this many cancellations that say it is 1. So a class with few of its own
# leans on the coarser ones, and one with hundreds is on its own.
_PRIOR_CANCELLATIONS = 20.0
_PASSES = 3
_CALIBRATION_BINS = 10


def fit_survival(tallies: pd.DataFrame, bands: Bands) -> Survival:
    """`tallies` are as `bands.tally` gives them, and there is at least one."""
    resources, segments = (sorted(set(tallies[name])) for name in ("resource", "segment"))
    survival = Survival(bands, resources, segments, np.zeros(len(bands)), [])
    classes, of_tally = np.unique(_classes(tallies, survival), axis=0, return_inverse=True)
    cancelled, exposure = (
        _sums(of_tally.ravel(), each, len(classes))
        for each in cancellations_and_exposure(tallies, bands)
    )
    survival = replace(survival, risk=_risk_of_the_whole(cancelled, exposure))

    wanted = [
        (columns, by_band)
        for columns, by_band in _EFFECTS
        # With a single resource or segment, its effect would only repeat a coarser one.
        if all(len(np.unique(classes[:, column])) > 1 for column in columns)
    ]
    expected, effects = exposure * survival.risk, dict[int, Effect]()
    for _ in range(_PASSES):
        for place, (columns, by_band) in enumerate(wanted):
            if place in effects:
                expected /= effects[place].on(classes)
            effects[place] = _fit_effect(classes, columns, by_band, cancelled, expected)
            expected *= effects[place].on(classes)
    return replace(survival, effects=list(effects.values()))


def fit_newcomers(tallies: pd.DataFrame, survival: Survival) -> Newcomers:
    """Average the segments' risks, each by the units that it is expected to hold at the time."""
    bands = survival.bands
    classes, of_tally = np.unique(_classes(tallies, survival), axis=0, return_inverse=True)
    units = np.bincount(of_tally.ravel(), tallies["units"])
    # Every resource also gets a trace of each band, for those in which it never sold.
    resource, band = np.indices((len(survival.resources) + 1, len(bands))).reshape(2, -1)
    traces = np.column_stack((resource, np.full(len(band), UNKNOWN), band))
    classes, units = np.vstack((classes, traces)), np.append(units, np.full(len(band), 1e-6))

    log_stays = survival.log_stays(classes)
    lived = bands.between(0, bands.tops[classes[:, BOOKED]]).astype(float)
    lived[np.arange(len(classes)), classes[:, BOOKED]] /= 2  # sold in the middle of the band
    so_far = np.cumsum((log_stays * lived)[:, ::-1], axis=1)[:, ::-1] - log_stays * lived / 2
    held = units[:, None] * np.exp(so_far.clip(-600))

    def by_resource(values: Array) -> Array:
        place = classes[:, RESOURCE] * len(bands) + classes[:, BOOKED]
        sums = _sums(place, values, len(band)).reshape(-1, len(bands), values.shape[1])
        sums[-1] = sums.sum(axis=0)
        return sums

    booked = by_resource(units[:, None])[:, :, 0] / bands.widths
    mixed = by_resource(held * log_stays) / by_resource(held)
    return Newcomers(bands, booked, mixed.astype(np.float32))


def fee_shares(tallies: pd.DataFrame, survival: Survival) -> Array:
    """By resource, and last for the whole: cancellation fees per unit of fares earned."""
    sums = tallies.groupby("resource")[["fees", "revenue"]].sum().loc[survival.resources]
    fees, revenue = np.vstack((sums, sums.sum())).T
    return np.divide(fees, revenue, out=np.zeros(len(fees)), where=revenue > 0)


def calibration(tallies: pd.DataFrame, bands: Bands) -> Array:
    """How a fit on the earlier dates foretold the recent ones: `(bin, 3)`, by rising chance.

    The columns are the units, the share that was expected to show, and the share that did. A
    booking counts once for each band at whose start it was on hand.
    """
    earlier, recent = tallies[~tallies["is_recent"]], tallies[tallies["is_recent"]]
    if earlier.empty or recent.empty:
        return np.empty((0, 3))
    survival = fit_survival(earlier, bands)
    chance = np.exp(
        np.cumsum(survival.log_stays(_classes(recent, survival)) * bands.widths, axis=1)
    )
    booked, cancelled, units = (
        recent[n].to_numpy()[:, None] for n in ("booked", "cancelled", "units")
    )
    band = np.arange(len(bands))
    held = units * (band >= cancelled) * ((band < booked) | (band == 0))
    place = np.minimum(chance * _CALIBRATION_BINS, _CALIBRATION_BINS - 1).astype(int).ravel()
    figures = (held, held * chance, held * (cancelled == SHOWED))
    sums = _sums(place, np.column_stack([each.ravel() for each in figures]), _CALIBRATION_BINS)
    sums = sums[sums[:, 0] > 0]
    return np.column_stack((sums[:, 0], sums[:, 1:] / sums[:, :1]))


def _classes(tallies: pd.DataFrame, survival: Survival) -> Array:
    return survival.classes(tallies["resource"], tallies["segment"], tallies["booked"].to_numpy())


def _risk_of_the_whole(cancelled: Array, exposure: Array) -> Array:
    """By band. One that no booking lived in has the risk of the last that any did."""
    risk = pd.Series(cancelled.sum(axis=0)) / pd.Series(exposure.sum(axis=0).round(6))
    # The no-shows of band 0 are no guide to the days before.
    return np.append(np.nan_to_num(risk[0]), risk[1:].ffill().fillna(0))


def _fit_effect(
    classes: Array, columns: list[int], by_band: bool, cancelled: Array, expected: Array
) -> Effect:
    keys, key = np.unique(keys_of(classes, columns), return_inverse=True)
    if not by_band:
        cancelled, expected = (each.sum(axis=1, keepdims=True) for each in (cancelled, expected))
    seen, foreseen = (_sums(key, each, len(keys)) for each in (cancelled, expected))
    return Effect(columns, keys, (seen + _PRIOR_CANCELLATIONS) / (foreseen + _PRIOR_CANCELLATIONS))


def _sums(group: Array, values: Array, count: int) -> Array:
    """`(group, column)` sums of `(row, column)` values."""
    return np.column_stack([np.bincount(group, column, count) for column in values.T])
