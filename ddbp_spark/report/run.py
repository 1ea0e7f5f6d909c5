"""The report of one run of the main job. It details the largest resources and sums up the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.matrix import interpolate
from ddbp_spark.report.page import COLOURS, Page
from ddbp_spark.results import RunResult

_LISTED = 10
_HELD_LISTED = 500


@dataclass(frozen=True)
class RunData:
    resources: pd.DataFrame  # by falling revenue: departures, load_factor, sold_out, closed_at
    calendar: pd.DataFrame  # resource, dimension, departure, mean_bid_price
    moves: pd.DataFrame | None  # None on the first run
    matrices: pd.DataFrame  # rows of bid_prices, for one date of each of a few resources
    observations: pd.DataFrame  # a sample, for the same resources


def run_report(
    result: RunResult,
    data: RunData,
    losses: list[dict[str, float]],
    calibration: Array | None = None,
) -> str:
    """`calibration` is that of the chance to show, if the prices allow for cancellations."""
    page = Page("Bid prices")
    page.tiles(
        {
            "resources": f"{len(data.resources):,}",
            "past departures": f"{data.resources['departures'].sum():,}",
            "departures priced": f"{result.published:,}",
            "model version": str(result.model_version),
        }
    )
    _held(page, result.held)
    _curves(page, data)
    _calendar(page, data)
    _moves(page, data.moves)
    _validation(page, result, losses)
    if calibration is not None:
        _survival(page, calibration)
    _quality(page, result)
    _sellouts(page, data.resources)
    return page.html()


def _held(page: Page, held: dict[str, str]) -> None:
    if not held:
        return
    page.heading("Held")
    page.text(
        f"{len(held):,} resources keep their last good history and prices. Mend their feed or "
        "settings, or if the change is real, run once with --accept.",
        note=True,
    )
    page.table(pd.DataFrame(held.items(), columns=["resource", "why"]).head(_HELD_LISTED))


def _positions(row: Any, count: int) -> Array:
    return np.arange(1, count + 1) if row.bucket_edges is None else row.bucket_edges[:count]


def _label(resource: object, dimension: object) -> str:
    return str(resource)[:40] + ("" if dimension == "units" else f" ({dimension})")


def _curves(page: Page, data: RunData) -> None:
    groups = list(data.matrices.groupby(["resource", "dimension"]))
    if not groups:
        return
    page.heading(
        "Curves and heat maps",
        "The resources with the most revenue, on their last priced date. Dots are a sample of past "
        "departures' observations, of any season, and lines are the published bid prices.",
    )
    with page.figure(
        "Bid prices over observations, and by capacity and time", len(groups), 2, 2.6
    ) as axes:
        for (left, right), ((resource, dimension), rows) in zip(axes, groups, strict=True):
            rows = rows.sort_values("lead_time", ascending=False)
            lead_times, values = rows["lead_time"].to_numpy(), np.stack(rows["bid_prices"].tolist())
            units = _positions(rows.iloc[0], values.shape[1])
            past = data.observations
            past = past[(past["resource"] == resource) & (past["dimension"] == dimension)]
            dcps = np.unique(past["lead_time"][past["lead_time"] <= lead_times[0]])[::-1]
            for colour, dcp in zip(
                COLOURS, np.unique(dcps[:: max(-(-len(dcps) // 3), 1)])[::-1], strict=False
            ):
                seen = list(past[past["lead_time"] == dcp].itertuples())
                x = np.concatenate([_positions(row, len(row.prices)) for row in seen])
                y = np.concatenate([row.prices for row in seen])
                step = len(x) // 8000 + 1
                left.plot(x[::step], y[::step], ".", color=colour, alpha=0.12, markersize=2)
                curve = interpolate(values, lead_times, np.array([dcp]))[0]
                left.plot(units, curve, color=colour, linewidth=2, label=f"lead time {dcp}")
            title = f"{_label(resource, dimension)}, {rows['departure'].iloc[0]}"
            left.set(title=title, xlabel="remaining capacity", ylabel="bid price")
            left.set_ylim(0, 1.5 * values.max() or 1)
            if len(dcps):
                left.legend()
            times = np.linspace(0, max(lead_times[0], 1), 120)
            image = right.imshow(
                interpolate(values, lead_times, times).T[
                    np.searchsorted(units, np.linspace(0, units[-1], 200))
                ],
                origin="lower",
                aspect="auto",
                extent=(0, times[-1], 0, units[-1]),
            )
            right.set(xlabel="lead time", ylabel="remaining capacity", xlim=(times[-1], 0))
            right.figure.colorbar(image, label="bid price")


def _calendar(page: Page, data: RunData) -> None:
    if data.calendar.empty:
        return
    table = data.calendar.pivot_table("mean_bid_price", ["resource", "dimension"], "departure")
    dates = pd.date_range(table.columns.min(), table.columns.max())
    table = table.reindex(columns=dates.date)
    page.heading(
        "Calendar",
        "The mean bid price of each departure's capacity, at today's lead time, as a share of "
        f"the resource's highest. Shown for {table.index.get_level_values(0).nunique()} of "
        f"{len(data.resources):,} resources.",
    )
    with page.figure("Bid prices by resource and date", height=1 + 0.22 * len(table)) as axes:
        axis = axes[0, 0]
        shares = table.div(table.max(axis=1).replace(0, 1), axis=0)
        image = axis.imshow(shares, aspect="auto", interpolation="nearest", vmin=0, vmax=1)
        axis.set_yticks(range(len(table)), [_label(*each) for each in table.index])
        ticks = np.unique(np.linspace(0, len(dates) - 1, 8).astype(int))
        axis.set_xticks(ticks, dates[ticks].strftime("%Y-%m-%d"))
        axis.figure.colorbar(image)


def _moves(page: Page, moves: pd.DataFrame | None) -> None:
    page.heading("Largest moves since the last run")
    if moves is None or moves.empty:
        page.text("This is the first publication." if moves is None else "No bid price moved.")
        return
    page.text("Each resource's largest change in a departure's mean bid price, at equal lead time.")
    page.table(moves.drop(columns="size").assign(change=moves["now"] - moves["before"]))


def _validation(page: Page, result: RunResult, losses: list[dict[str, float]]) -> None:
    page.heading("Validation")
    if result.validation_error is None:
        page.text("This run has no validation of its own: it did not train, or had only one date.")
        return
    page.tiles(
        {
            f"error of {result.model_kind}": f"{result.validation_error:.4f}",
            "error of the mean baseline": f"{result.baseline_error:.4f}",
        }
    )
    page.text(
        "The root mean squared error on the latest departures, as a share of the fare level. "
        f"Features: {', '.join(result.features or ['none'])}. The model is {result.gate}."
    )
    if losses:
        with page.figure("Loss by epoch", height=2.4) as axes:
            for name, curve in pd.DataFrame(losses, range(1, len(losses) + 1)).items():
                axes[0, 0].plot(curve, label=str(name).replace("_", " "))
            axes[0, 0].set(xlabel="epoch", ylabel="mean squared error")
            axes[0, 0].legend()


def _survival(page: Page, calibration: Array) -> None:
    page.heading(
        "Cancellations: calibration",
        "The chance to show was learnt again without the latest dates, and is set against what "
        "their bookings did. A booking counts once for each lead time at which it was checked. "
        "Points above the line showed more often than expected, which risks denied service.",
    )
    if not len(calibration):
        page.text("The history has too few dates to hold any out.")
        return
    table = pd.DataFrame(calibration, columns=["units", "expected to show", "showed"])
    with page.figure("The share that showed, against the share expected", height=2.8) as axes:
        axes[0, 0].plot([0, 1], [0, 1], color="grey", linewidth=1)
        sizes = 10 + 200 * table["units"] / table["units"].max()
        axes[0, 0].scatter(table["expected to show"], table["showed"], sizes, color=COLOURS[0])
        axes[0, 0].set(xlabel="expected to show", ylabel="showed")
    page.table(table, {"units": ",.0f", "expected to show": ".1%", "showed": ".1%"})


def _quality(page: Page, result: RunResult) -> None:
    page.heading("Data quality", f"{result.rows or 'This run read no bookings'}.")
    if result.rows and result.rows.reasons:
        page.table(pd.DataFrame(result.rows.reasons.items(), columns=["reason", "rows"]))
    for note in result.notes:
        page.text(note, note=True)


def _sellouts(page: Page, resources: pd.DataFrame) -> None:
    full = resources[resources["sold_out"] > 0].sort_values("sold_out", ascending=False)
    count = (full["sold_out"] * full["departures"]).sum()
    page.heading("Sell-outs", f"{count:,.0f} past departures of {len(full):,} resources sold out.")
    if len(full):
        names = {"closed_at": "mean lead time when full"}
        shown = full.head(_LISTED).drop(columns="revenue").rename(columns=names)
        page.table(shown, {"load_factor": ".0%", "sold_out": ".0%"})
