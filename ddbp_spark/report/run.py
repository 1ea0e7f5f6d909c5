"""The morning's report, of one publication. `docs/report.md` describes what it shows."""

from dataclasses import dataclass
from html import escape

import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import a_few, redact
from ddbp_spark.prices.formats import CURVE_DAYS
from ddbp_spark.report import checks, scorecard
from ddbp_spark.report.interactive import InteractivePage, as_text
from ddbp_spark.report.page import asset
from ddbp_spark.results import RunResult
from ddbp_spark.review.attention import AHEAD, BEHIND, HELD, KINDS, MOVE, SELL_OUT, Item
from ddbp_spark.review.scorecard import Scorecard

_MOST_OF_A_KIND = {HELD: 500, SELL_OUT: 50, AHEAD: 50, BEHIND: 50, MOVE: 50}
_LABELS = {
    HELD: "Held",
    SELL_OUT: "Likely sell-out",
    AHEAD: "Far ahead",
    BEHIND: "Far behind",
    MOVE: "Large move",
}
_LEGEND = (
    "A departure's likes are its resource's past departures on the same weekday, nearest in time "
    "of year. At stake are the units in question times their fare, or times the move in price."
)


@dataclass(frozen=True)
class Morning:
    today: int
    series: pd.DataFrame  # rows of `series.SCHEMA`
    scorecard: Scorecard | None
    losses: list[dict[str, float]]  # of tonight's training, if there was one
    calibration: Array | None  # of the chance to show, if the prices allow for cancellations


def run_report(result: RunResult, morning: Morning) -> str:
    series = morning.series.sort_values(
        ["revenue", "resource", "dimension"], ascending=[False, True, False], ignore_index=True
    )
    today = pd.Timestamp(morning.today, unit="D")
    page = InteractivePage(f"Bid prices on {today.day} {today.month_name()} {today.year}")
    page.text(
        f"{result.published:,} departures priced, of {series['resource'].nunique():,} resources, "
        f"by model version {result.model_version}."
    )
    _attention(page, result, series)
    page.heading("Find a departure")
    page.markup(asset("finder.html"))
    _left_out(page, series)
    scorecard.add(page, morning.scorecard, morning.today)
    checks.add_validation(page, result, morning.losses)
    if morning.calibration is not None:
        checks.add_calibration(page, morning.calibration)
    checks.add_quality(page, result)
    checks.add_sellouts(page, series)

    scores = scorecard.by_series(morning.scorecard)
    listed = [
        {
            "name": _name(row.resource, row.dimension),
            "held": redact(result.held.get(str(row.resource), "")),
            "score": scores.get((row.resource, row.dimension)),
            "sheet": as_text(row.sheet),
        }
        for row in series.itertuples()
    ]
    kinds = [{"kind": kind, "label": _LABELS[kind]} for kind in KINDS]
    return page.html_with({"series": listed, "kinds": kinds, "curveDays": CURVE_DAYS})


def _name(resource: object, dimension: object) -> str:
    return str(resource) + ("" if dimension == "units" else f" ({dimension})")


def _attention(page: InteractivePage, result: RunResult, series: pd.DataFrame) -> None:
    page.heading("Needs attention")
    if result.held:
        page.text(
            f"{len(result.held):,} resources keep their last good history and prices. Mend their "
            "feed or settings, or if the change is real, run once with --accept.",
            note=True,
        )
    items = _ranked_items(result.held, series)
    if len(items):
        page.markup('<div id="kinds" class="choices"></div><ol id="attention">')
        for item in items.itertuples():
            page.markup(_as_line(item))
        page.markup('</ol><button id="more" hidden></button>')
        page.markup(f'<p class="aside">{_LEGEND}</p>')
    else:
        page.text("No resource is held, and no departure stands out.")
    booked = series.groupby("resource")["held"].sum()
    notes = list(result.notes)
    if unbooked := sorted(booked.index[booked == 0]):
        notes.append(
            f"{a_few(unbooked)}: no booking is on hand for any date, so the pace is not judged. "
            "If there are some, put the departures on sale in the export."
        )
    for note in notes:
        page.text(note, note=True)


def _ranked_items(held: dict[str, str], series: pd.DataFrame) -> pd.DataFrame:
    """Items by falling stake, each with a `name`, and its series' `place` if it has a sheet."""
    rows = [
        (place, _name(row.resource, row.dimension), *Item(**item))
        for place, row in enumerate(series.itertuples())
        if row.resource not in held  # its state is of an earlier night
        for item in row.items
    ]
    to_come = series.groupby("resource")["revenue_to_come"].sum()
    first_place = series.reset_index().groupby("resource")["index"].min()
    rows += [
        (first_place.get(name), name, *Item(HELD, None, to_come.get(name, 0.0), redact(why)))
        for name, why in held.items()
    ]
    items = pd.DataFrame(rows, columns=["place", "name", *Item._fields])
    items = items.sort_values("stake", ascending=False, kind="stable")
    return items[items.groupby("kind").cumcount() < items["kind"].map(_MOST_OF_A_KIND)]


def _as_line(item: "pd.Series") -> str:
    where, link = escape(item.name), ""
    if pd.notna(item.day):
        date = pd.Timestamp(int(item.day), unit="D")
        where += f" <time>{date:%a %Y-%m-%d}</time>"
        link = f' data-day="{item.day:.0f}"'
    link += " disabled" if pd.isna(item.place) else f' data-series="{item.place:.0f}"'
    return (
        f'<li data-kind="{item.kind}"><span class="kind {item.kind}">{_LABELS[item.kind]}</span>'
        f'<button class="where"{link}>{where}</button>'
        f'<span class="why">{escape(item.text)}</span>'
        f'<span class="stake"><b>{item.stake:,.0f}</b> at stake</span></li>'
    )


def _left_out(page: InteractivePage, series: pd.DataFrame) -> None:
    everything, listed, charted = (series[n].sum() for n in ("departures", "listed", "charted"))
    if charted < everything:
        calendars = f", and the nearest {listed:,} are in the calendars" * int(listed < everything)
        page.text(
            f"To keep this file small, only each resource's nearest dates have charts: {charted:,} "
            f"of {everything:,} departures{calendars}. `ddbp explain` covers every one."
        )
