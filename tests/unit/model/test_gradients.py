"""Each objective's own error and gradient, against autograd on the `forward` that prices."""

import numpy as np
import pytest
import torch

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.model.kinds.base import TrainingSet
from ddbp_spark.model.kinds.monotone import Monotone
from ddbp_spark.model.kinds.monotone_objective import MonotoneObjective
from ddbp_spark.model.kinds.paper import Paper
from ddbp_spark.model.kinds.paper_objective import PaperObjective, Rows
from ddbp_spark.model.training import descending

ROWS = np.array([5, 0, 3, 3, 8, 1, 7])  # one twice, and none of the last series
SERIES = np.array([0, 0, 1, 1, 1, 1, 3, 2, 2])
SCALE = 0.3


def random_weights(rng, spread, **shapes):
    return {name: rng.normal(0, spread, shape) for name, shape in shapes.items()}


def for_autograd(weights):
    return {name: torch.tensor(each, requires_grad=True) for name, each in weights.items()}


def assert_equal_to_autograd(objective, error, weights):
    """The gradient must be added to what is there, and a larger batch must leave no trace."""
    error.backward()
    objective.squared_error(torch.arange(len(SERIES)))
    objective.gradient.fill_(1)
    found = objective.squared_error(torch.tensor(ROWS), gradient_scale=SCALE)
    assert found.item() == pytest.approx(error.item(), rel=1e-5)
    for name, each in weights.items():
        expected = np.zeros(each.shape) if name == "units" else SCALE * each.grad.numpy()
        assert objective.gradients[name].numpy() - 1 == pytest.approx(expected, 1e-4, 1e-5), name


@pytest.mark.parametrize(
    ("others", "dcps", "sharpest"), [(0, [4], 1), (5, [9, 4, 0], 1), (5, [9, 4, 0], 100)]
)
def test_the_monotone_gradient_is_autograds(others, dcps, sharpest):
    """A step as sharp as 100 overflows the quick form of the sigmoid."""
    rng, cells, layers, neurons = np.random.default_rng(0), len(SERIES), 8, 16
    capacity = rng.choice([9.0, 20.0], (cells, 1))
    bounds = np.minimum([0, 1, 2, 5, 9, 14, 20], capacity)
    data = TrainingSet(
        dcps=dcps,
        series=SERIES,
        split=np.zeros(cells, int),
        count=np.ones(cells),
        importance=rng.uniform(0.5, 3, cells),
        features=rng.normal(size=(cells, 2 + others)),
        shifts=rng.normal(0, 0.3, (cells, 2)),
        has_features=True,
        edges=bounds[:, 1:],
        targets=rng.uniform(0, 200, (cells, len(dcps), 6)),
        fare_level=rng.uniform(50, 150, 4),
        typical_capacity=rng.uniform(9, 20, 4),
        is_cargo=np.zeros(4, bool),
    )
    first = random_weights(
        rng,
        0.2,
        height=(4, layers),
        sharpness=(4, layers),
        bookings=(4, layers, len(dcps)),
        embedding=(4, neurons),
        hidden=(others, neurons),
        output=(neurons, 2 * layers + len(dcps) + 1),
        slopes=(1 + others, 2),
        own_slopes=(4, 1 + others, 2),
    ) | {"units": data.typical_capacity}
    first["height"] -= 2
    first["sharpness"][:, 0] += np.log(sharpest)
    first["bookings"] -= 3  # so few that the chance of any booking matters

    weights = for_autograd(first)
    shares = (bounds[:, 1:] + bounds[:, :-1]) / 2 / data.typical_capacity[SERIES, None]
    inputs = map(torch.tensor, (SERIES, data.features, data.shifts, shares))
    prices = Monotone(**weights).forward(torch, *inputs).flip(1)
    miss = prices - torch.tensor(data.targets / data.fare_level[SERIES, None, None])
    by_knot = torch.tensor(np.diff(bounds) / capacity * data.importance[:, None])
    error = (miss.square().mean(1) * by_knot)[ROWS].sum()
    objective = MonotoneObjective(data, ModelSettings(), first, False, rng)
    assert_equal_to_autograd(objective, error, weights)


@pytest.mark.parametrize("activation", ["softplus", "relu"])
def test_the_papers_gradient_is_autograds(activation):
    rng = np.random.default_rng(0)
    lead_time, share, target, importance = rng.random((4, len(SERIES)))
    first = random_weights(
        rng, 0.7, embedding=(4, 6), kernel0=(2, 6), kernel1=(6, 5), bias1=5, kernel2=(5, 1), bias2=1
    )
    # So that a ReLU at the end lets some rows through, and not all.
    softplus = Paper.from_arrays(first).forward(np, SERIES, lead_time, share, "softplus")
    first["bias2"] -= np.log(np.expm1(softplus)).mean()

    weights = for_autograd(first)
    inputs = map(torch.tensor, (SERIES, lead_time, share))
    miss = Paper.from_arrays(weights).forward(torch, *inputs, activation) - torch.tensor(target)
    error = (miss.square() * torch.tensor(importance))[ROWS].sum()
    standardised = (np.column_stack((lead_time, share)) - 0.5) * 12**0.5
    rows = Rows(SERIES, standardised, target, importance, np.zeros(len(SERIES), int))
    settings = ModelSettings(kind="paper", layers=[6, 5], output_activation=activation)
    assert_equal_to_autograd(PaperObjective(rows, settings, first), error, weights)


def test_the_descent_takes_the_steps_of_torchs_adam_on_the_error_and_the_penalty():
    rng = np.random.default_rng(0)
    lead_time, share, target, importance = rng.random((4, len(SERIES)))
    first = random_weights(rng, 0.7, embedding=(4, 6), kernel0=(2, 6), kernel1=(6, 1), bias1=1)
    standardised = (np.column_stack((lead_time, share)) - 0.5) * 12**0.5
    rows = Rows(SERIES, standardised, target, importance, np.zeros(len(SERIES), int))
    settings = ModelSettings(kind="paper", layers=[6], regularization=500, learning_rate=0.01)
    with descending(PaperObjective(rows, settings, first), rng) as descent:
        descent.settle(epochs=1)  # 50 steps, each on all rows, at a falling pace
        found = descent.weights()

    weights = for_autograd(first)
    network, optimizer = Paper.from_arrays(weights), torch.optim.Adam(weights.values())
    for step in range(50):
        optimizer.zero_grad()
        optimizer.param_groups[0]["lr"] = 0.01 * (1 - step / 50)
        prices = network.forward(torch, *map(torch.tensor, (SERIES, lead_time, share)), "softplus")
        shares = torch.tensor(importance / importance.sum())
        penalty = 500 / 100**2 * sum(each.square().sum() for each in network.kernels)
        ((prices - torch.tensor(target)).square() @ shares + penalty).backward()
        optimizer.step()
    for name, each in weights.items():
        assert found[name] == pytest.approx(each.detach().numpy(), abs=1e-4), name
