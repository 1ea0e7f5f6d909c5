"""The `ddbp` command."""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import ddbp_spark
from ddbp_spark.errors import ConfigError, DdbpError, GateError

_WITH_CONFIG = {
    "run": "the main job: observe, train, publish",
    "observe": "read the bookings and build the observations",
    "train": "fit and register a model on the stored observations",
    "publish": "write the bid prices of the champion, or of a named version",
    "rollback": "undo the latest publication: the table and the champion alias",
    "check": "report every problem in the config and the data; write nothing",
    "backtest": "replay held-out bookings under the bid prices",
    "tune": "search the paper's hyperparameters on the stored observations",
    "simulate": "the Monte Carlo benchmark job",
    "quote": "the total bid price of a request, with no JVM",
    "export": "write the bid prices as a long CSV file, with no JVM",
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Returns on success, since even `sys.exit(0)` fails a Databricks wheel task."""
    options = _parser().parse_args(arguments)
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    try:
        print(_execute(options))
    except DdbpError as error:
        if "DATABRICKS_RUNTIME_VERSION" in os.environ:
            raise
        print(f"ddbp: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ConfigError) else 3 if isinstance(error, GateError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("ddbp", description="Bid prices from booking history alone.")
    parser.add_argument("--version", action="version", version=ddbp_spark.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    demo = command("demo", "generate an airline's bookings and run the main job on them")
    demo.add_argument("folder", nargs="?", default="out/demo", help="default: out/demo")
    init = command("init", "write a starting config from a file's header")
    init.add_argument("file", type=Path)
    init.add_argument("--output", type=Path, default=Path("ddbp.yaml"), help="default: ddbp.yaml")
    sub = {name: command(name, text) for name, text in _WITH_CONFIG.items()}
    for each in sub.values():
        each.add_argument("config", metavar="CONF", help="a YAML config")
    for each in (demo, *sub.values()):
        each.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a config key"
        )
    sub["publish"].add_argument("--version", type=int, help="make this version the champion")
    sub["tune"].add_argument("--trials", type=int, default=20, help="default: 20")

    quote = sub["quote"].add_argument
    quote(
        "--leg",
        nargs=3,
        action="append",
        required=True,
        metavar=("RESOURCE", "DATE", "REMAINING"),
        help="repeat for each leg or night; for cargo, REMAINING is WEIGHT,VOLUME",
    )
    quote("--lead-time", type=int, help="before the earliest leg; default: days from as_of")
    quote("--quantity", type=int, default=1, help="units; default: 1")
    quote("--weight", type=float, help="of a shipment")
    quote("--volume", type=float, help="of a shipment")
    quote("--fare", type=float, help="for the whole request: say accept or reject")
    quote("--alpha", type=float, help="mean willingness to pay: give equation 6's price")
    quote("--p0", type=float, default=0.0, help="equation 6's lowest price")
    quote("--json", action="store_true", help="print one JSON object")

    export = sub["export"].add_argument
    export("file", type=Path, help="the CSV file to write")
    export("--resource", action="append", help="only this one; may be repeated")
    export("--start", help="the first departure date")
    export("--end", help="the last departure date")
    return parser


def _execute(options: argparse.Namespace) -> object:
    from ddbp_spark.config.loading import load, load_config
    from ddbp_spark.config.study import StudyConfig

    match options.command:
        case "demo":
            return ddbp_spark.demo(options.folder, overrides=options.set)
        case "init":
            from ddbp_spark.starter.first_config import write_starter

            keys = write_starter(options.file, options.output)
            advice = f"Fill in {', '.join(keys)}, then" if keys else "Review it, then"
            return f"Wrote {options.output}. {advice} run: ddbp check {options.output}"
        case "check":
            return f"{ddbp_spark.check(options.config, overrides=options.set)}\nReady to run."
        case "simulate":
            return ddbp_spark.simulate(load(StudyConfig, options.config, options.set))
    config = load_config(options.config, options.set)
    match options.command:
        case "publish":
            return ddbp_spark.publish(config, version=options.version)
        case "tune":
            return ddbp_spark.tune(config, trials=options.trials)
        case "quote":
            return _quote(config.output, config.as_of, options)
        case "export":
            from ddbp_spark.prices.export import export_csv

            rows = export_csv(
                config.output, options.file, options.resource, options.start, options.end
            )
            return f"Wrote {rows:,} rows to {options.file}."
    return getattr(ddbp_spark, options.command)(config)


def _quote(output: str, today: object, options: argparse.Namespace) -> str:
    from ddbp_spark.prices.lookup import BidPrices, Leg
    from ddbp_spark.prices.reader import as_date

    names, dates = [leg[0] for leg in options.leg], [as_date(leg[1]) for leg in options.leg]
    prices = BidPrices.load(output, resources=names, start=min(dates), end=max(dates))
    per_day, lead_time = 24 if prices.time_unit == "hour" else 1, options.lead_time
    if lead_time is None:
        lead_time = (min(dates) - as_date(today)).days
        if per_day > 1 or lead_time < 0:
            raise ConfigError(
                "Give --lead-time: these prices count hours, or the date is before as_of."
            )
    legs = []
    for (name, _, left), date in zip(options.leg, dates, strict=True):
        try:
            amounts = [float(each) for each in left.split(",")]
        except ValueError:
            amounts = []
        if len(amounts) != 1 + (options.weight is not None and options.volume is not None):
            raise ConfigError(f"--leg {name}: give what remains as a number, or as WEIGHT,VOLUME.")
        volume = None if options.volume is None else amounts[-1]
        legs.append(
            Leg(name, date, lead_time + (date - min(dates)).days * per_day, amounts[0], volume)
        )
    quote = prices.quote(legs, options.quantity, weight=options.weight, volume=options.volume)

    answer: dict[str, object] = {"closed": quote.closed}
    answer["bid_price"] = None if quote.closed else quote.bid_price
    if options.fare is not None:
        answer["accept"] = quote.accepts(options.fare)
    if options.alpha is not None:
        answer["price"] = None if quote.closed else quote.price(options.alpha, options.p0)
    if options.json:
        return json.dumps(answer)
    lines = ["closed" if quote.closed else f"bid price {quote.bid_price:.2f}"]
    lines += ["accept" if answer["accept"] else "reject"] if "accept" in answer else []
    lines += [f"price {answer['price']:.2f}"] if answer.get("price") is not None else []
    return "\n".join(lines)
