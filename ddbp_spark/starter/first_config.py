"""`ddbp init`: a first config from a file's header."""

import json
import os
from pathlib import Path

from ddbp_spark.config.locations import format_of
from ddbp_spark.errors import ConfigError, DataError
from ddbp_spark.pipeline.sources.layout import HEAD_BYTES, column_key, sniff

# Each field's meaning, and the names that it often goes by, likeliest first.
_FIELDS = {
    "resource": (
        "what holds capacity on a date",
        "flight flight_no flight_number leg hotel property train route",
    ),
    "departure": (
        "the date it is used",
        "departure_date flight_date travel_date arrival_date check_in checkin date",
    ),
    "price": ("see price_per", "fare adr rate revenue amount total"),
    "lead_time": (
        "whole days before departure",
        "days_before days_prior days_to_departure dbd dtd",
    ),
    "booked_at": ("instead of lead_time", "booking_date booked booked_on sale_date created_at"),
    "booking_id": ("rows that share it are one itinerary", "pnr itinerary_id reservation_id awb"),
    "quantity": ("units in a group", "seats pax passengers rooms units"),
    "nights": ("dates in a row", "length_of_stay los"),
    "capacity": ("if it differs by departure", ""),
    "cancelled_at": ("empty unless cancelled", "canceled_at cancellation_date cancel_date"),
    "currency": ("mixed currencies stop the run", "ccy currency_code"),
}


def write_starter(source: Path, target: Path) -> list[str]:
    """Write the config, and return the keys that its owner must still fill in."""
    if target.exists():
        raise ConfigError(f"{target} exists already. Name another file with --output.")
    header = _header(source)
    named = {column_key(name): name.strip() for name in header}
    found = {
        field: next((named[key] for key in (field, *others.split()) if key in named), None)
        for field, (_, others) in _FIELDS.items()
    }
    if found["lead_time"]:
        found["booked_at"] = None
    needed = ["resource", "departure", "price", *([] if found["booked_at"] else ["lead_time"])]
    relative = os.path.relpath(source.absolute(), target.absolute().parent)
    stem = column_key(source.name.partition(".")[0])
    # With every entry commented out, `columns:` would be null, which the config refuses.
    columns_key = "columns" if any(found.values()) else "# columns"
    lines = [
        f"# The file's columns: {_text([name.strip() for name in header])}",
        "# The mapping below is a guess from their names. Review it, then run `ddbp check`.",
        "bookings:",
        f"  source: {_text(relative if os.sep in relative else f'./{relative}')}",
        f"  {columns_key}:  # a column, or a Spark SQL expression",
        *(
            f"    {'' if found[field] else '# '}{field}: {_text(found[field] or '')}  # {meaning}"
            for field, (meaning, _) in _FIELDS.items()
        ),
        "  # unit: one seat, all legs and nights. booking: all seats, all legs and nights.",
        "  # leg: all seats, one leg or night. leg_unit: one seat or room, one leg or night.",
        f"  price_per: {'leg_unit' if column_key(found['price'] or '') == 'adr' else 'unit'}",
        "# capacity: 100  # one number, or one per resource: {A: 100, B: 180}",
        "# as_of: 2026-01-01  # the date of the export; default today",
        "# runs_daily: true  # if dates with no bookings were on sale too",
        f"output: {_text(f'out/{stem}')}",
    ]
    try:
        target.write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise ConfigError(f"Cannot write {target}: {error.strerror}.") from None
    open_keys = [f"bookings.columns.{field}" for field in needed if not found[field]]
    return open_keys + ([] if found["capacity"] else ["capacity"])


def _text(value: object) -> str:
    """A value as one line of YAML. JSON is YAML, and quotes any text safely."""
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def _header(source: Path) -> list[str]:
    if not source.is_file():
        raise DataError(f"{source} is not a file. Name one file of bookings.")
    kind = format_of(source.name)
    if kind in ("parquet", "json"):
        import pyarrow.dataset as ds

        try:
            return list(ds.dataset(source, format=kind).schema.names)
        except (ValueError, OSError) as error:
            raise DataError(f"{source} cannot be read as {kind}: {error}") from None
    known = {key for field, (_, others) in _FIELDS.items() for key in (field, *others.split())}
    with source.open("rb") as file:
        layout = sniff(str(source), file.read(-1 if kind == "xlsx" else HEAD_BYTES), known)
    if layout is None:
        raise DataError(f"{source} is empty. Check the export.")
    return list(layout.header)
