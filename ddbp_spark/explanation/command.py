"""Gathers one departure's explanation."""

import dataclasses
import datetime as dt
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import ConfigError, DataError, DdbpError
from ddbp_spark.explained import Change, Explanation, Step
from ddbp_spark.explanation.steps import OTHER, price_steps
from ddbp_spark.explanation.stored import Stored
from ddbp_spark.explanation.support import find_support
from ddbp_spark.prices.publications import MOST_COMMITS, stacks_of
from ddbp_spark.registry.models import Registry
from ddbp_spark.review.curves import COLUMNS, Curves
from ddbp_spark.review.moves import causes_in_words, with_moves

Note = Callable[[str], None]


def explain(
    stored: Stored, config: Config, resource: str, date: dt.date, dimension: str | None
) -> Explanation:
    notes: list[str] = []
    rows = _rows(stored, resource, date)
    if not len(rows):
        raise DataError(
            f"{resource} on {date} has no bid prices. Check the name and the date, or publish "
            "further ahead."
        )
    if not _has_state(rows):
        raise DataError(
            f"The prices of {resource} were published without the bookings on hand, so it has no "
            "price of tonight. Use `ddbp run` with this release, or ask `ddbp quote`."
        )
    rows = _of_dimension(rows, dimension, notes.append)
    curves = Curves(rows)
    (state,) = curves.departures.itertuples()
    as_of = rows["as_of"][0].as_py()
    if as_of != config.as_of:
        notes.append(f"The price and the units held are as of {as_of}, and not {config.as_of}.")
    if "held_on" in rows.column_names and (counted := rows["held_on"][0].as_py() or as_of) != as_of:
        notes.append(f"The units held were counted on {counted}, and only priced as of {as_of}.")
    steps = _steps(stored, config, rows, state, notes.append)
    support, likes = find_support(stored, state, config)
    return Explanation(
        resource=resource,
        departure=date,
        dimension=str(state.dimension),
        as_of=as_of,
        lead_time=int(state.lead_time),
        capacity=float(state.capacity),
        held=float(state.held),
        bid_price=float(state.bid_price),
        closed=math.isinf(state.bid_price),
        model_version=str(state.model_version),
        steps=steps,
        support=support,
        likes=likes,
        change=_change(stored, curves, resource, date, notes.append),
        notes=notes,
    )


def as_json(explanation: Explanation) -> str:
    """JSON has no infinity, so a closed departure's price is null, as is any unknown amount."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): plain(each) for key, each in value.items()}
        if isinstance(value, list):
            return [plain(each) for each in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(dataclasses.asdict(explanation)), default=str)


def _rows(stored: Stored, resource: str, date: dt.date, version: int | None = None) -> pa.Table:
    columns = [*COLUMNS, "run_id", "shows_variance", "held_on"]
    return stored.rows("bid_prices", columns, [resource], f"departure = DATE '{date}'", version)


def _has_state(rows: pa.Table) -> bool:
    """Rows of the first release have none."""
    return set(COLUMNS) <= set(rows.column_names) and rows["held"].null_count < len(rows)


def _of_dimension(rows: pa.Table, dimension: str | None, note: Note) -> pa.Table:
    """By default, weight comes before volume."""
    found = sorted(pc.unique(rows["dimension"]).to_pylist(), reverse=True)
    if dimension is None and len(found) > 1:
        note("A shipment pays for its volume too. Add --dimension volume to explain that price.")
    if dimension is not None and dimension not in found:
        raise ConfigError(f"These prices are for {' and '.join(found)}, and not for {dimension}.")
    return rows.filter(pc.field("dimension") == (dimension or found[0]))


def _steps(stored: Stored, config: Config, rows: pa.Table, state: Any, note: Note) -> list[Step]:
    try:
        registry = Registry(config, True, stored.is_local, needs_champion=False)
        model = registry.version(state.model_version, rows["run_id"][0].as_py()).estimator
    except ConfigError as error:
        note(f"The steps cannot be worked out without the model. {error}")
        return [Step(OTHER, state.bid_price, state.bid_price, "the table's price")]
    steps = price_steps(model, state, rows["shows_variance"][0].as_py())
    if steps[-1].name == OTHER:
        note("The model does not give the table's price. Check whether the table was edited.")
    return steps


def _change(stored: Stored, now: Curves, resource: str, date: dt.date, note: Note) -> Change | None:
    standing = stacks_of(stored.commits(MOST_COMMITS), [resource])[resource]
    if len(standing) < 2:
        return None
    try:
        rows = _rows(stored, resource, date, standing[-2].version)
    except DdbpError as error:
        note(f"The publication before cannot be read, as after a vacuum. {error}")
        return None
    if not _has_state(rows):
        return None
    (row,) = with_moves(now, Curves(rows)).itertuples()
    if np.isnan(row.earlier_held):  # it had other dimensions
        return None
    steps, price = [], float(row.earlier_bid_price)
    for name, words in causes_in_words(row).items():
        change = float(getattr(row, name))
        price += change
        steps.append(Step(name, change, price, words))
    if steps:
        steps[-1] = dataclasses.replace(steps[-1], price=float(row.bid_price))
    return Change(
        as_of=rows["as_of"][0].as_py(),
        model_version=str(row.earlier_model_version),
        held=float(row.earlier_held),
        bid_price=float(row.earlier_bid_price),
        steps=steps,
    )
