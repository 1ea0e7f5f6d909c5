"""Seeded demand with cancellations and no-shows, and the product's nightly prices for it."""

import datetime as dt
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ddbp_spark import load_config
from ddbp_spark.core.itinerary import Legs
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.model.cancellations.bands import Bands, tally
from ddbp_spark.model.cancellations.book import Book, on_hand
from ddbp_spark.pipeline.stages.price import _Grid
from ddbp_spark.simulation.learning import SalesRecord, departure_frame

HISTORY = 364  # days, from day 0


def date_of(day):
    return str(dt.date(1970, 1, 1) + dt.timedelta(int(day)))


class Request(NamedTuple):
    legs: list  # (resource, date) of each night
    code: str
    fare: float  # of all its nights


@dataclass(frozen=True)
class Market:
    resources: int
    days: int  # of departures or arrivals that are replayed
    capacity: int
    horizon: int  # days on sale
    fares: dict  # by code: a night's fare, its share of the requests, and their mean lead time
    by_weekday: list  # mean requests for each departure or arrival date
    nights: list  # the shares of stays of 1, 2, ... nights
    daily_risk: float
    no_shows: float
    denied_cost: float
    kind: str  # of model
    seed: int

    def draw(self, first_day, days, stream):
        """Requests in order of time. `ends` is when one leaves the book, if it does not show."""
        rng = np.random.default_rng([self.seed, stream])
        resource, day = (each.ravel() for each in np.indices((self.resources, days)))
        count = rng.poisson(np.array(self.by_weekday)[(day + first_day) % 7])
        resource, day, size = resource.repeat(count), day.repeat(count) + first_day, count.sum()
        fare, share, mean_lead = np.array(list(self.fares.values())).T
        code = rng.choice(len(fare), size, p=share)
        made = day + 1 - rng.gamma(2, mean_lead[code] / 2) % self.horizon
        ends = made + rng.exponential(1 / self.daily_risk, size)
        no_show = np.where(rng.random(size) < self.no_shows, day + 1 - 1e-9, np.nan)
        columns = {"resource": resource.astype(str), "day": day, "made": made, "price": fare[code]}
        columns["ends"] = np.where(ends < day + 1, ends, no_show)
        columns["nights"] = 1 + rng.choice(len(self.nights), size, p=self.nights)
        columns["code"] = np.array(list(self.fares))[code]
        return pd.DataFrame(columns).sort_values("made", ignore_index=True)

    @cached_property
    def config(self):
        settings = {"overbooking": {"denied_cost": self.denied_cost}, "model": {"kind": self.kind}}
        return load_config({"bookings": {"source": "none.csv"}, "output": "none", **settings})

    @cached_property
    def model(self):
        """Trained once, on a year in which no request was refused."""
        legs = legs_of(self.draw(-7, HISTORY + 7, stream=0)).query(f"0 <= day < {HISTORY}")
        shown = legs[legs["ends"].isna()]
        resource = shown["resource"].astype(int)
        columns = [resource, shown.index, resource]
        columns += [shown[name] for name in ("day", "lead_time", "price", "units")]
        capacity = np.full(self.resources, self.capacity)
        record = SalesRecord(Legs(*map(np.asarray, columns)), capacity, HISTORY)
        past = legs.assign(cancel_lead=legs["day"] - np.floor(legs["ends"]), revenue=legs["price"])
        past = past.assign(fees=0.0, weight=1.0, is_recent=past["day"] > 0.8 * HISTORY)
        tallies = tally(past, Bands.for_unit("day"))
        allowance = Allowance.learn(tallies, "day", self.config.overbooking, HISTORY)
        return replace(record.learn(self.config.model), allowance=allowance)

    @cached_property
    def requests(self):
        return self.draw(HISTORY + self.horizon, self.days, stream=1)

    def prices(self, sold, today):
        """Tonight's rows of `bid_prices`, from the function that the job's executors run."""
        legs = legs_of(sold[~(sold["ends"] < today)]).query(f"day >= {today}")
        allowance, book = self.model.allowance, Book.empty(today)
        if len(legs):
            book = Book.of(on_hand(legs, allowance.survival, today, 1), today)
        first = max(today, HISTORY + self.horizon)
        end = min(today, HISTORY + self.days) + self.horizon + len(self.nights) - 1
        departures = departure_frame(np.full(self.resources, self.capacity), max(end - first, 1))
        departures["day"] += first
        departures["held"] = book.figures_of(departures)[:, 0]
        model = replace(self.model, allowance=replace(allowance, book=book))
        batches = _Grid(model, today, self.config).price_batches([pa.record_batch(departures)])
        rows = pa.Table.from_batches(batches)
        labels = {"first_dcp": model.lead_times[0], "time_unit": "day"}
        for name, value in (labels | {"as_of": dt.date.fromisoformat(date_of(today))}).items():
            rows = rows.append_column(name, pa.repeat(value, len(rows)))
        return rows

    @cached_property
    def _events(self):
        """By day and in order: each request's row and itself, and whether it is made or ended."""
        events = []
        for row in self.requests.itertuples():
            legs = [(row.resource, date_of(row.day + night)) for night in range(row.nights)]
            request = Request(legs, row.code, row.price * row.nights)
            events.append((row.made, row.Index, request, 1))
            if not np.isnan(row.ends):
                events.append((row.ends, row.Index, request, -1))
        by_day = defaultdict(list)
        for time, *event in sorted(events):
            by_day[int(time)].append(event)
        return by_day

    def revenue(self, host_for):
        """Less the cost of denials. `host_for(today, sold, book)` is called once each night."""
        sold, book, revenue = np.zeros(len(self.requests), bool), Counter(), 0.0
        for today, events in self._events.items():
            host = host_for(today, self.requests[sold], book)
            for row, request, change in events:
                if change > 0:
                    sold[row] = host.accepts(request, book)
                if sold[row]:
                    revenue += change * request.fare
                    host.note(request, change)
                    for leg in request.legs:
                        book[leg] += change
                        book[*leg, request.code] += change
        denied = sum(max(held - self.capacity, 0) for key, held in book.items() if len(key) == 2)
        return revenue - self.denied_cost * denied


def legs_of(requests):
    """A row per night, as the model's tallies and its book take them."""
    legs = requests.loc[requests.index.repeat(requests["nights"])]
    later = legs.groupby(level=0).cumcount()
    legs = legs.assign(later=later, day=legs["day"] + later, segment="", units=1, squared_units=1)
    return legs.assign(lead_time=legs["day"] - np.floor(legs["made"]).astype(int))
