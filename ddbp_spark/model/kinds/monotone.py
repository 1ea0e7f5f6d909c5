"""`kind: monotone`, one network for all resources, whose prices are monotone by construction.

The x-th highest fare to come has the mean `integral of P(N(p) >= x) dp`, where N(p) counts the
bookings to come at fares above p. The network is that integral, over a few layers of fares: each
has a positive height, and a sigmoid in x around its mean count. The counts are running sums of
positive terms over lead time. So, whatever the weights, the result is never negative, never rises
with remaining capacity and never falls with lead time.

Those sums start at departure, so within this module DCPs rise. Everywhere else they descend.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.model import knots
from ddbp_spark.model.features import TRENDS
from ddbp_spark.model.kinds.base import Kind, Query, Trained, TrainingSet
from ddbp_spark.model.kinds.network import Network, Tensor
from ddbp_spark.model.splits import TRAIN

_LAYERS = 8
_NEURONS = 16
_CELLS_AT_ONCE = 64
_LARGEST_EXPONENT = 600  # a double overflows at 709


@dataclass(frozen=True)
class Monotone(Network):
    """Each series has its own layers of fares, and a departure's features shift them."""

    name = "monotone"
    uses_features = True
    can_start_warm = True

    height: Array  # (series, layer): log of the layer's height, in fare levels
    sharpness: Array  # (series, layer): log of the steepness of its step
    bookings: Array  # (series, layer, rising dcp): log share of capacity booked up to the next DCP
    embedding: Array  # (series, neuron): the hidden neurons' bias
    hidden: Array  # (feature after the trends, neuron)
    # (neuron, shift): of each layer's height, each layer's volume, each DCP's volume, the sharpness
    output: Array
    # (1 + feature after the trends, 2): linear effects on log fare and on log volume.
    # The first row holds the two trends' own.
    slopes: Array
    own_slopes: Array  # (series, 1 + feature after the trends, 2): what a series adds to `slopes`
    units: Array  # (series,): the bookings that fill the typical capacity; not learnt

    @classmethod
    def fit(cls, data: TrainingSet, settings: ModelSettings, start: Kind | None) -> Trained:
        """Train until validation stalls, and then on the validation dates too: they are the most
        recent, and the most like the future. A warm start takes only the second step."""
        # Only here, since torch takes seconds to import.
        from ddbp_spark.model import training
        from ddbp_spark.model.kinds.monotone_objective import MonotoneObjective

        rng = np.random.default_rng(settings.seed)
        first = (start or _first_weights(data, rng)).arrays() | {"units": _units(data)}
        objective = MonotoneObjective(data, settings, first, start is not None, rng)
        with training.descending(objective, rng) as descent:
            if start is None:
                best_epoch = descent.until_validation_stalls(settings.max_epochs, settings.patience)
                validated = cls.from_arrays(descent.weights())
                descent.settle(epochs=max(best_epoch // 2, 10))
                final = cls.from_arrays(descent.weights())
            else:
                descent.settle(epochs=2)
                validated = final = cls.from_arrays(descent.weights())
        return Trained(final, validated, descent.losses)

    def forward(
        self, xp: Any, series: Tensor, features: Tensor, calendar: Tensor, shares: Tensor
    ) -> Tensor:
        """`(departure, rising dcp, knot)` prices, in fare levels.

        `series` is `(departure,)`, `features` is `(departure, feature)`, `calendar` is a query's
        `shifts`, and `shares` is `(departure, knot)`: remaining capacity as a share of the typical.
        """
        layers = self.bookings.shape[1]
        # The trends act only through linear terms.
        trends, others = features[:, :TRENDS], features[:, TRENDS:]
        shifts = xp.tanh(others @ self.hidden + self.embedding[series]) @ self.output
        slopes = self.slopes + self.own_slopes[series]
        linear = calendar + trends * slopes[:, 0] + (others[:, None] @ slopes[:, 1:])[:, 0]
        log_fare, log_volume = linear[:, :1], linear[:, 1:, None]

        height = xp.exp(self.height[series] + shifts[:, :layers] + log_fare)
        sharpness = xp.exp(self.sharpness[series] + shifts[:, -1:])[:, :, None]
        by_layer, by_dcp = shifts[:, layers : 2 * layers, None], shifts[:, None, 2 * layers : -1]
        booked = xp.exp(self.bookings[series] + (by_layer + by_dcp) + log_volume)
        to_come = booked.cumsum(2)  # (departure, layer, rising dcp)

        # Square roots make a Poisson count's spread the same at any mean. The logarithm takes even
        # the first unit's value to zero when no booking is to come.
        any_booking = -xp.expm1(-to_come * self.units[series][:, None, None] - 1e-12)
        middle = 2 * sharpness * xp.sqrt(to_come) + xp.log(any_booking)
        position = 2 * sharpness * xp.sqrt(shares)[:, None]
        return _sum_of_steps(xp, height[:, None], middle.swapaxes(1, 2), position)

    def scaled_curves(self, query: Query, rows: slice, shares: Array) -> Array:
        inputs = query.series[rows], query.features[rows], query.shifts[rows], shares
        return self.forward(np, *inputs)[:, ::-1]


def _sum_of_steps(xp: Any, height: Tensor, middle: Tensor, position: Tensor) -> Tensor:
    """`(departure, dcp, knot)`: the sum over the layers of `height * sigmoid(middle - position)`.

    The arguments are `(departure, 1, layer)`, `(departure, dcp, layer)` and
    `(departure, layer, knot)`.
    """
    if max(middle.max(), position.max()) > _LARGEST_EXPONENT:
        steps = (xp.tanh((middle[..., None] - position[:, None]) / 2) + 1) / 2
        return (height[:, :, None] @ steps)[:, :, 0]
    # The sigmoid is e^middle / (e^middle + e^position), which takes no exponential for each price.
    numerator = xp.exp(middle)
    per_denominator = numerator[..., None] + xp.exp(position)[:, None]
    per_denominator **= -1
    return ((height * numerator)[:, :, None] @ per_denominator)[:, :, 0]


def _fare_level_by_cell(data: TrainingSet) -> Array:
    """`(cell,)`, in the precision of training."""
    return data.fare_level[data.series].astype(np.float32)


def _units(data: TrainingSet) -> Array:
    """`(series,)`: the bookings that fill the typical capacity. For cargo, its buckets."""
    return np.where(data.is_cargo, data.edges.shape[1], data.typical_capacity)


def _first_weights(data: TrainingSet, rng: np.random.Generator) -> Monotone:
    """Weights that already give about each series' mean curve, whatever the features."""
    height, to_come = _sliced_mean_curves(data)
    series, other_features = len(height), data.features.shape[1] - TRENDS
    units = _units(data)
    hundredth_of_a_unit = 0.01 / units[:, None, None]
    booked = np.maximum(np.diff(to_come, prepend=0), hundredth_of_a_unit)
    # Half as sharp as a Poisson count: real demand varies more.
    sharpness = 0.85 * np.sqrt(np.minimum(units, 400))
    return Monotone(
        height=np.log(height),
        sharpness=np.log(sharpness)[:, None].repeat(_LAYERS, 1),
        bookings=np.log(booked),
        embedding=rng.normal(0, 0.1, (series, _NEURONS)),
        hidden=rng.normal(0, max(other_features + 1, 4) ** -0.5, (other_features, _NEURONS)),
        output=np.zeros((_NEURONS, 2 * _LAYERS + len(data.dcps) + 1)),
        slopes=np.zeros((1 + other_features, 2)),
        own_slopes=np.zeros((series, 1 + other_features, 2)),
        units=units,
    )


def _sliced_mean_curves(data: TrainingSet) -> tuple[Array, Array]:
    """Slice each series' mean curves into layers of fares.

    Returns the `(series, layer)` heights in fare levels, and `(series, layer, rising dcp)` the
    share of the typical capacity over which the curve fills the layer.
    """
    fare_level = _fare_level_by_cell(data)
    weight = data.importance * (data.split == TRAIN)
    weight = weight / np.bincount(data.series, weight)[data.series]
    top_fare = np.bincount(data.series, weight * data.targets[:, 0, 0] / fare_level)
    bounds = np.maximum(top_fare, 1e-9)[:, None] * np.linspace(0, 1.1, _LAYERS + 1) ** 1.3
    height = np.diff(bounds)

    area_below = np.zeros((*bounds.shape, len(data.dcps)))  # of the curves, cut off at each bound
    knot_share = knots.widths(data.edges) / data.typical_capacity[data.series, None]
    cells = np.flatnonzero(weight)
    for rows in np.array_split(cells, math.ceil(len(cells) / _CELLS_AT_ONCE)):
        series = data.series[rows]
        curves = (data.targets[rows, ::-1] / fare_level[rows, None, None]).astype(float)
        cut_off = np.minimum(curves[:, None], bounds[series, :, None, None])
        area = cut_off.reshape(len(rows), -1, curves.shape[2]) @ knot_share[rows, :, None]
        np.add.at(area_below, series, area.reshape(cut_off.shape[:3]) * weight[rows, None, None])
    to_come = np.diff(area_below, axis=1) / height[:, :, None]
    return height, to_come
