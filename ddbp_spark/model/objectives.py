"""Each network's starting weights and its loss on pooled examples."""

import itertools
from abc import ABC, abstractmethod

import numpy as np
import torch

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import TRAIN, UNITS, Examples
from ddbp_spark.model.fitting import recency
from ddbp_spark.model.networks import monotone_network, paper_network

_LAYERS = 8
_HIDDEN = 16
_LEARNT = ("height", "sharpness", "bookings", "embedding", "hidden", "output", "slopes")
# The spread expected of a resource's own response to a feature, in log price or log volume.
_OWN_EFFECT = 0.15


class Objective(ABC):
    """Rows with a split and an importance each, and the weighted squared error on any of them."""

    weights: dict[str, torch.Tensor]
    split: Array
    importance: Array
    learning_rate: float
    batch_size: int
    is_large = False

    def __init__(self, device: torch.device) -> None:
        self.device = device

    def tensor(self, values: Array) -> torch.Tensor:
        dtype = torch.float32 if values.dtype.kind == "f" else torch.int64
        return torch.tensor(np.ascontiguousarray(values), dtype=dtype, device=self.device)

    @abstractmethod
    def squares(self, rows: Array) -> torch.Tensor: ...

    @abstractmethod
    def penalty(self) -> torch.Tensor: ...

    @abstractmethod
    def steps(self, rows: int) -> int:
        """Steps in an epoch. Pooled rows are few, so an epoch may pass over them many times."""


