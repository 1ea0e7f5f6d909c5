"""A folder of hurdle uploads for OPERA Cloud. Each file is the body of one request."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path
from urllib.parse import quote

from ddbp_spark.errors import ConfigError, a_few
from ddbp_spark.prices.exports.departure import Departure
from ddbp_spark.prices.exports.hurdles import fit_hurdle
from ddbp_spark.prices.exports.room_types import rooms_of
from ddbp_spark.prices.exports.targets import write_folder
from ddbp_spark.prices.exports.tonight import Tonight

_MAX_ITEMS = 4000  # of `hurdleRates`, in Oracle's schema
_MAX_HOTEL_LENGTH = 200  # so that a file's name can hold it
_OURS = re.compile(r"(?P<prefix>ddbp-hurdles-(.+-)?)\d{4,}\.json")


def export_opera(
    tonight: Tonight,
    folder: Path,
    room_types: Sequence[str],
    room_types_file: Path | None,
    hotel_id: str | None,
) -> int:
    """Write a hurdle for each resource and night, and return their count."""
    tonight.require_units("opera", by_day=True)
    rooms = rooms_of(tonight, room_types, room_types_file, hotel_id)
    # The hotel is no part of a body, but of the address that it is sent to. So no file has two.
    prefixes = {name: _prefix(room.hotel) for name, room in rooms.items()}
    nights = tonight.departures(group_of=prefixes)
    sizes: list[int] = []

    def uploads() -> Iterator[tuple[str, str]]:
        for prefix, of_hotel in groupby(nights, lambda night: prefixes[night.resource]):
            items = (
                _item(night, rooms[night.resource].room_type, tonight.fare_levels[night.resource])
                for night in of_hotel
            )
            while lines := list(islice(items, _MAX_ITEMS)):
                sizes.append(len(lines))
                yield f"{prefix}{len(sizes):04}.json", "[\n" + ",\n".join(lines) + "\n]\n"

    replaced = write_folder(folder, uploads(), _OURS)
    old_prefixes = {name: _OURS.sub(r"\g<prefix>", name) for name in sorted(replaced)}
    if lost := [name for name, prefix in old_prefixes.items() if prefix not in prefixes.values()]:
        tonight.warn(
            f"Removed {a_few(lost)} from {folder}, since this export is not for that hotel. "
            "To keep both, export the hotels together, or each to a folder of its own."
        )
    return sum(sizes)


def _prefix(hotel: str) -> str:
    """The start of a file's name, with the hotel as a URL has it."""
    encoded = quote(hotel, safe="")
    if len(encoded) > _MAX_HOTEL_LENGTH:
        raise ConfigError(f"The hotel id {hotel} is too long. Give the hotel's code in OPERA.")
    return f"ddbp-hurdles-{encoded}-" if hotel else "ddbp-hurdles-"


def _item(night: Departure, room_type: str, fare_level: float) -> str:
    fitted = fit_hurdle(night, fare_level)
    item = {
        "hurdleDate": night.date.isoformat(),
        "roomType": room_type,
        "lengthOfStay": 1,
        "hurdle": fitted.hurdle,
        "delta": fitted.delta,
        "ceiling": fitted.ceiling,
        "maximumSolds": fitted.most_rooms,
        "roomsSold": 0,  # the deltas and the most rooms both count from this upload
    }
    return json.dumps(item, allow_nan=False)
