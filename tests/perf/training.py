"""What pooling, our training loop and the default model each gain, one at a time."""

import math

import numpy as np
import pandas as pd
import torch

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.observations import build_observations
from ddbp_spark.model.fitting import fit
from ddbp_spark.simulation.airline import Airline
from ddbp_spark.simulation.learning import departure_frame, matrices_of, pooled
from tests.perf.measure import DCPS, show, timed

_DAYS, _LATER_DAYS = 450, 60
TABLE_1_BATCH = 128
LARGE_BATCH = 1024  # for rows that are not pooled: a larger one costs no less for each row


def in_plain_torch(train, validation, batch_size, seed=0, max_epochs=60, patience=5):
    """Table 1's network as a careful user would train it, with the rules of our `kind: paper`.

    Those are Glorot's first weights, Adam at 0.001, the same penalty on the kernels, at least 50
    steps in an epoch, and a stop after `patience` epochs that gain less than 0.1% in validation.
    For speed, Adam is fused and applies the penalty, ReLU works in place, and denormals are zero.

    `train` and `validation` are each inputs and targets, in fare levels. Returns a predictor.
    """
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    inputs, targets, later_inputs, later_targets = (
        torch.as_tensor(each, dtype=torch.float32) for each in (*train, *validation)
    )
    sizes = ((inputs.shape[1], 512), (512, 8), (8, 32), (32, 1))
    layers, relu = [torch.nn.Linear(*each) for each in sizes], torch.nn.ReLU(inplace=True)
    network = torch.nn.Sequential(
        layers[0], relu, layers[1], relu, layers[2], relu, layers[3], torch.nn.Softplus()
    )
    kernels = [torch.nn.init.xavier_uniform_(each.weight) for each in layers]
    biases = [torch.nn.init.zeros_(each.bias) for each in layers]
    groups = [{"params": kernels, "weight_decay": 2 * 0.001 / 100**2}, {"params": biases}]
    optimizer = torch.optim.Adam(groups, 0.001, fused=True)

    @torch.inference_mode()
    def predict(rows):
        parts = torch.as_tensor(rows, dtype=torch.float32).split(LARGE_BATCH)
        return torch.cat([network(part)[:, 0] for part in parts])

    epoch = max(len(targets), 50 * batch_size)
    best, waited = np.inf, 0
    for _ in range(max_epochs):
        order = [torch.randperm(len(targets)) for _ in range(math.ceil(epoch / len(targets)))]
        for rows in torch.cat(order)[:epoch].split(batch_size):
            optimizer.zero_grad()
            estimate = network(inputs.index_select(0, rows))[:, 0]
            torch.nn.functional.mse_loss(estimate, targets.index_select(0, rows)).backward()
            optimizer.step()
        error, waited = (predict(later_inputs) - later_targets).square().mean().item(), waited + 1
        if error < 0.999 * best:
            best, waited = error, 0
            kept = {name: each.clone() for name, each in network.state_dict().items()}
        elif waited >= patience:
            break
    network.load_state_dict(kept)
    return lambda rows: predict(rows).double().numpy()


def warm_up():
    """Import torch's optimizers, which takes seconds, before anything is timed."""
    torch.set_num_threads(1)
    torch.optim.Adam([torch.zeros(1, requires_grad=True)], fused=True).step()


def grid(dcps, units):
    """`(dcp * unit, 2)`: lead time and remaining capacity, standardised as `kind: paper` does."""
    axes = np.array(dcps) / dcps[0], (np.arange(units) + 0.5) / units
    return (np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2) - 0.5) * 12**0.5


def padded(observations, units):
    """`(dcp, departure, unit)`, with zeros for the units that did not sell."""
    dense = np.zeros((*observations.lengths.shape, units))
    dense[np.arange(units) < observations.lengths[..., None]] = observations.prices
    return dense


