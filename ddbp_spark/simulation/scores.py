"""The rows of the results table, and their summary."""

from typing import Any

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array

COLUMNS = {
    **dict.fromkeys(("task", "study", "case", "policy"), "string"),
    **dict.fromkeys(("scenario", "round"), "int"),
    **dict.fromkeys(("lambda_train", "lambda_test", "revenue", "reference_revenue"), "double"),
    **dict.fromkeys(("gap", "gap_error", "exact_gap", "gap_captured", "lp_bound"), "double"),
    **dict.fromkeys(("load_factor", "reference_load_factor"), "double"),
    "detail": "string",
    "denied_share": "double",
    "authorised": "int",
}


def compare(
    policy: str, revenue: Array, reference: Array, load_factor: float, reference_load: float | None
) -> dict[str, Any]:
    """A policy's row of results, against a reference policy.

    Both revenues are by flight and from the same customers, so the error is their difference's.
    """
    scale = reference.mean() or np.nan
    return {
        "policy": policy,
        "revenue": revenue.mean(),
        "reference_revenue": reference.mean(),
        "gap": revenue.mean() / scale - 1,
        "gap_error": (revenue - reference).std(ddof=1) / np.sqrt(len(revenue)) / scale,
        "load_factor": load_factor,
        "reference_load_factor": reference_load,
    }


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """A row per study, case and policy, in per cent. The network's problems make one case."""
    rows = results[results["policy"].notna() & (results["policy"] != "optimal")]
    rows = rows.assign(
        case=rows["case"].where(rows["study"] != "network", "all"),
        policy=rows["policy"] + rows["round"].map(lambda n: f", round {n:.0f}" if n > 0 else ""),
        load_gap=rows["load_factor"] - rows["reference_load_factor"],
    )
    groups = rows.groupby(["study", "case", "policy"])
    summary = {
        "mean gap": groups["gap"].mean(),
        "95% +-": 1.96 * groups["gap"].sem(),
        "worst": groups["gap"].min(),
        "exact mean": groups["exact_gap"].mean(),
        "exact worst": groups["exact_gap"].min(),
        "gap captured": groups["gap_captured"].mean(),
        "load factor": groups["load_factor"].mean(),
        "denied": groups["denied_share"].mean(),
        "worst load gap": groups["load_gap"].min(),
    }
    return (pd.DataFrame(summary).dropna(axis=1, how="all") * 100).reset_index()
