import datetime as dt
import itertools
import statistics
import time

import pyarrow as pa
import pyarrow.parquet as pq

from ddbp_spark.simulation.airline import Airline

DAYS, END = 730, 20_454  # two years, up to 2026-01-01
DCPS = [180, 120, 90, 60, 45, 30, 21, 14, 7, 0]


def timed(function, runs):
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def show(what, above, below, target, unit="s"):
    """`target` is such as "<= 1.5"."""
    sign, bound = target.split()
    ratio = above / below
    met = ratio <= float(bound) if sign == "<=" else ratio >= float(bound)
    verdict = "met" if met else "MISSED"
    print(
        f"{what}: {ratio:.2f} ({above:.3g} {unit} / {below:.3g} {unit}); {target} {verdict}",
        flush=True,
    )


def airline(folder, legs, resources, **changes):
    """A config for a generated airline, whose bookings are written on first use."""
    # Some bookings are turned away, so a few more are asked for.
    line = Airline(resources // 2, 1.05 * legs / resources / DAYS, **{"skew": 0.6} | changes)
    source = folder / "-".join(map(str, (legs, resources, *changes.values())))
    if not source.exists():
        source.mkdir()
        # The last day has a file to itself.
        starts = [*range(END - DAYS, END - 1, 15), END - 1, END]
        for start, end in itertools.pairwise(starts):
            part = pa.concat_tables(line.bookings(day) for day in range(start, end))
            pq.write_table(part, source / f"{start}.parquet")
        rows = sum(pq.read_metadata(each).num_rows for each in source.iterdir())
        print(f"generated {rows:,} legs of {resources:,} resources", flush=True)
    columns = {"resource": "flight", "departure": "flight_date", "lead_time": "days_before"}
    return {
        "bookings": {
            "source": str(source),
            "columns": columns | {"price": "fare", "quantity": "seats"},
        },
        "capacity": line.capacity,
        "as_of": dt.date(1970, 1, 1) + dt.timedelta(END),
        "proration": "sqrt_distance",
        "publish": {"days_ahead": 90},
        "output": str(folder / "out"),
    }