def training(_, runs):
    """The demo's airline, on one thread. Each way is scored on the 60 dates after the history.

    The first three ratios each change one thing:

    - Pooling: `in_plain_torch` on a row per departure, DCP and seat, and on their averages over the
      dates. The inputs are resource, lead time and seat. The many rows get `LARGE_BATCH`. Where the
      pooled training stops is much up to chance, so it is the median of five seeds. Its error is
      higher, and so the ratio has no target. `scenario` has one, at equal revenue.
    - The loop: that pooled training and our `kind: paper`, both for 20 epochs of 50 steps.
    - The model: `kind: paper` and the default, both as shipped.

    The last is all three at once, with the default model's features given to the baseline too.
    Our times include pooling, choosing features and validation. The baselines get their rows, their
    features and our fare levels for free.
    """
    warm_up()
    line = Airline(spokes=3, bookings_per_leg=50)
    history, later = _observed(line, 0, _DAYS), _observed(line, _DAYS, _LATER_DAYS)
    truth = np.concatenate([each.ravel() for each in _surfaces(*later)])

    def error(estimates):
        return np.sqrt(np.mean((np.concatenate([each.ravel() for each in estimates]) - truth) ** 2))

    def ours(settings):
        seconds, found = timed(lambda: fit(*pooled(*history, DCPS, settings), settings), 3 * runs)
        model = found.estimator
        return model, seconds, error(each.values for each in matrices_of(model, later[0]))

    model, default, default_error = ours(ModelSettings())
    _, paper, paper_error = ours(ModelSettings(kind="paper"))

    def plain(pooling=False, with_features=False, **rules):
        validates = history[0]["day"].to_numpy() >= _DAYS * 4 // 5
        splits = [
            _rows(model, *history, np.flatnonzero(chosen), pooling, with_features)
            for chosen in (~validates, validates)
        ]
        batch_size = TABLE_1_BATCH if pooling else LARGE_BATCH
        seconds, predict = timed(lambda: in_plain_torch(*splits, batch_size, **rules), runs)
        levels = model.scaling.fare_level[model.series_of(later[0])]
        inputs = _inputs(model, later[0], with_features)
        return seconds, error(predict(x) * level for x, level in zip(inputs, levels, strict=True))

    by_row, by_row_error = plain()
    averaged, averaged_error = np.median([plain(pooling=True, seed=n) for n in range(5)], axis=0)
    rows = int(history[0]["capacity"].sum()) * len(DCPS)
    print(
        f"Pooling alone: plain torch on {rows:,} rows / pooled: {by_row / averaged:.2f} "
        f"({by_row:.3g} s / {averaged:.3g} s)\n"
        f"  error on later dates: row by row {by_row_error:.2f}, pooled {averaged_error:.2f}"
    )
    fixed = {"max_epochs": 20, "patience": 20}
    theirs, own = plain(pooling=True, **fixed)[0], ours(ModelSettings(kind="paper", **fixed))[1]
    show("The loop alone: plain torch, pooled / kind: paper", theirs, own, ">= 1")
    show("The model alone: error, default / paper", default_error, paper_error, "<= 1", "a seat")
    print(f"  time: the default {default:.3g} s, kind: paper {paper:.3g} s")
    featured, featured_error = plain(with_features=True)
    show("All three: row by row with the same features / the default", featured, default, ">= 30")
    show("  error on later dates, ours / theirs", default_error, featured_error, "<= 1", "a seat")


def _observed(line, first, days):
    legs = pd.concat(
        line.bookings(first + day).to_pandas().assign(day=day) for day in range(days)
    ).reset_index(drop=True)
    price = legs["fare"] / legs.groupby("booking_id")["fare"].transform("size")
    capacity = np.array([*line.capacity.values()])
    departure = pd.Index(line.names).get_indexer(legs["flight"]) * days + legs["day"]
    columns = (each.to_numpy() for each in (departure, legs["days_before"], price, legs["seats"]))
    departures = departure_frame(capacity, days)
    departures["day"] += first
    return departures, build_observations(*columns, capacity.repeat(days), DCPS)


def _surfaces(departures, observations):
    """Each departure's `(dcp, seat)` observations."""
    seats = departures["capacity"].to_numpy(int)
    dense = padded(observations, seats.max())
    return [dense[:, row, :own] for row, own in enumerate(seats)]


def _inputs(model, departures, with_features):
    """Each departure's `(dcp * seat, input)`: the grid, the resource, and the model's features."""
    series = model.series_of(departures)
    about = np.eye(len(model.scaling.series))[series]
    if with_features:
        encoded = model.features.encode(departures, model.scaling.typical_capacity[series])
        about = np.hstack((about, encoded))
    return [
        np.hstack((grid(DCPS, seats), np.tile(own, (len(DCPS) * seats, 1))), dtype=np.float32)
        for own, seats in zip(about, departures["capacity"].to_numpy(int), strict=True)
    ]


def _rows(model, departures, observations, chosen, pooling, with_features):
    """The chosen departures' inputs and targets. With `pooling`, each resource's average."""
    surfaces, departures = _surfaces(departures, observations), departures.iloc[chosen]
    series = model.series_of(departures)
    targets = [
        surfaces[row].ravel() / level
        for row, level in zip(chosen, model.scaling.fare_level[series], strict=True)
    ]
    if pooling:
        groups = departures.groupby("resource").indices.values()
        targets = [np.mean([targets[row] for row in group], axis=0) for group in groups]
        departures = departures.iloc[[group[0] for group in groups]]
    return np.concatenate(_inputs(model, departures, with_features)), np.concatenate(targets)