class MonotoneObjective(Objective):
    """A row is a cell, with its whole surface."""

    def __init__(
        self,
        model: Estimator,
        examples: Examples,
        settings: ModelSettings,
        rng: np.random.Generator,
        device: torch.device,
        warm: bool,
    ) -> None:
        super().__init__(device)
        cells = examples.cells
        self.series = model.series_of(cells)
        capacity = model.weights["capacity"][self.series]
        self.level = model.weights["fare_level"][self.series].astype(np.float32)
        self.features = model.features.encode(cells, capacity).astype(np.float32)
        self.positions = (examples.positions / capacity[:, None]).astype(np.float32)
        self.shares = (examples.widths / examples.edges[:, -1:]).astype(np.float32)
        self.targets = examples.targets
        self.split, self.importance = cells["split"].to_numpy(), recency(cells, settings)
        self.learning_rate = settings.learning_rate or (0.005 if warm else 0.02)
        self.batch_size = settings.batch_size or int(np.clip(len(model.series), 64, 512))
        self.is_large = min(self.batch_size, len(cells)) * examples.targets[0].size > 60_000

        start = model.weights if warm else self._start(model, examples, rng)
        self.weights = {name: self.tensor(start[name]) for name in (*_LEARNT, "own_slopes")}
        for each in self.weights.values():
            each.requires_grad_()
        self.weights["units"] = self.tensor(start["units"])
        # A normal prior's penalty: the noise in one departure, shared among all departures.
        with torch.no_grad():
            rows = rng.permutation(np.flatnonzero(self.split == TRAIN))[:512]
            noise = self.squares(rows).item() / len(rows) * len(cells) / self.importance.sum()
            noise *= cells["count"].mean() ** (2 if model.features.names else 0)
        self.shrinkage = noise / (self.importance.sum() * _OWN_EFFECT**2)

    def squares(self, rows: Array) -> torch.Tensor:
        inputs = (self.tensor(each[rows]) for each in (self.series, self.features, self.positions))
        target = self.tensor(self.targets[rows, ::-1] / self.level[rows, None, None])
        miss = (monotone_network(torch, self.weights, *inputs) - target).square().mean(1)
        return (miss * self.tensor(self.shares[rows] * self.importance[rows, None])).sum()

    def penalty(self) -> torch.Tensor:
        own, output = (self.weights[name].square().sum() for name in ("own_slopes", "output"))
        return self.shrinkage * (own + output)

    def steps(self, rows: int) -> int:
        return int(np.clip(rows // self.batch_size, 30, 100))

    def _start(
        self, model: Estimator, examples: Examples, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Weights that already give about each resource's mean curve, sliced into layers."""
        count, dcps, features = len(model.series), len(model.dcps), self.features.shape[1] - 1
        weight = self.importance * (self.split == TRAIN)
        weight = weight / np.bincount(self.series, weight)[self.series]
        top = np.bincount(self.series, weight * self.targets[:, 0, 0] / self.level)
        cuts = np.maximum(top, 1e-9)[:, None] * np.linspace(0, 1.1, _LAYERS + 1) ** 1.3
        height = np.diff(cuts)
        to_come = np.zeros((count, _LAYERS, dcps))
        reach = examples.widths / model.weights["capacity"][self.series, None]
        for rows in np.array_split(np.flatnonzero(weight), -(-np.count_nonzero(weight) // 128)):
            own = self.series[rows]
            curves = (self.targets[rows, ::-1] / self.level[rows, None, None])[:, None]
            filled = ((curves - cuts[own, :-1, None, None]) / height[own, :, None, None]).clip(0, 1)
            area = (filled @ reach[rows, None, :, None])[..., 0]
            np.add.at(to_come, own, area * weight[rows, None, None])

        is_units = np.array([dimension == UNITS for _, dimension in model.series])
        units = np.where(is_units, model.weights["capacity"], examples.edges.shape[1])
        booked = np.maximum(np.diff(to_come, prepend=0), 0.01 / units[:, None, None])
        return {
            "units": units,
            "height": np.log(height),
            # Half as sharp as a Poisson count: real demand varies more.
            "sharpness": np.log(0.85 * np.sqrt(np.minimum(units, 400)))[:, None].repeat(_LAYERS, 1),
            "bookings": np.log(booked),
            "embedding": rng.normal(0, 0.1, (count, _HIDDEN)),
            "hidden": rng.normal(0, max(features, 4) ** -0.5, (features - 1, _HIDDEN)),
            "output": np.zeros((_HIDDEN, 2 * _LAYERS + dcps + 1)),
            "slopes": np.zeros((features, 2)),
            "own_slopes": np.zeros((count, features, 2)),
        }


class PaperObjective(Objective):
    """A row is one resource, DCP and unit, as in the paper, but pooled over departures."""

    def __init__(
        self,
        model: Estimator,
        examples: Examples,
        settings: ModelSettings,
        rng: np.random.Generator,
        device: torch.device,
        warm: bool,
    ) -> None:
        super().__init__(device)
        self.settings = settings
        real = np.broadcast_to(examples.widths[:, None] > 0, examples.targets.shape)
        cell, dcp, knot = np.nonzero(real)
        series = model.series_of(examples.cells)[cell]
        self.split = examples.cells["split"].to_numpy()[cell]
        self.importance = recency(examples.cells, settings)[cell]
        self.series = self.tensor(series)
        columns = (
            np.array(model.dcps)[dcp] / max(model.dcps[0], 1),
            examples.positions[cell, knot] / model.weights["capacity"][series],
            examples.targets[real] / model.weights["fare_level"][series],
            self.importance,
        )
        self.rows = self.tensor(np.column_stack(columns))
        self.learning_rate = settings.learning_rate or 0.001
        self.batch_size = settings.batch_size or 128

        sizes = [2, *settings.layers, 1]
        start: dict[str, Array] = {"embedding": np.zeros((len(model.series), sizes[1]))}
        for layer, (before, after) in enumerate(itertools.pairwise(sizes)):
            bound = (6 / (before + after)) ** 0.5  # Glorot
            start[f"kernel{layer}"] = rng.uniform(-bound, bound, (before, after))
            if layer:
                start[f"bias{layer}"] = np.zeros(after)
        self.weights = {name: self.tensor(each).requires_grad_() for name, each in start.items()}

    def squares(self, rows: Array) -> torch.Tensor:
        index = self.tensor(rows)
        lead, position, target, importance = self.rows[index].unbind(1)
        activation = self.settings.output_activation
        value = paper_network(torch, self.weights, self.series[index], lead, position, activation)
        return (value - target).square() @ importance

    def penalty(self) -> torch.Tensor:
        kernels = [each.ravel() for name, each in self.weights.items() if name.startswith("kernel")]
        flat = torch.cat(kernels)
        # Table 1's rate is for a loss in money. Ours is in fare levels, here taken as 100.
        return flat @ flat * (self.settings.regularization / 100**2)

    def steps(self, rows: int) -> int:
        return int(np.clip(rows // self.batch_size, 50, 2000))
