"""What some series sold on each day, beside what an ordinary day would have brought."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.features import YEAR, waves

# The days around one that set its ordinary level. What passes this kernel, 8 harmonics can follow.
_NEARBY = np.exp(-0.5 * (np.arange(-42, 43) / 12) ** 2) * (np.arange(-42, 43) != 0)
_PULL_TO_MEAN = 0.1  # in days: it only matters where no ordinary day is near
_LEAST_VARIANCE = 1e-4
_CONFOUNDING_HARMONICS = 4


@dataclass(frozen=True)
class Deviations:
    """`(series, day)`: by what share each departure differs from its expectation."""

    share: Array
    precision: Array  # zero where there is no departure

    def along(self, direction: Array) -> tuple[Array, Array]:
        """The `(day,)` curve that series with these loadings share, and its precision."""
        precision = direction**2 @ self.precision
        return ratio(direction @ (self.precision * self.share), precision), precision

    def under(self, peaks: Array) -> "Deviations":
        """These deviations, with noise that grows with the `(series, day)` peaks."""
        return Deviations(self.share, self.precision / (1 + peaks.clip(0)) ** 2)


@dataclass(frozen=True)
class Panel:
    """One measure, as `(series, day)` amounts per exposure.

    Fares are revenue per unit sold, and volume is units sold per departure. Sums are divided
    and no logarithm is taken, so that departures with few bookings or none count rightly.
    """

    days: Array  # successive
    amount: Array
    exposure: Array

    def usual(self, is_ordinary: Array) -> Array:
        """The amounts expected from each series' mean by weekday, over the ordinary days."""
        weekday = np.eye(7)[self.days % 7]
        counted = weekday * is_ordinary[:, None]
        return self.exposure * (ratio(self.amount @ counted, self.exposure @ counted) @ weekday.T)

    def local(self, is_ordinary: Array) -> Array:
        """The amounts expected from the weekday and the ordinary days nearby."""
        usual = self.usual(is_ordinary)
        pull = _PULL_TO_MEAN * ratio(usual.sum(axis=1), (usual > 0).sum(axis=1))[:, None]
        found, expected = (
            convolve1d(each * is_ordinary, _NEARBY, mode="constant") + pull
            for each in (self.amount, usual)
        )
        return usual * ratio(found, expected)

    def deviations(self, is_ordinary: Array) -> Deviations:
        """The deviations from the `local` level: peaks and noise, with no season and no trend."""
        return self.against(self.local(is_ordinary), is_ordinary)

    def against(self, expected: Array, is_ordinary: Array) -> Deviations:
        """The deviations from `expected`. Their noise is measured on the ordinary days."""
        miss = (self.amount - expected) * (expected > 0)
        total, count = expected @ is_ordinary, (expected > 0) @ is_ordinary.astype(float)
        mean = ratio(total, count)
        variance = ratio(ratio(miss**2 @ is_ordinary, total), mean)
        # A series that happens to be steady must not outvote the others.
        typical = np.median(variance[mean > 0]) if mean.any() else 0.0
        variance = np.maximum(variance, max(typical, _LEAST_VARIANCE))
        return Deviations(ratio(miss, expected), ratio(expected, (mean * variance)[:, None]))

    def account_for(self, row: int, places: Array, covariates: Array) -> None:
        """Take what the `(departure, column)` covariates explain into one series' exposure.

        A peak that the user has flagged must follow the flag, and not stay on its past dates.
        """
        covariates = covariates[:, np.ptp(covariates, axis=0) > 0]
        day, amount, exposure = (
            self.days[places],
            self.amount[row, places],
            self.exposure[row, places],
        )
        if not (covariates.size and amount.any()):
            return
        covariates = covariates - covariates.mean(axis=0)
        calendar = np.eye(7)[day % 7], (day - day.mean())[:, None] / YEAR
        terms = np.hstack((covariates, *calendar, waves(day / YEAR, _CONFOUNDING_HARMONICS)))
        relative = ratio(amount, exposure) * exposure.sum() / amount.sum()
        weighted = terms.T * exposure / exposure.mean()
        ridge = 0.01 * np.eye(terms.shape[1])
        effects = np.linalg.solve(weighted @ terms + ridge, weighted @ (relative - 1))
        fitted = 1 + terms @ effects
        without = fitted - covariates @ effects[: covariates.shape[1]]
        self.exposure[row, places] *= fitted.clip(0.05) / without.clip(0.05)


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and zero where `bottom` is not positive."""
    zeros = np.zeros(np.broadcast_shapes(np.shape(top), np.shape(bottom)))
    return np.asarray(np.divide(top, bottom, zeros, where=bottom > 0))
