"""The report of the benchmark job, with the paper's Figures 3 to 10."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ddbp_spark.report.figures import PageWithFigures
from ddbp_spark.report.page import COLOURS
from ddbp_spark.results import TuneResult

_COLOUR = dict(zip(("paper", "misspecified_dp", "feedback", "monotone"), COLOURS, strict=False))
_RATIO = "test lambda / training lambda"
# Eren et al., sections 4.1.3 and 4.2.2: study, policy, summary column, what they report.
_PUBLISHED = (
    ("baseline", "paper", "mean gap", "-0.46"),
    ("baseline", "paper", "worst", "above -1.25"),
    ("baseline", "paper", "worst load gap", "above -5"),
    ("robustness", "paper", "worst", "above -1"),
    ("robustness", "misspecified_dp", "worst", "very large"),
)


def study_report(
    results: pd.DataFrame, summary: pd.DataFrame, appendix: pd.DataFrame, tuned: TuneResult | None
) -> str:
    page = PageWithFigures("Benchmarks")
    page.heading(
        "Summary",
        "In per cent. Gaps are in revenue: to the optimum, to hindsight for cargo, and for "
        "networks to the best published policy or else the LP bound. The interval is that of "
        "the mean over scenarios. Exact figures come from backward recursion, with no noise.",
    )
    page.table(summary)
    for case, rows in results[results["study"].isin(["baseline", "robustness", "curves"])].groupby(
        "case"
    ):
        page.heading(f"Single leg: {case}")
        _beside_the_paper(page, summary[summary["case"] == case])
        _baseline(page, rows)
        if (rows["study"] == "robustness").any():
            _robustness(page, rows[rows["study"] == "robustness"])
    if len(network := results[results["study"] == "network"]):
        _network(page, network)
    if len(overbooking := results[results["study"] == "overbooking"]):
        _overbooking(page, overbooking)
    page.heading("Appendix B", "Algorithm 1 with a plain average nears EMSR as flights are added.")
    page.table(appendix)
    if tuned:
        page.heading("Hyperparameter search", str(tuned))
    return page.html()


def _beside_the_paper(page: PageWithFigures, summary: pd.DataFrame) -> None:
    ours = summary.set_index(["study", "policy"])
    rows = [
        (study, policy, figure, ours.loc[(study, policy), figure], published)
        for study, policy, figure, published in _PUBLISHED
        if (study, policy) in ours.index
    ]
    if rows:
        page.table(
            pd.DataFrame(rows, columns=["study", "policy", "figure", "ours, %", "the paper's, %"])
        )


def _scatter(axis: Any, x: Any, y: Any, policy: str, degree: int, error: Any = None) -> None:
    """Dots with 95% intervals, and a trend line."""
    colour = _COLOUR.get(policy, COLOURS[-1])
    bars = None if error is None else 1.96 * error
    axis.errorbar(x, y, bars, fmt=".", color=colour, alpha=0.45, elinewidth=0.4, label=policy)
    if len(set(x)) > degree + 1:
        axis.plot(*np.polynomial.Polynomial.fit(x, y, degree).linspace(), color=colour)


def _baseline(page: PageWithFigures, results: pd.DataFrame) -> None:
    rows = results[results["study"] == "baseline"]
    load = "optimal load factor, %"
    with page.figure("Figures 3, 5 and 6", 1, 3) as axes:
        first, second, third = axes[0]
        best = rows[rows["policy"] == "optimal"]
        first.plot(best["lambda_test"], 100 * best["load_factor"], ".", color=COLOURS[-1])
        first.set(title="Figure 3: demand and load factor", xlabel="lambda", ylabel=load)
        for policy, own in rows[rows["policy"].isin(list(_COLOUR))].groupby("policy"):
            x = 100 * own["reference_load_factor"]
            _scatter(second, x, 100 * own["gap"], str(policy), 1, 100 * own["gap_error"])
            _scatter(third, x, 100 * own["load_factor"] - x, str(policy), 2)
            second.legend()
        second.set(title="Figure 5: revenue gap", xlabel=load, ylabel="%, with 95% interval")
        third.set(title="Figure 6: load factor gap", xlabel=load, ylabel="points")

    panels = json.loads(results[results["study"] == "curves"]["detail"].iloc[0])
    with page.figure("Figure 4", 1, 3) as axes:
        for axis, panel in zip(axes[0], panels, strict=True):
            seats = np.arange(1, len(panel["curves"]["optimal"]) + 1)
            padded = np.array(
                [np.pad(run, (0, len(seats) - len(run))) for run in panel["observations"]]
            )
            axis.plot(
                np.tile(seats, len(padded)),
                padded.ravel(),
                ".",
                color=COLOURS[4],
                alpha=0.06,
                markersize=2,
            )
            for policy, curve in panel["curves"].items():
                axis.plot(seats, curve, color=_COLOUR.get(policy, COLOURS[-1]), label=policy)
            title = f"Figure 4: lambda 3.4, lead time {panel['lead_time']}"
            axis.set(title=title, xlabel="remaining capacity", ylabel="bid price")
        axes[0, -1].legend()


def _robustness(page: PageWithFigures, rows: pd.DataFrame) -> None:
    rows = rows.assign(ratio=rows["lambda_test"] / rows["lambda_train"]).set_index("scenario")
    benchmark = rows[rows["policy"] == "misspecified_dp"]
    with page.figure("Figures 7 to 10", 2, 3) as axes:
        counts, revenue, load, revenue_ratio, load_ratio, unused = axes.ravel()
        sizes = benchmark["ratio"].round(1).value_counts()
        counts.bar(sizes.index, sizes, 0.08, color=COLOURS[-1])
        for name in ("misspecified_dp", "paper", "feedback"):
            if (own := rows[rows["policy"] == name]).empty:
                continue
            _scatter(revenue, own["ratio"], 100 * own["gap"], name, 4, 100 * own["gap_error"])
            _scatter(
                load,
                own["ratio"],
                100 * (own["load_factor"] - own["reference_load_factor"]),
                name,
                4,
            )
            if name != "misspecified_dp":
                _scatter(
                    revenue_ratio, own["ratio"], own["revenue"] / benchmark["revenue"], name, 4
                )
                _scatter(
                    load_ratio, own["ratio"], own["load_factor"] / benchmark["load_factor"], name, 4
                )
        counts.set(title="Figure 7: scenarios", xlabel=_RATIO)
        revenue.set(title="Figure 8: revenue gap", xlabel=_RATIO, ylabel="%, with 95% interval")
        load.set(title="Figure 9: load factor gap", xlabel=_RATIO, ylabel="points")
        revenue_ratio.set(title="Figure 10: revenue over the mis-specified DP's", xlabel=_RATIO)
        load_ratio.set(title="Figure 10: load factor over the DP's", xlabel=_RATIO)
        unused.legend(*revenue.get_legend_handles_labels(), loc="center")
        unused.set_axis_off()


def _network(page: PageWithFigures, rows: pd.DataFrame) -> None:
    page.heading(
        "Networks",
        "Revenue in per cent of the reference. The problems, and rev_LR, are from Topaloglu "
        "(Operations Research, 2009).",
    )
    rows = rows.assign(share=100 * (1 + rows["gap"])).rename(columns={"detail": "reference"})
    first = rows[rows["round"] == 0].pivot_table(
        "share", ["case", "reference", "lp_bound"], "policy"
    )
    page.table(first.reset_index(), {"lp_bound": ",.0f"})
    if rows["round"].max() > 0:
        page.text("After each round of retraining on the policy's own sales:")
        again = rows[rows["policy"] == "corrected_displaced"].pivot_table("share", "case", "round")
        page.table(again.reset_index())


def _overbooking(page: PageWithFigures, rows: pd.DataFrame) -> None:
    page.heading(
        "Overbooking",
        "Means over the scenarios. Revenue is net of the cost of denials, and gaps are to the DP "
        "over units held. Denials are in per cent of those who showed.",
    )
    shares = {"exact_gap": "exact gap, %", "load_factor": "load, %", "denied_share": "denied, %"}
    rows = rows.assign(history=rows["detail"], **{new: 100 * rows[n] for n, new in shares.items()})
    groups = rows.groupby(["case", "history", "policy"], as_index=False)
    means = groups[["revenue", *shares.values(), "authorised"]].mean()
    page.table(
        means.sort_values(["case", "exact gap, %"], ascending=[True, False]),
        {"revenue": ",.0f", "authorised": ",.0f"},
    )
