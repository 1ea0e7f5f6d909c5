"""Each series' own response to curves that all share, drawn towards the others' by its noise."""

from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.calendar.panel import Deviations, Panel, ratio
from ddbp_spark.model.features import MAX_HARMONICS, YEAR, waves

_STEPS = 10
_WIDE = 25.0  # a prior variance that says nothing, but keeps like columns from cancelling wildly
_FREEDOM = 3  # of the Student's t by which loadings differ
_STEPS_BY_NEWTON_STEP = 1, 1, 7  # only the last fit is kept
# A season's change over so many days costs as much as an error of that size on one day.
_STIFF_DAYS = 2


def loadings_on(deviations: Deviations, curves: Array) -> Array:
    """`(series, curve)`: how strongly each series follows the `(day, curve)` peaks."""
    # Starting from the common loading: a series' own noise must not choose its weight.
    loadings = _Regressions.of(deviations, curves).pooled().mean(axis=0, keepdims=True)
    for _ in range(2):
        loadings = _Regressions.of(deviations.under(loadings @ curves.T), curves).with_outliers()
    return loadings


def season_of(panel: Panel, precision: Array, recency: Array) -> Array:
    """`(series, wave)`: the yearly harmonics of each series' logarithm, beside its trend.

    `precision` is that of the deviations from the local level, which hold no season.
    """
    years = (panel.days - panel.days.mean()) / YEAR
    columns = np.column_stack((np.ones_like(years), years, waves(panel.days / YEAR, MAX_HARMONICS)))
    # Without a cost on its slope, a season would swing wildly through months that never ran.
    stiffness = np.diag((np.diff(columns, axis=0) ** 2).mean(axis=0)) * _STIFF_DAYS**2
    usual = panel.usual(np.ones(len(years), bool))
    per_amount = ratio(precision.sum(axis=1), usual.sum(axis=1))[:, None] * recency
    fitted = np.zeros_like(usual)
    for steps in _STEPS_BY_NEWTON_STEP:  # of a regression with a logarithmic link
        expected = usual * np.exp(fitted.clip(-4, 4))
        working = fitted + ratio(panel.amount - expected, expected)
        deviations = Deviations(working, expected * per_amount)
        coefficients = _Regressions.of(deviations, columns, stiffness).pooled(steps)
        fitted = coefficients @ columns.T
    return coefficients[:, 2:]


@dataclass(frozen=True)
class _Regressions:
    """Each series' weighted least squares on the same columns, as its normal equations."""

    information: Array  # (series, column, column)
    scores: Array  # (series, column, 1)

    @classmethod
    def of(
        cls, deviations: Deviations, columns: Array, penalty: Array | float = 0.0
    ) -> "_Regressions":
        """On `(day, column)` terms. The `(column, column)` penalty is per unit of precision."""
        count = columns.shape[1]
        products = (columns[:, :, None] * columns[:, None] + penalty).reshape(len(columns), -1)
        information = (deviations.precision @ products).reshape(-1, count, count)
        return cls(information, ((deviations.precision * deviations.share) @ columns)[..., None])

    def pooled(self, steps: int = _STEPS) -> Array:
        """`(series, column)` coefficients, by empirical Bayes.

        Series that respond alike get the same, and one that never ran on a peak's days the mean.
        """
        mean, variance = self._prior(steps)
        return np.asarray(mean + self._own(mean, variance))

    def with_outliers(self) -> Array:
        """As `pooled`, but a series that is clearly unlike all others is not drawn to them."""
        mean, variance = self._prior(_STEPS)
        own = self._own(mean, variance)
        for _ in range(_STEPS // 2):
            own = self._own(mean, (_FREEDOM * variance + own**2) / (_FREEDOM + 1))
        return np.asarray(mean + own)

    def _prior(self, steps: int) -> tuple[Array, Array]:
        """`(column,)`: the mean and the variance of the series' true coefficients."""
        count = self.scores.shape[1]
        variance = np.ones(count)
        for _ in range(steps):
            covariance = np.linalg.inv(self.information + np.diag(1 / variance))
            kept = covariance @ self.information  # of a series' own estimate
            mean = np.linalg.solve(
                kept.sum(axis=0) / variance[:, None] + np.eye(count) / _WIDE,
                (covariance @ self.scores).sum(axis=0) / variance[:, None],
            )
            own = (covariance @ self.scores - kept @ mean)[..., 0]
            variance = ratio((own**2).sum(axis=0), np.einsum("scc->c", kept)).clip(1e-8, _WIDE)
        return mean[:, 0], variance

    def _own(self, mean: Array, variance: Array) -> Array:
        """`(series, column)`: what each series adds to the mean, given the prior's variance."""
        precision = self.information + np.eye(len(mean)) / variance[..., None]
        return np.linalg.solve(precision, self.scores - self.information @ mean[:, None])[..., 0]
