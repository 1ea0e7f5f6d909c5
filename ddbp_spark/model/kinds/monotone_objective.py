"""The error of `kind: monotone`, and its gradient. It needs torch, so only training imports it.

The network is that of `Monotone.forward`, which explains it. Here a batch's cells are the last
axis of every tensor: the other axes are short, and torch is quick only along a long last one.
A name that starts with `d_` is the derivative of the error by what follows.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.model import knots
from ddbp_spark.model.features import TRENDS
from ddbp_spark.model.kinds.base import TrainingSet
from ddbp_spark.model.objective import Objective
from ddbp_spark.model.splits import TRAIN

# The spread expected of a resource's own response to a feature, in log price or log volume.
_OWN_EFFECT = 0.15
_NOISE_SAMPLE = 512  # cells
_LARGE_BATCH = 60_000  # values
_LARGEST_EXPONENT = 80  # single precision overflows at 88


class _Batch(NamedTuple):
    """Some cells, as the network takes them."""

    series: Tensor  # (cell,)
    features: Tensor  # (feature, cell)
    calendar: Tensor  # (2, cell)
    root_shares: Tensor  # (knot, cell): roots of the remaining shares of the typical capacity
    knot_weights: Tensor  # (knot, cell): of each DCP's squared error
    fare_level: Tensor  # (1, cell)


class _Layers(NamedTuple):
    """A batch's layers of fares, and what the gradient needs from the way to them."""

    neurons: Tensor  # (neuron, cell)
    linear_terms: Tensor  # (1 + feature after the trends, 2, cell): what the slopes multiply
    height: Tensor  # (layer, cell)
    steepness: Tensor  # (layer, 1, cell): twice the sharpness
    booked: Tensor  # (layer, rising dcp, cell)
    root_to_come: Tensor  # (layer, dcp, cell)
    any_booking: Tensor  # (layer, dcp, cell)
    units: Tensor  # (cell,)


