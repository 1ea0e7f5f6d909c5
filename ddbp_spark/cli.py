"""The `ddbp` command: its sub-commands and flags, and the function that each one calls."""

import argparse
import datetime as dt
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import ddbp_spark
from ddbp_spark.config.locations import is_on_databricks
from ddbp_spark.errors import ConfigError, DdbpError, GateError
from ddbp_spark.prices.exports.command import add_export_flags, run_export

_WITH_CONFIG = {
    "run": "the main job: observe, train, publish",
    "observe": "read the bookings and build the observations",
    "train": "fit and register a model on the stored observations",
    "publish": "write the bid prices of the champion, or of a named version",
    "rollback": "undo the latest publication: the table and the champion alias",
    "vacuum": "delete old files that neither the tables nor a rollback need",
    "check": "report every problem in the config and the data; write nothing",
    "backtest": "replay held-out bookings under the bid prices",
    "tune": "search the paper's hyperparameters on the stored observations",
    "simulate": "the Monte Carlo benchmark job",
    "quote": "the total bid price of a request, with no JVM",
    "explain": "why a departure's bid price is what it is",
    "export": "write the bid prices, or a reservation system's controls, with no JVM",
}


class _Default(str):
    """An argument's default, which can be told from the same text as the user's."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command. Success returns, since even `sys.exit(0)` fails a Databricks wheel task."""
    options = _parser().parse_args(arguments)
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    try:
        print(_execute(options))
    except DdbpError as error:
        if isinstance(error, GateError) and error.result:
            print(error.result)
        if is_on_databricks():
            raise
        print(f"ddbp: {error}", file=sys.stderr)
        sys.exit(_exit_code(error))
    except KeyboardInterrupt:
        sys.exit(130)


def _exit_code(error: DdbpError) -> int:
    if isinstance(error, ConfigError):
        return 2
    if isinstance(error, GateError):
        return 3
    return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("ddbp", description="Bid prices from booking history alone.")
    parser.add_argument("--version", action="version", version=ddbp_spark.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    demo = command("demo", "generate an airline's or a hotel's bookings, and price them")
    demo.add_argument(
        "folder",
        nargs="?",
        default=_Default("out/demo"),
        help="default: out/demo, or out/demo_hotel",
    )
    demo.add_argument("--hotel", action="store_true", help="a hotel's, with cancellations")
    init = command("init", "write a starting config from a source's values")
    init.add_argument("file", help="a file, a folder, a pattern, a URI or a table")
    init.add_argument("--sheet", help="of a workbook")
    init.add_argument("--output", type=Path, default=Path("ddbp.yaml"), help="default: ddbp.yaml")
    sub = {name: command(name, text) for name, text in _WITH_CONFIG.items()}
    for each in sub.values():
        each.add_argument("config", metavar="CONF", help="a YAML config")
    for each in (demo, init, *sub.values()):
        each.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a config key"
        )
    for name in ("run", "observe", "train", "publish"):
        sub[name].add_argument("--accept", action="store_true", help="pass the guards this once")
    sub["run"].add_argument(
        "--dry-run", action="store_true", help="show what would change, and write nothing"
    )
    sub["publish"].add_argument("--version", type=int, help="make this version the champion")
    sub["tune"].add_argument("--trials", type=int, default=20, help="default: 20")
    _add_quote_flags(sub["quote"])
    _add_explain_flags(sub["explain"])
    add_export_flags(sub["export"])
    return parser


def _add_quote_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--leg",
        nargs=3,
        action="append",
        required=True,
        metavar=("RESOURCE", "DATE", "REMAINING"),
        help="repeat for each leg or night; for cargo, REMAINING is WEIGHT,VOLUME",
    )
    command.add_argument(
        "--lead-time", type=int, help="before the earliest leg; default: days from as_of"
    )
    command.add_argument("--quantity", type=int, default=1, help="units; default: 1")
    command.add_argument("--weight", type=float, help="of a shipment")
    command.add_argument("--volume", type=float, help="of a shipment")
    command.add_argument("--fare", type=float, help="for the whole request: say accept or reject")
    command.add_argument(
        "--alpha", type=float, help="mean willingness to pay above --p0: also give the price to ask"
    )
    command.add_argument(
        "--p0", type=float, default=0.0, help="the lowest price to ask; default: 0"
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")


def _add_explain_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("resource", metavar="RESOURCE")
    command.add_argument("date", metavar="DATE", help="such as 2026-03-01")
    command.add_argument("--dimension", choices=["weight", "volume"], help="default: weight")
    command.add_argument("--json", action="store_true", help="print one JSON object")


def _execute(options: argparse.Namespace) -> object:
    """Run the command, and return what to print. Each imports only what it needs."""
    from ddbp_spark.config.loading import load, load_config
    from ddbp_spark.config.study import StudyConfig

    match options.command:
        case "demo":
            is_hotels_default = options.hotel and isinstance(options.folder, _Default)
            folder = "out/demo_hotel" if is_hotels_default else options.folder
            return ddbp_spark.demo(folder, overrides=options.set, hotel=options.hotel)
        case "init":
            return _init(options)
        case "check":
            return f"{ddbp_spark.check(options.config, overrides=options.set)}\nReady to run."
        case "simulate":
            return ddbp_spark.simulate(load(StudyConfig, options.config, options.set))
    config = load_config(options.config, options.set)
    match options.command:
        case "run":
            return ddbp_spark.run(config, accept=options.accept, dry_run=options.dry_run)
        case "observe" | "train":
            return getattr(ddbp_spark, options.command)(config, accept=options.accept)
        case "publish":
            return ddbp_spark.publish(config, version=options.version, accept=options.accept)
        case "tune":
            return ddbp_spark.tune(config, trials=options.trials)
        case "quote":
            return _quote(config.output, config.as_of, options)
        case "explain":
            from ddbp_spark.explanation.command import as_json

            asked = config, options.resource, options.date
            explanation = ddbp_spark.explain(*asked, dimension=options.dimension)
            return as_json(explanation) if options.json else explanation
        case "export":
            return run_export(config, options)
    # The other commands have no flags of their own, and a function of the same name.
    return getattr(ddbp_spark, options.command)(config)


def _init(options: argparse.Namespace) -> str:
    from ddbp_spark.config.loading import apply_overrides
    from ddbp_spark.starter.first_config import write_starter

    # As a map, in which a sheet's name stays text whatever it looks like.
    sheet = {"bookings": {"sheet": options.sheet}} if options.sheet else {}
    given = apply_overrides(sheet, options.set)
    return write_starter(options.file, options.output, given)


def _quote(output: str, as_of: dt.date, options: argparse.Namespace) -> str:
    from ddbp_spark.prices.quote_command import date_warnings, describe, quote_typed_request

    quote = quote_typed_request(
        output,
        as_of,
        options.leg,
        lead_time=options.lead_time,
        quantity=options.quantity,
        weight=options.weight,
        volume=options.volume,
    )
    for warning in date_warnings(quote, as_of, counted_from_as_of=options.lead_time is None):
        print(f"ddbp: warning: {warning}", file=sys.stderr)
    return describe(
        quote, fare=options.fare, alpha=options.alpha, p0=options.p0, as_json=options.json
    )
