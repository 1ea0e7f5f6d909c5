"""Training on pooled examples, against the paper's recipe of a row per observation."""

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


def row_by_row(inputs, targets):
    """Table 1's network and settings. The last fifth of the rows validate. Returns a predictor."""
    torch.manual_seed(0)
    torch.set_flush_denormal(True)  # as ours does, or decayed weights would slow it unfairly
    inputs, targets = (torch.tensor(each, dtype=torch.float32) for each in (inputs, targets))
    cut = len(targets) * 4 // 5
    sizes = ((inputs.shape[1], 512), (512, 8), (8, 32), (32, 1))
    layers, relu = [torch.nn.Linear(*each) for each in sizes], torch.nn.ReLU()
    network = torch.nn.Sequential(
        layers[0], relu, layers[1], relu, layers[2], relu, layers[3], torch.nn.Softplus()
    )

    @torch.no_grad()
    def predict(rows):
        parts = torch.as_tensor(rows, dtype=torch.float32).split(1024)
        return 100 * torch.cat([network(part)[:, 0] for part in parts])

    optimizer = torch.optim.Adam(network.parameters(), 0.001)
    best, waited = np.inf, 0
    while waited < 5:
        for rows in torch.randperm(cut).split(128):
            optimizer.zero_grad()
            miss = 100 * network(inputs[rows])[:, 0] - targets[rows]
            penalty = 0.001 * sum(each.weight.square().sum() for each in layers)
            (miss.square().mean() + penalty).backward()
            optimizer.step()
        error, waited = (predict(inputs[cut:]) - targets[cut:]).square().mean().item(), waited + 1
        if error < best:
            best, waited = error, 0
            kept = {name: each.clone() for name, each in network.state_dict().items()}
    network.load_state_dict(kept)
    return lambda rows: predict(rows).double().numpy()


def grid(dcps, units):
    """`(dcp * unit, 2)` standardised inputs."""
    axes = (np.linspace(-1.7, 1.7, size) for size in (dcps, units))
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)


def padded(observations, units):
    """`(dcp, departure, unit)`, with zeros for the units that did not sell."""
    dense = np.zeros((*observations.lengths.shape, units))
    dense[np.arange(units) < observations.lengths[..., None]] = observations.prices
    return dense


def training(_, runs):
    """The demo's airline. Both are scored on the dates that follow the history."""
    torch.set_num_threads(1)
    line, settings = Airline(spokes=3, bookings_per_leg=50), ModelSettings()
    history, later = _observed(line, 0, _DAYS), _observed(line, _DAYS, _LATER_DAYS)
    rows, (inputs, targets) = _as_rows(*history), _as_rows(*later)
    slow, predict = timed(lambda: row_by_row(*rows), runs)

    def ours():
        return fit(*pooled(*history, DCPS, settings), settings).estimator

    ours()  # imports
    fast, model = timed(ours, 3 * runs)
    by_date = later[0].sort_values("day", kind="stable")
    estimate = np.concatenate([each.values.ravel() for each in matrices_of(model, by_date)])
    own, theirs = (np.sqrt(np.mean((each - targets) ** 2)) for each in (estimate, predict(inputs)))
    show(f"Training on {len(rows[1]):,} rows, row by row / ours", slow, fast, ">= 30")
    show("  error on later dates, ours / row by row", own, theirs, "<= 1", "a seat")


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


def _as_rows(departures, observations):
    """A row per departure, DCP and seat, in order of date, with the resource and the calendar."""
    dense = padded(observations, int(departures["capacity"].max()))
    resources, inputs, targets = np.eye(departures["resource"].nunique()), [], []
    for row in departures.sort_values("day", kind="stable").itertuples():
        seats, angle = int(row.capacity), 2 * np.pi * row.day / 365.25
        about = [*resources[int(row.resource)], *np.eye(7)[row.day % 7]]
        about += [np.sin(angle), np.cos(angle)]
        places = grid(len(DCPS), seats)
        inputs.append(np.hstack((places, np.tile(about, (len(places), 1)))))
        targets.append(dense[:, row.Index, :seats].ravel())
    return np.concatenate(inputs), np.concatenate(targets)
