"""The demo's bookings and config."""

import datetime as dt
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import yaml

from ddbp_spark.errors import SetupError
from ddbp_spark.simulation.airline import Airline

_AS_OF = dt.date(2026, 1, 1)
_DAYS = 450


def write_demo(folder: Path) -> Path:
    """Write bookings.csv and config.yaml, and return the config's path."""
    airline, end = Airline(), (_AS_OF - dt.date(1970, 1, 1)).days
    columns = {"resource": "flight", "departure": "flight_date", "lead_time": "days_before"}
    config = {
        "bookings": {
            "source": "bookings.csv",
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
    if (folder / "bookings.csv").exists() or path.exists():
        if not (path.exists() and path.read_text(errors="replace").startswith(marker)):
            raise SetupError(
                f"{folder} holds a bookings.csv or config.yaml of yours. Name another folder."
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(marker + yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
        bookings = pa.concat_tables(airline.bookings(day) for day in range(end - _DAYS, end))
        pyarrow.csv.write_csv(bookings, folder / "bookings.csv")
    except OSError as error:
        raise SetupError(
            f"Cannot write to {folder}: {error.strerror}. Name another folder."
        ) from None
    return path