class MonotoneObjective(Objective):
    """A row is a cell, with its whole surface. `units` gets no gradient, and so stays as it is."""

    def __init__(
        self,
        data: TrainingSet,
        settings: ModelSettings,
        first: Mapping[str, Array],
        is_warm: bool,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(first)
        self.split, self.importance = data.split, data.importance
        self.learning_rate = settings.learning_rate or (0.005 if is_warm else 0.02)
        self.batch_size = settings.batch_size or int(np.clip(len(data.fare_level), 64, 512))
        cells_in_batch = min(self.batch_size, len(data.series))
        self.is_large = cells_in_batch * data.targets[0].size > _LARGE_BATCH

        self._series, self._targets = self.tensor(data.series), self.tensor(data.targets)
        columns = _columns(data)
        self._table = self.tensor(np.hstack(columns, dtype=np.float32))
        self._column_counts = [each.shape[1] for each in columns]
        # Each slope's feature: a trend for each of the first two, and then every other one twice.
        others = np.arange(TRENDS, data.features.shape[1])
        self._feature_of_slope = self.tensor(np.append(np.arange(TRENDS), others.repeat(2)))
        # (dcp, rising dcp): sums the bookings from a DCP on, in the targets' order of DCPs.
        self._still_to_come = self.tensor(np.tri(len(data.dcps))[::-1].copy())
        self._room = torch.empty(0, device=self.device)

        shrinkage = self._shrinkage(data, rng)
        for name in ("own_slopes", "output"):
            self.named(self.penalty)[name].fill_(shrinkage)

    def steps_per_epoch(self, rows: int) -> int:
        return int(np.clip(rows // self.batch_size, 30, 100))

    def squared_error(self, rows: Tensor, gradient_scale: float | None = None) -> Tensor:
        table = self._table.index_select(0, rows).T.contiguous()
        batch = _Batch(self._series.index_select(0, rows), *table.split(self._column_counts))
        layers = self._layers(batch)
        middle = torch.addcmul(layers.any_booking.log(), layers.steepness, layers.root_to_come)
        position = layers.steepness * batch.root_shares

        steps, by_layer = self._two_surfaces_a_layer(len(layers.height), len(rows))
        _sigmoid_of_difference(middle[:, :, None], position[:, None], out=steps)
        prices = torch.mul(steps, layers.height[:, None, None], out=by_layer).sum(0)
        targets = self._targets.index_select(0, rows).permute(1, 2, 0)
        miss = prices.addcdiv_(targets, batch.fare_level, value=-1)  # (dcp, knot, cell)
        weighted_miss = miss * batch.knot_weights
        error = weighted_miss.view(-1) @ miss.view(-1)
        if gradient_scale is not None:
            d_log_steps = by_layer.mul_(weighted_miss.mul_(2 * gradient_scale))
            d_log_height = d_log_steps.sum((1, 2))
            # The slope of a sigmoid's logarithm is one less the sigmoid.
            d_inside = d_log_steps.addcmul_(d_log_steps, steps, value=-1)
            self._backward(batch, layers, d_log_height, d_inside.sum(2), -d_inside.sum(1))
        return error

    def _layers(self, batch: _Batch) -> _Layers:
        """All of the network that does not depend on the remaining capacity."""
        weights, features = self.weights, batch.features

        def own(name: str) -> Tensor:
            return weights[name].index_select(0, batch.series).movedim(0, -1).contiguous()

        neurons = own("embedding").addmm_(weights["hidden"].T, features[TRENDS:]).tanh_()
        _, layers, dcps = weights["bookings"].shape
        shifts = weights["output"].T @ neurons
        of_height, by_layer, by_dcp, of_sharpness = shifts.split((layers, layers, dcps, 1))
        terms = features.index_select(0, self._feature_of_slope).unflatten(0, (-1, 2))
        slopes = own("own_slopes").add_(weights["slopes"][..., None])
        log_fare, log_volume = slopes.mul_(terms).sum(0).add_(batch.calendar).unbind()

        height = own("height").add_(of_height).add_(log_fare).exp_()
        steepness = own("sharpness").add_(of_sharpness).exp_().mul_(2)[:, None]
        booked = own("bookings").add_(by_layer[:, None]).add_(by_dcp + log_volume).exp_()
        to_come, units = self._still_to_come @ booked, own("units")
        any_booking = (to_come * -units).sub_(1e-12).expm1_().neg_()
        return _Layers(
            neurons, terms, height, steepness, booked, to_come.sqrt_(), any_booking, units
        )

    def _backward(
        self,
        batch: _Batch,
        layers: _Layers,
        d_log_height: Tensor,
        d_middle: Tensor,
        d_position: Tensor,
    ) -> None:
        """Add to the gradient, going back through `_layers`."""
        steepness, root, any_booking = layers.steepness, layers.root_to_come, layers.any_booking
        d_steepness = (d_middle * root).sum(1).add_(d_position.mul_(batch.root_shares).sum(1))
        d_log_sharpness = d_steepness.mul_(steepness[:, 0])
        middle_slope = any_booking.reciprocal().sub_(1).mul_(layers.units)
        d_to_come = middle_slope.addcdiv_(steepness, root, value=0.5).mul_(d_middle)
        d_log_booked = (self._still_to_come.T @ d_to_come).mul_(layers.booked)

        d_by_layer, d_by_dcp = d_log_booked.sum(1), d_log_booked.sum(0)
        d_shifts = torch.cat((d_log_height, d_by_layer, d_by_dcp, d_log_sharpness.sum(0, True)))
        d_slopes = torch.stack((d_log_height, d_by_layer)).sum(1) * layers.linear_terms
        d_embedding = (self.weights["output"] @ d_shifts).mul_(1 - layers.neurons.square())

        gradients = self.gradients
        gradients["output"].addmm_(layers.neurons, d_shifts.T)
        gradients["hidden"].addmm_(batch.features[TRENDS:], d_embedding.T)
        gradients["slopes"].add_(d_slopes.sum(2))
        for name, by_cell in (
            ("height", d_log_height),
            ("sharpness", d_log_sharpness),
            ("bookings", d_log_booked),
            ("embedding", d_embedding),
            ("own_slopes", d_slopes),
        ):
            gradients[name].index_add_(0, batch.series, by_cell.movedim(-1, 0).contiguous())

    def _two_surfaces_a_layer(self, layers: int, cells: int) -> tuple[Tensor, ...]:
        """Room for two `(layer, dcp, knot, cell)` tensors, which every batch uses again.

        Fresh memory of that size costs more than the arithmetic in it.
        """
        shape = torch.Size((2, layers, *self._targets.shape[1:], cells))
        if len(self._room) < shape.numel():
            self._room = torch.empty(shape.numel(), device=self.device)
        return self._room[: shape.numel()].view(shape).unbind()

    def _shrinkage(self, data: TrainingSet, rng: np.random.Generator) -> float:
        """A normal prior's penalty: the noise in one departure, shared among all departures."""
        sample = rng.permutation(np.flatnonzero(self.split == TRAIN))[:_NOISE_SAMPLE]
        error_per_cell = self.squared_error(self.tensor(sample)).item() / len(sample)
        total_importance = self.importance.sum()
        noise = error_per_cell * len(data.series) / total_importance
        if data.has_features:
            noise *= data.count.mean() ** 2  # a cell's average is smoother than its departures
        return float(noise / (total_importance * _OWN_EFFECT**2))


def _sigmoid_of_difference(left: Tensor, right: Tensor, out: Tensor) -> None:
    """Write `sigmoid(left - right)` to `out`, which is far larger than either."""
    if max(left.max().item(), right.max().item()) > _LARGEST_EXPONENT:
        torch.sub(left, right, out=out).sigmoid_()
    else:  # three times as fast, with no exponential for each result
        numerator = left.exp()
        torch.div(numerator, torch.add(numerator, right.exp(), out=out), out=out)


def _columns(data: TrainingSet) -> list[Array]:
    """The fields of a `_Batch` after `series`, for all cells, each as `(cell, column)`."""
    shares = knots.middles(data.edges) / data.typical_capacity[data.series, None]
    root_shares = np.sqrt(shares, dtype=np.float32)
    per_capacity = data.importance / data.edges[:, -1] / len(data.dcps)
    knot_weights = (knots.widths(data.edges) * per_capacity[:, None]).astype(np.float32)
    fare_level = data.fare_level[data.series, None]
    return [data.features, data.shifts, root_shares, knot_weights, fare_level]
