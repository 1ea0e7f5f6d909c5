"""Each resource's hotel and room type in OPERA."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ddbp_spark.errors import ConfigError, a_few
from ddbp_spark.prices.exports.small_table import RESOURCE, SmallTable
from ddbp_spark.prices.exports.tonight import Tonight

_MAX_LENGTH = 20  # of `roomType`, in Oracle's schema
_COLUMNS = {"resource": RESOURCE, "room_type": ["room_type", "room_type_code", "code", "room"]}
_HOTEL = {"hotel": ["hotel_id", "hotel", "hotel_code", "property", "property_code", "resort"]}
_REMEDY = "Map each to its code with --room-type RESOURCE=CODE, or --room-types FILE."


class Room(NamedTuple):
    hotel: str  # empty if the user named none
    room_type: str


def rooms_of(
    tonight: Tonight, pairs: Sequence[str], file: Path | None, hotel_id: str | None
) -> dict[str, Room]:
    """By resource. The `pairs`, each RESOURCE=CODE, come before the rows of the file."""
    if hotel_id is not None and not hotel_id.strip():
        raise ConfigError("--hotel-id is empty. Give the hotel's id in OPERA, or leave it out.")
    listed = _from_file(file, tonight) if file else {}
    mapped = {name: room.room_type for name, room in listed.items()} | _from_flags(pairs)
    hotels = {name: room.hotel for name, room in listed.items() if room.hotel}
    unmapped = [name for name in tonight.resources if name not in mapped]
    if unknown := tonight.unknown(mapped):
        problem = f"There is a room type for {a_few(unknown)}, which has no bid prices"
        if unmapped:
            raise ConfigError(f"{problem}, and none for {a_few(unmapped)}. Check the names.")
        tonight.warn(f"{problem}.")
    homeless = [name for name in tonight.resources if name not in hotels]
    if hotels and homeless and not hotel_id:
        raise ConfigError(f"{file} has no hotel for {a_few(homeless)}. Add it, or give --hotel-id.")
    rooms = {
        name: Room(hotels.get(name, hotel_id or ""), mapped.get(name, name))
        for name in tonight.resources
    }
    _check(rooms)
    if file and unmapped:
        tonight.warn(f"{file} has no row for {a_few(unmapped)}, so the name is the room type.")
    return rooms


def _from_flags(pairs: Sequence[str]) -> dict[str, str]:
    codes: dict[str, str] = {}
    for pair in pairs:
        resource, _, code = pair.rpartition("=")
        if not resource or not code.strip():
            raise ConfigError(f"--room-type {pair} lacks a part. Write it as RESOURCE=CODE.")
        if codes.setdefault(resource, code.strip()) != code.strip():
            raise ConfigError(f"--room-type gives {resource} two room types. Keep one.")
    return codes


def _from_file(file: Path, tonight: Tonight) -> dict[str, Room]:
    table = SmallTable.read(file, _COLUMNS, _HOTEL, tonight.warn)
    resources, codes = (table.texts(name, required=True) for name in _COLUMNS)
    rooms: dict[str, Room] = {}
    for row, room in enumerate(map(Room, table.texts("hotel"), codes)):
        if rooms.setdefault(resources[row], room) != room:
            raise table.error(row, f"{resources[row]} has a room type already. Keep one.")
    return rooms


def _check(rooms: dict[str, Room]) -> None:
    if long := [room.room_type for room in rooms.values() if len(room.room_type) > _MAX_LENGTH]:
        raise ConfigError(
            f"OPERA takes a room type of at most {_MAX_LENGTH} characters, so {a_few(long)} is "
            f"too long. {_REMEDY}"
        )
    owners: dict[tuple[str, ...], str] = {}
    for name, room in rooms.items():
        # Codes that differ only in case may be one to the host.
        owner = owners.setdefault(tuple(part.casefold() for part in room), name)
        if owner != name:
            raise ConfigError(
                f"{owner} and {name} both have the room type {room.room_type}, so one's hurdles "
                f"would replace the other's. {_REMEDY}"
            )
