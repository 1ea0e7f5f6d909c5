"""The flags of `ddbp export`, and the format they choose. Only a run imports anything heavy."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ddbp_spark.errors import ConfigError

if TYPE_CHECKING:
    from ddbp_spark.config.main_job import Config

_USUAL_NIGHTS = 7
# The flags that each format reads, beside those that select departures.
_READS = {
    "long": [],
    "vectors": [],
    "classes": ["classes", "held"],
    "stays": ["rates", "max_nights"],
    "opera": ["room_type", "room_types", "hotel_id"],
}


def add_export_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", type=Path, metavar="TARGET", help="the CSV file to write; for opera, the folder")
    add("--format", choices=list(_READS), default="long", help="default: long, the whole matrices")
    add("--resource", action="append", help="only this one; may be repeated")
    add("--start", help="the first departure date")
    add("--end", help="the last departure date")

    def table(flag: str, help: str) -> None:
        add(flag, type=Path, metavar="FILE", help=help)

    table("--classes", help="for classes: a CSV table of class and fare")
    table("--held", help="for classes: resource, departure, class and held")
    table("--rates", help="for stays: a CSV table of rate and nightly amount")
    add("--max-nights", type=int, help=f"for stays; default: {_USUAL_NIGHTS}")
    add(
        "--room-type",
        action="append",
        metavar="RESOURCE=CODE",
        help="for opera; may be repeated; default: the resource's name",
    )
    table("--room-types", help="for opera: a CSV table of resource, room type and any hotel")
    add("--hotel-id", help="for opera: the hotel, which goes into the files' names")


def run_export(config: "Config", options: argparse.Namespace) -> str:
    """Write the target, and return what to print. Warnings go to standard error."""
    from ddbp_spark.prices.exports import classes, long_csv, opera, stays, vectors
    from ddbp_spark.prices.exports.tonight import Tonight

    _check_flags(options)
    target, selected = options.file, (options.resource, options.start, options.end)
    if options.format == "long":
        return f"Wrote {long_csv.export_csv(config.output, target, *selected):,} rows to {target}."
    tonight = Tonight(config.output, config.as_of, *selected, warn=_warn)
    match options.format:
        case "opera":
            names = options.room_type or [], options.room_types, options.hotel_id
            return f"Wrote {opera.export_opera(tonight, target, *names):,} hurdles to {target}."
        case "classes":
            rows = classes.export_classes(tonight, target, _fares(options), options.held)
        case "stays":
            nights = _USUAL_NIGHTS if options.max_nights is None else options.max_nights
            rows = stays.export_stays(tonight, target, _fares(options), nights)
        case _:
            rows = vectors.export_vectors(tonight, target)
    return f"Wrote {rows:,} rows to {target}."


def _check_flags(options: argparse.Namespace) -> None:
    for name in sorted({name for names in _READS.values() for name in names}):
        value, flag = getattr(options, name), f"--{name.replace('_', '-')}"
        if isinstance(value, Path) and value.resolve() == options.file.resolve():
            raise ConfigError(f"{value} is both {flag} and the target. Choose another target.")
        if value is not None and name not in _READS[options.format]:
            _warn(f"--format {options.format} does not use {flag}.")


def _fares(options: argparse.Namespace) -> Path:
    flag = _READS[options.format][0]
    given: Path | None = getattr(options, flag)
    if given is None:
        raise ConfigError(
            f"--format {options.format} needs a table of {flag} and what each costs. "
            f"Give --{flag} FILE."
        )
    return given


def _warn(text: str) -> None:
    print(f"ddbp: warning: {text}", file=sys.stderr)
