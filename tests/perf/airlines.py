"""Generated airlines, as configs. Their bookings are written on first use."""

import datetime as dt
import itertools

import deltalake
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ddbp_spark.simulation.airline import Airline

DAYS, END = 730, 20_454  # two years, up to 2026-01-01
PEAK = 20_289  # 2025-07-20, when the most departures sell out
NETWORK = {"sellout_correction": True, "proration": "displacement"}
_ON_SALE_DAYS, _DAYS_PER_FILE = 181, 15
_LEGS_PER_RESOURCE = 25_000


def _line(legs, resources=None, **changes):
    resources = resources or legs // _LEGS_PER_RESOURCE
    # Some bookings are turned away, so a few more are asked for.
    return Airline(resources // 2, 1.05 * (legs / resources) / DAYS, **{"skew": 0.6} | changes)


def _config(line, source, as_of, folder):
    columns = {"resource": "flight", "departure": "flight_date", "lead_time": "days_before"}
    return {
        "bookings": {
            "source": str(source),
            "columns": columns | {"price": "fare", "quantity": "seats"},
        },
        "capacity": line.capacity,
        "as_of": dt.date(1970, 1, 1) + dt.timedelta(as_of),
        "proration": "sqrt_distance",
        "publish": {"days_ahead": 90},
        "output": str(folder / "out"),
    }


def _periods(start, end):
    return itertools.starmap(range, itertools.pairwise([*range(start, end, _DAYS_PER_FILE), end]))


def airline(folder, legs, **changes):
    """Two years of departures in Parquet."""
    line = _line(legs, **changes)
    source = folder / "-".join(map(str, (legs, *changes.values())))
    if not source.exists():
        source.mkdir()
        for days in _periods(END - DAYS, END):
            pq.write_table(
                pa.concat_tables(map(line.bookings, days)), source / f"{days[0]}.parquet"
            )
    return _config(line, source, END, folder)


class LiveAirline:
    """Two years of departures and all that are on sale, in a Delta table that gains a day.

    It has the settings that we recommend for a network.
    """

    def __init__(self, folder, legs, cancelled_share=0.0, resources=None):
        self._line, self._cancelled_share = _line(legs, resources), cancelled_share
        self._folder, self.source, self.today = folder, folder / f"live-{legs}", PEAK
        for days in _periods(PEAK - DAYS, PEAK + _ON_SALE_DAYS):
            deltalake.write_deltalake(self.source, self._known(days), mode="append")

    @property
    def config(self):
        return _config(self._line, self.source, self.today, self._folder) | NETWORK

    def next_day(self):
        """Append a day's bookings, for all dates on sale, and merge its cancellations in."""
        day, self.today = self.today, self.today + 1
        on_sale = self._known(range(day, day + _ON_SALE_DAYS))
        booked_on = pc.subtract(on_sale["flight_date"].cast(pa.int32()), on_sale["days_before"])
        deltalake.write_deltalake(
            self.source, on_sale.filter(pc.equal(booked_on, day)), mode="append"
        )
        if self._cancelled_share:
            date = np.datetime64(day, "D")
            cancelled = on_sale.filter(pc.field("cancelled_at") == date.item())
            same_leg = "old.booking_id = new.booking_id AND old.flight = new.flight"
            deltalake.DeltaTable(self.source).merge(
                cancelled, f"old.flight_date >= '{date}' AND {same_leg}", "new", "old"
            ).when_matched_update({"cancelled_at": "new.cancelled_at"}).execute()

    def _known(self, days):
        """The rows of those departure dates, as they stand this morning."""
        return pa.concat_tables(map(self._known_on, days))

    def _known_on(self, day):
        rows = self._line.bookings(day)
        lead_time = rows["days_before"].to_numpy()
        if self._cancelled_share:
            ids, booking = np.unique(rows["booking_id"].to_numpy(), return_inverse=True)
            whether, when = np.random.default_rng(day).random((2, len(ids)))[:, booking]
            cancelled_on = (day - when * lead_time // 1).astype(np.int32)
            stands = (whether >= self._cancelled_share) | (cancelled_on >= self.today)
            rows = rows.append_column("cancelled_at", pa.array(cancelled_on, pa.date32(), stands))
        return rows.filter(day - lead_time < self.today)
