"""What the commands return. `str()` of each is the summary that the command line prints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

RECORDED_DEMAND_ONLY = (
    "A replay sees only the demand that was recorded. Customers who were turned away, or who "
    "would have paid another price, are not in it."
)


@dataclass(frozen=True)
class RowCounts:
    """Every input row is counted once: read = used + filtered + rejected."""

    used: int
    filtered: int  # by `where` or `resources`, or because the departure is still on sale
    on_sale: int  # the part of `filtered` that departs from `as_of` on
    reasons: dict[str, int]

    @property
    def rejected(self) -> int:
        return sum(self.reasons.values())

    @property
    def read(self) -> int:
        return self.used + self.filtered + self.rejected

    def __str__(self) -> str:
        on_sale = f" ({self.on_sale:,} of the filtered are still on sale)" if self.on_sale else ""
        return (
            f"{self.read:,} rows read = {self.used:,} used + {self.filtered:,} filtered "
            f"+ {self.rejected:,} rejected{on_sale}"
        )


@dataclass
class RunResult:
    """The outcome of the main job, or of one stage. What a stage did not do stays None."""

    rows: RowCounts | None = None
    resources: int | None = None
    departures: int | None = None  # in the history
    rebuilt: int | None = None  # departures whose observations were built in this run
    sold_out: int | None = None
    dcps: list[int] | None = None
    model_kind: str | None = None
    features: list[str] | None = None
    validation_error: float | None = None  # root mean square, as a share of the fare level
    baseline_error: float | None = None  # the same for the `mean` baseline
    model_name: str | None = None
    model_version: str | None = None
    run_id: str | None = None
    tracking_uri: str | None = None
    gate: str | None = None
    published: int | None = None  # future departures priced
    tables: dict[str, str] = field(default_factory=dict)
    report: str | None = None
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines: list[tuple[str, object]] = []
        if self.rows:
            lines.append(("Read", self.rows))
            lines += [("", f"{n:,} rejected: {why}") for why, n in self.rows.reasons.items()]
        if self.departures is not None:
            built = "" if self.rebuilt is None else f", {self.rebuilt:,} built in this run"
            history = f"{self.departures:,} departures of {self.resources:,} resources{built}"
            lines.append(("History", history))
        if self.model_kind:
            features = f" with {', '.join(self.features)}" if self.features else ""
            lines.append(("Fitted", f"{self.model_kind}{features}, on {len(self.dcps or [])} DCPs"))
        if self.validation_error is not None:
            errors = f"{self.validation_error:.4f}, against {self.baseline_error:.4f}"
            lines.append(("", f"validation error {errors} for the mean baseline"))
        if self.model_version:
            model = f"{self.model_name} version {self.model_version} in {self.tracking_uri}"
            lines += [("Model", model), ("", self.gate)]
        if self.published is not None:
            lines.append(("Priced", f"{self.published:,} future departures"))
        lines += [("Wrote", location) for location in self.tables.values()]
        lines.append(("Report", self.report))
        lines += [("Note", note) for note in self.notes]
        return _labelled(lines)


@dataclass
class BacktestResult:
    """`scores` has resource (None for the total), policy, revenue, load_factor, gap_captured."""

    scores: "pd.DataFrame"
    rows: RowCounts
    table: str
    notes: list[str]
    report: str | None = None

    def __str__(self) -> str:
        few = self.scores["resource"].nunique() in range(2, 6)
        lines = [f"{'':<20} {'policy':<17}{'revenue':>16}{'load factor':>13}{'gap captured':>14}"]
        for row in self.scores[self.scores["resource"].isna() | few].to_dict("records"):
            gap = "-" if math.isnan(row["gap_captured"]) else f"{row['gap_captured']:.1%}"
            lines.append(
                f"{row['resource'] or 'all':<20} {row['policy']:<17}{row['revenue']:>16,.0f}"
                f"{row['load_factor']:>13.1%}{gap:>14}"
            )
        ending = [("Wrote", self.table), ("Report", self.report), ("Note", RECORDED_DEMAND_ONLY)]
        return "\n".join([*lines, _labelled([*ending, *(("Note", each) for each in self.notes)])])


@dataclass
class StudyResult:
    """`results` has a row per scenario and policy, and `summary` one per study, case and policy."""

    results: "pd.DataFrame"
    summary: "pd.DataFrame"
    resumed: int  # tasks that an earlier run had finished
    table: str
    run_id: str
    report: str | None = None

    def __str__(self) -> str:
        summary = self.summary.to_string(index=False, float_format="{:.2f}".format, na_rep="-")
        resumed = f"{self.resumed} tasks were already done" if self.resumed else None
        ending = [("Resumed", resumed), ("Wrote", self.table), ("Report", self.report)]
        return f"{summary}\n{_labelled(ending)}"


@dataclass
class TuneResult:
    """`best` holds keys of the config's `model` section."""

    best: dict[str, object]
    validation_error: float
    baseline_error: float
    run_id: str

    def __str__(self) -> str:
        return (
            f"The best validation error is {self.validation_error:.4f}, against "
            f"{self.baseline_error:.4f} for the mean baseline, with:\nmodel:\n"
        ) + "\n".join(f"  {key}: {value}" for key, value in self.best.items())


def _labelled(lines: Sequence[tuple[str, object]]) -> str:
    return "\n".join(f"{label:<8} {text}" for label, text in lines if text is not None)
