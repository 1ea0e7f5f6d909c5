"""What the commands return. `str()` of each is the summary that the command line prints."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ddbp_spark.explained import Change as Change
from ddbp_spark.explained import Explanation as Explanation
from ddbp_spark.explained import Step as Step
from ddbp_spark.explained import Support as Support
from ddbp_spark.understood import Sales as Sales
from ddbp_spark.understood import Understood as Understood

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 5
RECORDED_DEMAND_ONLY = (
    "A replay sees only the demand that was recorded. Customers who were turned away, or who "
    "would have paid another price, are not in it."
)


@dataclass(frozen=True)
class RowCounts:
    """What became of the input's rows. Each is counted once: read = used + filtered + rejected.

    Attributes:
        used: Rows that went into the history.
        filtered: Rows left out by `bookings.where` or `resources`, or because they are on sale,
            netted refunds or replaced by a later file.
        on_sale: The part of `filtered` that departs on `as_of` or later.
        reasons: How many rows were rejected for each reason, the commonest first.

    Examples:
        >>> rows = ddbp_spark.check("conf/demo.yaml").rows
        >>> print(rows.rejected / rows.read, rows.reasons)
    """

    used: int
    filtered: int
    on_sale: int
    reasons: dict[str, int]

    @property
    def rejected(self) -> int:
        """Rows that could not be used, for any of the `reasons`."""
        return sum(self.reasons.values())

    @property
    def read(self) -> int:
        """All rows of the input."""
        return self.used + self.filtered + self.rejected

    def __str__(self) -> str:
        on_sale = f" ({self.on_sale:,} of the filtered are still on sale)" if self.on_sale else ""
        return (
            f"{self.read:,} rows read = {self.used:,} used + {self.filtered:,} filtered "
            f"+ {self.rejected:,} rejected{on_sale}"
        )


@dataclass
class RunResult:
    """The outcome of the main job, or of one stage. What a stage did not do stays None.

    Attributes:
        rows: What became of the input's rows.
        resources: How many resources have a history.
        departures: How many past departures the history holds.
        rebuilt: How many departures' observations were built in this run, and not kept.
        sold_out: How many past departures sold all their capacity.
        dcps: The data collection points: the lead times that are observed, longest first.
        model_kind: "monotone", "paper" or "mean".
        features: The features that a `monotone` model uses. Empty for the other kinds.
        validation_error: The root mean square error on the latest dates, as a share of the fare
            level. None if the history is too short to keep any back.
        baseline_error: The same for the `mean` baseline.
        model_name: The registered model's name.
        model_version: The version that was trained, kept, published or restored.
        run_id: The MLflow run that trained that version.
        tracking_uri: MLflow's store, with any credentials hidden.
        gate: Why that version is the champion, after a training or a rollback.
        published: How many future departures were priced.
        tables: The location of each table that was written, by its name.
        report: The HTML report's path, or its `runs:/` URI if `output` is not a local folder.
        notes: Warnings and advice about the data and the settings.
        held: The resources that a guard held at their last good state, and why. A command that
            holds any raises `GateError`, whose `result` this is.
        moves: For each resource with live prices, the relative change in their level: 0.02 is a
            rise of 2%. It is before overrides, on the departures that were priced both times.
        dry_run: Whether the figures are of what would change, and nothing was written.
        understood: From `check` only: the dates, units and revenue that it read.
        kept: The champion's version, if `model.retrain_every_days` spared the run a training.
        training_due: The first `as_of` at which a run must train, if that setting is above 1.

    Examples:
        >>> result = ddbp_spark.run("conf/demo.yaml")
        >>> print(result.model_version, result.tables["bid_prices"], *result.notes)
    """

    rows: RowCounts | None = None
    resources: int | None = None
    departures: int | None = None
    rebuilt: int | None = None
    sold_out: int | None = None
    dcps: list[int] | None = None
    model_kind: str | None = None
    features: list[str] | None = None
    validation_error: float | None = None
    baseline_error: float | None = None
    model_name: str | None = None
    model_version: str | None = None
    run_id: str | None = None
    tracking_uri: str | None = None
    gate: str | None = None
    published: int | None = None
    tables: dict[str, str] = field(default_factory=dict)
    report: str | None = None
    notes: list[str] = field(default_factory=list)
    held: dict[str, str] = field(default_factory=dict)
    moves: dict[str, float] = field(default_factory=dict)
    dry_run: bool = False
    understood: Understood | None = None
    kept: str | None = None
    training_due: dt.date | None = None

    def __str__(self) -> str:
        lines: list[tuple[str, object]] = []
        if self.dry_run:
            lines.append(("Dry run", "nothing was written"))
        lines += [("Held", f"{name}: {why}") for name, why in [*self.held.items()][:_MOST_SHOWN]]
        if len(self.held) > _MOST_SHOWN:
            lines.append(("Held", f"and {len(self.held) - _MOST_SHOWN:,} more resources"))
        if self.rows:
            lines.append(("Read", self.rows))
            lines += [("", f"{n:,} rejected: {why}") for why, n in self.rows.reasons.items()]
        if self.departures is not None:
            built = "" if self.rebuilt is None else f", {self.rebuilt:,} built in this run"
            history = f"{self.departures:,} departures of {self.resources:,} resources{built}"
            lines.append(("History", history))
        if self.model_kind:
            features = f" with {', '.join(self.features)}" if self.features else ""
            fitted = f"{self.model_kind}{features}, on {len(self.dcps or [])} DCPs"
            kept = f"version {self.kept}, with no training: {fitted}"
            lines.append(("Kept", kept) if self.kept else ("Fitted", fitted))
        if self.validation_error is not None:
            errors = f"{self.validation_error:.4f}, against {self.baseline_error:.4f}"
            lines.append(("", f"validation error {errors} for the mean baseline"))
        if self.model_version:
            model = f"{self.model_name} version {self.model_version} in {self.tracking_uri}"
            lines.append(("Model", model))
        lines.append(("", self.gate))
        if self.training_due:
            lines.append(("", f"training is next due on {self.training_due}"))
        if self.published is not None:
            lines.append(("Priced", f"{self.published:,} future departures"))
        if self.moves:
            largest = sorted(self.moves.items(), key=lambda move: -abs(move[1]))[:_MOST_SHOWN]
            lines.append(("Moves", ", ".join(f"{name} {move:+.1%}" for name, move in largest)))
        lines += [("Wrote", location) for location in self.tables.values()]
        lines.append(("Report", self.report))
        lines += [("Note", note) for note in self.notes]
        return _labelled(lines) + (f"\n\n{self.understood}" if self.understood else "")


@dataclass
class BacktestResult:
    """What each policy earned on the replayed bookings.

    Attributes:
        scores: A row per `resource` (None for the total) and `policy`, with `revenue`,
            `load_factor`, `gap_captured`, `cutoff` and `capacity_scale`. `gap_captured` is the
            share of the gap from first come to hindsight, and NaN where there is no gap.
            With `cancellations` or `overbooking` there are also `denied`, the units that showed
            beyond capacity, and their `denied_share` of all that showed. `revenue` is then net
            of their cost. `gain` is the revenue over that of first come, as a share of it, and
            `gain_low` to `gain_high` is its 95% interval: NaN with under eight weeks of sales.
        rows: What became of the input's rows. Those from the cut-off on count as on sale.
        table: The location of the `backtest` table, which holds `scores`.
        notes: Warnings and advice about the data and the settings.
        report: The HTML report's path, or its `runs:/` URI if `output` is not a local folder.

    Examples:
        >>> config = ddbp_spark.load_config("conf/demo.yaml", ["backtest.cutoff=2025-11-01"])
        >>> scores = ddbp_spark.backtest(config).scores
        >>> print(scores[scores["policy"] == "bid_prices"])
    """

    scores: "pd.DataFrame"
    rows: RowCounts
    table: str
    notes: list[str]
    report: str | None = None

    def __str__(self) -> str:
        is_total = self.scores["resource"].isna()
        each_is_worth_a_line = 2 <= self.scores["resource"].nunique() <= 5
        has_denials = "denied" in self.scores
        lines = [f"{'':<20} {'policy':<17}{'revenue':>16}{'load factor':>13}{'gap captured':>14}"]
        has_gains = "gain" in self.scores
        if has_gains:
            lines[0] += f"{'gain':>9}{'95% interval':>20}"
        if has_denials:
            lines[0] += f"{'denied':>10}{'denied share':>14}"
        for row in self.scores[is_total | each_is_worth_a_line].to_dict("records"):
            gap = "-" if math.isnan(row["gap_captured"]) else f"{row['gap_captured']:.1%}"
            lines.append(
                f"{row['resource'] or 'all':<20} {row['policy']:<17}{row['revenue']:>16,.0f}"
                f"{row['load_factor']:>13.1%}{gap:>14}"
            )
            if has_gains:
                gain, low, high = (row[name] for name in ("gain", "gain_low", "gain_high"))
                lines[-1] += f"{'-' if math.isnan(gain) else f'{gain:+.1%}':>9}"
                lines[-1] += f"{'-' if math.isnan(low) else f'{low:+.1%} to {high:+.1%}':>20}"
            if has_denials:
                lines[-1] += f"{row['denied']:>10,.0f}{row['denied_share']:>14.2%}"
        ending = [("Wrote", self.table), ("Report", self.report), ("Note", RECORDED_DEMAND_ONLY)]
        ending += [("Note", note) for note in self.notes]
        return "\n".join([*lines, _labelled(ending)])


@dataclass
class StudyResult:
    """The scores of a Monte Carlo study.

    Attributes:
        results: A row per scenario and policy, with the columns of `docs/benchmarks.md`.
        summary: A row per study, case and policy, in per cent.
        resumed: How many tasks an earlier run had finished already.
        table: The location of the `results` table, which also keeps rows of other settings.
        run_id: The study's MLflow run.
        report: The HTML report's path, or its `runs:/` URI if `output` is not a local folder.

    Examples:
        >>> summary = ddbp_spark.simulate("conf/paper_quick.yaml").summary
        >>> print(summary[["study", "policy", "mean gap"]])
    """

    results: "pd.DataFrame"
    summary: "pd.DataFrame"
    resumed: int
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
    """The best trial of a search for hyperparameters.

    Attributes:
        best: Its settings, as keys of the config's `model` section.
        validation_error: Its root mean square error on the latest dates, as a share of the fare
            level.
        baseline_error: The same for the `mean` baseline.
        run_id: The search's MLflow run, in which each trial's is nested.

    Examples:
        >>> tuned = ddbp_spark.tune("conf/demo.yaml", trials=5)
        >>> print(tuned.best["layers"], tuned.validation_error)
    """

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
