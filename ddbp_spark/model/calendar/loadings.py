"""Each series' own response to curves that all share, drawn towards the others' by its noise."""

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.calendar.panel import Deviations, Panel, ratio
from ddbp_spark.model.features import MAX_HARMONICS, YEAR, waves

_STEPS = 10
_WIDE = 25.0  # a prior variance that says nothing, but keeps like columns from cancelling wildly
_STEPS_BY_NEWTON_STEP = 1, 1, 7  # only the last fit is kept


def loadings_on(deviations: Deviations, curves: Array) -> Array:
    """`(series, curve)`: how strongly each series follows the `(day, curve)` peaks."""
    # Starting from the common loading: a series' own noise must not choose its weight.
    loadings = regress(deviations, curves).mean(axis=0, keepdims=True)
    for _ in range(2):
        loadings = regress(deviations.under(loadings @ curves.T), curves)
    return loadings


def regress(deviations: Deviations, columns: Array, steps: int = _STEPS) -> Array:
    """`(series, column)` coefficients of the `(day, column)` terms, by empirical Bayes.

    Each column's mean and spread over the series are estimated with them. So series that respond
    alike get one coefficient, and one that never ran on a peak's days gets the mean.
    """
    count = columns.shape[1]
    products = (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)
    information = (deviations.precision @ products).reshape(-1, count, count)
    scores = ((deviations.precision * deviations.share) @ columns)[..., None]
    variance = np.ones(count)
    for _ in range(steps):
        covariance = np.linalg.inv(information + np.diag(1 / variance))
        learnt = covariance @ information  # the share of a series' own estimate that it keeps
        mean = np.linalg.solve(
            learnt.sum(axis=0) / variance[:, None] + np.eye(count) / _WIDE,
            (covariance @ scores).sum(axis=0) / variance[:, None],
        )
        own = (covariance @ scores - learnt @ mean)[..., 0]
        determined = np.einsum("scc->c", learnt)
        variance = ratio((own**2).sum(axis=0), determined).clip(1e-8, _WIDE)
    return np.asarray(mean.T + own)


def season_of(panel: Panel, precision: Array, recency: Array) -> Array:
    """`(series, wave)`: the yearly harmonics of each series' logarithm, beside its trend.

    `precision` is that of the deviations from the local level, which hold no season.
    """
    years = (panel.days - panel.days.mean()) / YEAR
    columns = np.column_stack((np.ones_like(years), years, waves(panel.days / YEAR, MAX_HARMONICS)))
    usual = panel.usual(np.ones(len(years), bool))
    per_amount = ratio(precision.sum(axis=1), usual.sum(axis=1))[:, None] * recency
    fitted = np.zeros_like(usual)
    for steps in _STEPS_BY_NEWTON_STEP:
        expected = usual * np.exp(fitted.clip(-4, 4))
        working = fitted + ratio(panel.amount - expected, expected)
        coefficients = regress(Deviations(working, expected * per_amount), columns, steps)
        fitted = coefficients @ columns.T
    return coefficients[:, 2:]
