"""The last sections of the morning's report: how sound the model and the data are."""

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.report.interactive import InteractivePage
from ddbp_spark.results import RunResult
from ddbp_spark.review.likes import LOOK_BACK_DAYS

_LISTED = 10


def add_validation(
    page: InteractivePage, result: RunResult, losses: list[dict[str, float]]
) -> None:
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
        by_epoch = pd.DataFrame(losses, range(1, len(losses) + 1)).replace(np.inf, np.nan)
        curves = {str(name).replace("_", " "): each.dropna() for name, each in by_epoch.items()}
        traces = [{"name": n, "x": c.index.tolist(), "y": c.tolist()} for n, c in curves.items()]
        page.chart("Loss by epoch", traces, "epoch", "mean squared error")


def add_calibration(page: InteractivePage, calibration: Array) -> None:
    page.heading(
        "Cancellations: calibration",
        "The chance to show was learnt again without the latest dates, and is set against what "
        "their bookings did. A booking counts once for each lead time at which it was checked. "
        "Points above the line showed more often than expected, which risks denied service.",
    )
    if not len(calibration):
        page.text("The history has too few dates to hold any out.")
        return
    units, expected, showed = calibration.T
    points = {"x": expected.tolist(), "y": showed.tolist(), "mode": "markers", "name": "bookings"}
    points |= {"marker": {"size": (6 + 18 * np.sqrt(units / units.max())).tolist()}}
    equal = {"x": [0, 1], "y": [0, 1], "mode": "lines", "name": "as expected"}
    description = "The share that showed, against the share expected"
    page.chart(description, [points, equal], "expected to show", "showed")
    table = pd.DataFrame(calibration, columns=["units", "expected to show", "showed"])
    page.table(table, {"units": ",.0f", "expected to show": ".1%", "showed": ".1%"})


def add_quality(page: InteractivePage, result: RunResult) -> None:
    page.heading("Data quality", f"{result.rows or 'This run read no bookings'}.")
    if result.rows and result.rows.reasons:
        page.table(pd.DataFrame(result.rows.reasons.items(), columns=["reason", "rows"]))


def add_sellouts(page: InteractivePage, series: pd.DataFrame) -> None:
    full = series[series["sold_out"] > 0]
    page.heading(
        "Past sell-outs",
        f"In the last {LOOK_BACK_DAYS // 7} weeks, {full['sold_out'].sum():,} departures of "
        f"{len(full):,} resources sold out.",
    )
    if len(full):
        columns = {
            "resource": full["resource"],
            "departures": full["past"],
            "sold out": full["sold_out"] / full["past"],
            "mean lead time when full": full["full_at"],
        }
        table = pd.DataFrame(columns).nlargest(_LISTED, "sold out")
        page.table(table, {"sold out": ".0%", "mean lead time when full": ",.1f"})
