"""The demo's bookings and config."""

import datetime as dt
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
import yaml

from ddbp_spark.errors import SetupError
from ddbp_spark.simulation.airline import Airline

_AS_OF = dt.date(2026, 1, 1)
_DAYS = 450


def write_demo(folder: Path) -> Path:
    """Write bookings.parquet and config.yaml, and return the config's path."""
    airline, end = Airline(spokes=3, bookings_per_leg=50), (_AS_OF - dt.date(1970, 1, 1)).days
    columns = {"resource": "flight", "departure": "flight_date", "lead_time": "days_before"}
    config = {
        "bookings": {
            "source": "bookings.parquet",
            "columns": columns | {"price": "fare", "quantity": "seats"},
        },
        "capacity": airline.capacity,
        "as_of": _AS_OF,
        "proration": "sqrt_distance",
        "publish": {"days_ahead": 240},
        "output": ".",
    }
    path = folder / "config.yaml"
    marker = "# Written by `ddbp demo`.\n"
    ours = path.exists() and path.read_text(errors="replace").startswith(marker)
    if not ours and (path.exists() or (folder / "bookings.parquet").exists()):
        raise SetupError(f"{folder} holds files of yours by the demo's names. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(marker + yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
        bookings = pa.concat_tables(airline.bookings(day) for day in range(end - _DAYS, end))
        pyarrow.parquet.write_table(bookings, folder / "bookings.parquet")
    except OSError as error:
        raise SetupError(
            f"Cannot write to {folder}: {error.strerror}. Name another folder."
        ) from None
    return path
