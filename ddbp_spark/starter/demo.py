"""The demos' bookings and configs."""

import datetime as dt
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
import yaml

from ddbp_spark.errors import SetupError
from ddbp_spark.simulation.airline import Airline
from ddbp_spark.starter import demo_hotel

_AS_OF = dt.date(2026, 1, 1)
_DAYS, _DAYS_ON_SALE = 450, 181


def write_demo(folder: Path) -> Path:
    """Write an airline's bookings.parquet and config.yaml, and return the config's path."""
    airline, today = Airline(spokes=3, bookings_per_leg=50), (_AS_OF - dt.date(1970, 1, 1)).days
    columns = {"resource": "flight", "departure": "flight_date", "lead_time": "days_before"}
    config = {
        "bookings": {
            "source": "bookings.parquet",
            "columns": columns | {"price": "fare", "quantity": "seats"},
        },
        "capacity": airline.capacity,
        "runs_daily": True,
        "proration": "sqrt_distance",
        "sellout_correction": True,
        "publish": {"days_ahead": 240},
    }

    def write_bookings(path: Path) -> None:
        rows = pa.concat_tables(map(airline.bookings, range(today - _DAYS, today + _DAYS_ON_SALE)))
        booked_on = pc.subtract(rows["flight_date"].cast(pa.int32()), rows["days_before"])
        pyarrow.parquet.write_table(rows.filter(pc.less(booked_on, today)), path)

    return _write(folder, "ddbp demo", config, write_bookings)


def write_hotel_demo(folder: Path) -> Path:
    """Write a hotel's reservations.csv and config.yaml, and return the config's path."""
    columns = {
        "resource": "Room Type",
        "departure": "Arrival Date",
        "check_out": "Departure Date",
        "booked_at": "Booking Date",
        "cancelled_at": "Cancellation Date",
        "price": "Rate",
    }
    config = {
        "bookings": {"source": "reservations.csv", "columns": columns, "price_per": "leg_unit"},
        "capacity": demo_hotel.ROOMS,
        "runs_daily": True,
        "sellout_correction": True,
        "cancellations": {"by": ["Segment"]},
        "overbooking": {"denied_cost": {"Standard": 350, "Suite": 700}, "max_share": 0.25},
        "publish": {"days_ahead": 180},
    }

    def write_bookings(path: Path) -> None:
        demo_hotel.reservations(_AS_OF, _DAYS).to_csv(path, index=False)

    return _write(folder, "ddbp demo --hotel", config, write_bookings)


def _write(
    folder: Path, command: str, config: dict[str, Any], write_bookings: Callable[[Path], None]
) -> Path:
    path, source = folder / "config.yaml", folder / config["bookings"]["source"]
    marker = f"# Written by `{command}`.\n"
    ours = path.exists() and path.read_text(errors="replace").startswith(marker)
    if not ours and (path.exists() or source.exists()):
        raise SetupError(
            f"{folder} holds files of yours by the demo's names, or the other demo. "
            "Name another folder."
        )
    text = yaml.safe_dump(config | {"as_of": _AS_OF, "output": "."}, sort_keys=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(marker + text, encoding="utf-8")
        write_bookings(source)
    except OSError as error:
        raise SetupError(
            f"Cannot write to {folder}: {error.strerror}. Name another folder."
        ) from None
    return path
