"""Late and lumpy cargo: few shipments, of very different sizes, mostly in the last two days."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ddbp_spark.backtest import baselines, replay
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.config.study import CargoStudy
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.cargo import bucket_edges, build_bucket_observations, split_revenue
from ddbp_spark.core.dcps import choose_dcps
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.core.observations import Observations
from ddbp_spark.core.room.completion import complete_loads
from ddbp_spark.core.room.timeline import Loads
from ddbp_spark.core.sellouts import NOT_CANCELLED
from ddbp_spark.model.fitting import fit
from ddbp_spark.simulation.learning import departure_frame, matrices_of, pooled
from ddbp_spark.simulation.scores import compare

_CAPACITY = {"weight": 10_000.0, "volume": 60.0}  # kg and cubic metres
_MEAN_WEIGHT, _WEIGHT_SPREAD = 350.0, 1.0
_KG_PER_CUBIC_METRE = 167.0  # air cargo charges for at least this density


@dataclass(frozen=True)
class Shipments:
    """Requests to carry cargo, ordered by flight and then by the time of booking."""

    flight: Array
    lead_time: Array  # hours
    size: Array  # (dimension, shipment)
    revenue: Array
    flights: int

    def requests(self, rows: Array) -> replay.Requests:
        """One flight's shipments. Its weight is slot 0, and its volume slot 1."""
        lead_time = self.lead_time[rows].repeat(2)
        return replay.Requests(
            request=np.arange(len(rows)).repeat(2),
            slot=np.tile([0, 1], len(rows)),
            amount=self.size[:, rows].T.ravel(),
            lead_time=lead_time,
            fare=self.revenue[rows].repeat(2) / 2,
            booked=-lead_time,
            released=np.full(len(lead_time), np.nan),
        )

    def sold(self, pricing: replay.Pricing | None) -> Array:
        """Which shipments are accepted under a pricing. With None, the best ones in hindsight."""
        capacity, sold = np.array([*_CAPACITY.values()]), np.zeros(len(self.flight), bool)
        for rows in pd.Series(self.flight).groupby(self.flight).indices.values():
            requests = self.requests(rows)
            legs = (
                replay.replay(requests, capacity, pricing)
                if pricing
                else baselines.hindsight(requests, capacity)[0]
            )
            sold[rows] = legs[::2]  # a shipment has a leg for each dimension
        return sold


def draw_shipments(flights: int, demand_factor: float, rng: np.random.Generator) -> Shipments:
    """Shipments whose weight adds up to `demand_factor` times the capacity, on average."""
    counts = rng.poisson(demand_factor * _CAPACITY["weight"] / _MEAN_WEIGHT, flights)
    flight = np.arange(flights).repeat(counts)
    lead_time = np.minimum(rng.exponential(40, len(flight)), 240).astype(int)
    lead_time = lead_time[np.lexsort((-lead_time, flight))]
    weight = _MEAN_WEIGHT * rng.lognormal(-(_WEIGHT_SPREAD**2) / 2, _WEIGHT_SPREAD, len(flight))
    volume = weight / rng.lognormal(np.log(180), 0.4, len(flight))
    rate = rng.lognormal(np.log(2), 0.35, len(flight)) * (1 + 0.6 * np.exp(-lead_time / 24))
    revenue = rate * np.maximum(weight, volume * _KG_PER_CUBIC_METRE)
    return Shipments(flight, lead_time, np.stack((weight, volume)), revenue, flights)


def _learn(history: Shipments, seen: Array, seed: int, corrects: bool) -> list[BidPriceMatrix]:
    """The weight matrix and the volume matrix, learnt from the shipments marked `seen`."""
    flight, lead_time, size = history.flight[seen], history.lead_time[seen], history.size[:, seen]
    revenue = history.revenue[seen]
    limits = np.array([*_CAPACITY.values()])[:, None].repeat(history.flights, 1)
    dcps = choose_dcps(*np.unique(lead_time, return_counts=True), "hour")
    if corrects:
        days, stands = np.arange(history.flights), np.full(len(flight), NOT_CANCELLED)
        added = complete_loads(Loads(days, limits, flight, lead_time, stands, revenue, size), seed)
        flight = np.append(flight, added.departure)
        lead_time = np.append(lead_time, added.lead_time)
        revenue, size = np.append(revenue, added.revenue), np.hstack((size, added.size))
    shares = split_revenue(flight, revenue, size, limits)
    matrices, settings = [], ModelSettings(seed=seed)
    for (name, capacity), share, own in zip(_CAPACITY.items(), shares, size, strict=True):
        edges = [bucket_edges(capacity)] * history.flights
        found: Observations = build_bucket_observations(flight, lead_time, share, own, edges, dcps)
        departures = departure_frame(np.array([capacity]), history.flights, name).assign(
            bucket_edges=edges
        )
        model = fit(*pooled(departures, found, dcps, settings), settings).estimator
        matrices += matrices_of(model, departures.tail(1))
    return matrices


def run_cargo(study: CargoStudy, seed: int, scenario: int) -> Iterator[dict[str, Any]]:
    """A row of results for each policy, on one scenario's fresh shipments."""
    rng = np.random.default_rng([seed, 4, scenario])
    factor = rng.uniform(*study.demand_factor)
    history, fresh = (draw_shipments(n, factor, rng) for n in (study.flights, study.test_flights))

    def learnt(seen: Array, corrects: bool = False) -> Array:
        matrices = _learn(history, seen, seed, corrects)
        return fresh.sold(lambda slot, *request: matrices[slot].total(*request))

    booked = history.sold(baselines.first_come)
    outcomes = {
        "first_come": fresh.sold(baselines.first_come),
        "from_bookings": learnt(booked),
        "corrected": learnt(booked, corrects=True),
        "from_all_requests": learnt(np.ones(len(history.flight), bool)),
        "optimal": fresh.sold(None),
    }
    revenue, load = {}, {}
    for policy, sold in outcomes.items():
        revenue[policy] = np.bincount(fresh.flight, fresh.revenue * sold, fresh.flights)
        load[policy] = fresh.size[0, sold].sum() / fresh.flights / _CAPACITY["weight"]
    least, most = revenue["first_come"].sum(), revenue["optimal"].sum()
    for policy in outcomes:
        scores = compare(policy, revenue[policy], revenue["optimal"], load[policy], load["optimal"])
        gain = revenue[policy].sum() - least
        yield scores | {
            "study": "cargo",
            "scenario": scenario,
            "lambda_test": factor,
            "gap_captured": gain / (most - least) if most > least else None,
        }
