"""A user's program, written against the first release. It reads prices in every way but Spark."""

import csv
import io
import json
from contextlib import redirect_stdout

import mlflow
import pandas as pd

from ddbp_spark import BidPrices, DdbpError, Leg, cli, load_config


def main(businesses):
    return {name: ask(**business) for name, business in businesses.items()}


def ask(config, legs, amounts, requests):
    """`legs` and `amounts` are one request. `requests` has a row for each single look-up."""
    output = load_config(config).output
    requests = pd.DataFrame(requests).astype({"departure": "datetime64[ns]"})
    return {
        "library": from_library(output, [Leg(*leg) for leg in legs], amounts, requests),
        "commands": from_commands(config, [Leg(*leg) for leg in legs], amounts),
        "model": from_model(output, requests),
    }


def from_library(output, legs, amounts, requests):
    prices, first = BidPrices.load(output), legs[0]
    some = BidPrices.load(
        output, resources=[first.resource], start=first.departure, end=first.departure
    )

    def quoted(source, *legs):
        try:
            quote = source.quote(legs, **amounts)
        except DdbpError as error:
            return {"raises": dict.fromkeys((base.__name__ for base in type(error).__mro__), True)}
        return {
            "bid_price": quote.bid_price,
            "quantity": quote.quantity,
            "closed": quote.closed,
            "accepts": [quote.accepts(fare) for fare in (1, 100_000)],
            "price": quote.price(alpha=100, p0=20),
        }

    answers = {
        "attributes": {name: value for name, value in vars(prices).items() if name[0] != "_"},
        "whole request": quoted(prices, *legs),
        "one leg": quoted(some, first),
        "not loaded": quoted(some, legs[1]),
        "full": quoted(prices, first._replace(remaining_capacity=0)),
        "over capacity": quoted(prices, first._replace(remaining_capacity=1e6)),
        "unknown": quoted(prices, first._replace(resource="nowhere")),
    }
    if "quantity" in amounts:
        columns = ("resource", "departure", "lead_time", "remaining_capacity")
        answers["lookup"] = prices.lookup(*(requests[name] for name in columns)).tolist()
    return answers


def from_commands(config, legs, amounts):
    first = legs[0]
    quote = ["quote", config, "--json", "--lead-time", first.lead_time]
    for name, amount in amounts.items():
        quote += [f"--{name}", amount]
    for leg in legs:
        left = [each for each in (leg.remaining_capacity, leg.remaining_volume) if each is not None]
        quote += ["--leg", leg.resource, leg.departure, ",".join(map(str, left))]
    quoted = succeed(*quote, "--fare", 300, "--alpha", 100, "--p0", 20)

    dates = ["--start", first.departure, "--end", first.departure]
    succeed("export", config, "prices.csv", "--resource", first.resource, *dates)
    with open("prices.csv", encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file)
        rows = [row | {"bid_price": float(row["bid_price"])} for row in reader]
    rows.sort(key=lambda row: (row["dimension"], row["lead_time"], row["remaining_capacity"]))

    mistakes = {
        "unknown resource": [*quote, "--leg", "nowhere", *quote[-2:]],
        "unknown flag": [*quote, "--nonsense"],
        "unknown key": [*quote, "--set", "nonsense=1"],
        "no config": ["run", "absent.yaml"],
        "no folder": ["export", config, "absent/prices.csv"],
    }
    return {
        "quote": json.loads(quoted),
        "export": rows,
        "export columns": {name: place for place, name in enumerate(reader.fieldnames)},
        "exit codes": {name: ddbp(*arguments)[0] for name, arguments in mistakes.items()},
    }


def from_model(output, requests):
    store = f"sqlite:///{output}/mlflow.db"
    mlflow.set_tracking_uri(store)
    mlflow.set_registry_uri(store)
    model = mlflow.pyfunc.load_model("models:/bid_prices@champion")
    return model.predict(requests).to_dict("list")


def ddbp(*arguments):
    """A command's exit code, and what it printed."""
    with redirect_stdout(io.StringIO()) as printed:
        try:
            cli.main([str(each) for each in arguments])
        except SystemExit as stop:
            return stop.code, printed.getvalue()
    return 0, printed.getvalue()


def succeed(*arguments):
    code, printed = ddbp(*arguments)
    assert code == 0, f"{arguments} ended with exit code {code}"
    return printed
