"""Judges tonight's prices against earlier ones for the same departures.

A departure's level is the sum of its bid prices at tonight's lead time: without feedback, the
revenue that it still expects. It is taken after feedback, and before any override, which is the
analyst's word.
"""

from collections.abc import Mapping

import pandas as pd

from ddbp_spark.guards.findings import Finding

# How a resource's prices are judged.
STEADY = "steady"  # against the live prices, or else those that the live model would give
YOUNG = "young"  # likewise, but it is still finding its level
NEW_METHOD = "new method"  # likewise, but the model was learnt in another way
NEW_FEEDBACK = "new feedback"  # against prices without feedback, as it never had any with
# A mistyped unit moves prices by more than these factors, and real change by less.
_LOOSE_FACTORS = {YOUNG: 10.0, NEW_METHOD: 10.0}
_NEW_METHOD_TOTAL_FACTOR = 4.0
# Feedback raises the level, the more so the larger its `shock`, as it prices the last units for
# a high demand. An alpha that is a hundred times too small lowers it.
_NEW_FEEDBACK_RISE, _NEW_FEEDBACK_FALL = 20.0, 3.0
# Settings that move prices on purpose. An alpha is not among them: any that is near the truth
# gives about the same level.
_METHOD = (
    *("proration", "sellout_correction", "dcps", "covariates"),
    *("holidays", "availability", "predecessors"),
    *("model.kind", "model.trend", "model.half_life_days", "feedback.shock"),
)
# Less than this share of a fare per departure is no move, however small the prices were.
_NEGLIGIBLE_FARES = 0.1
_ROUTE = 2  # resources: its two directions
_REMEDY = "Check what changed in the config, such as feedback.alpha, and in the feed."


def basis_of(then: Mapping[str, str], now: Mapping[str, str], is_young: bool) -> str:
    """How to judge a resource that is on sale, by the parameters of its model's run and tonight's.

    `then` is empty if that run is gone. A change of alpha cancels any leeway.
    """
    then, now = _comparable(then), _comparable(now)

    def differ(*settings: str) -> bool:
        keys = then.keys() | now.keys()
        own = (key for key in keys for each in settings if f"{key}.".startswith(f"{each}."))
        return bool(then and now) and any(then.get(key) != now.get(key) for key in own)

    if "feedback.alpha" in now and differ("feedback.alpha", "feedback.alpha_by_resource"):
        return STEADY if "feedback.alpha" in then else NEW_FEEDBACK
    if is_young:
        return YOUNG
    # Turning feedback off counts too, since it removes `feedback.shock`.
    return NEW_METHOD if differ(*_METHOD) else STEADY


def _comparable(parameters: Mapping[str, str]) -> dict[str, str]:
    """Without what may differ though the method is the same: an empty `predecessors`, which older
    runs did not record, and where a log is and how it is read. Its name may change each night."""
    kept = {key: value for key, value in parameters.items() if not key.startswith("availability.")}
    if "availability.source" in parameters:
        kept["availability"] = "a source"
    if kept.get("predecessors") == "{}":
        del kept["predecessors"]
    return kept


def check_prices(levels: pd.DataFrame, change: float) -> list[Finding]:
    """The resources whose level rose by over the share `change`, or fell by as large a factor.

    `levels` is indexed by resource. It has the summed levels `earlier` and `now`, the number of
    `departures` behind them, a typical `fare`, and the `basis` on which the resource is judged.
    """
    levels = levels.assign(negligible=_NEGLIGIBLE_FARES * levels["fare"] * levels["departures"])
    findings = [
        Finding("prices", str(resource), _describe(row, row["basis"]), _REMEDY)
        for resource, row in levels.iterrows()
        if _is_suspect(row, change)
    ]
    others = levels.drop(index=[each.resource for each in findings])
    amounts = ["earlier", "now", "departures", "negligible"]
    total = others.loc[others["basis"] == NEW_METHOD, amounts].sum()
    if _has_moved(total, max(_NEW_METHOD_TOTAL_FACTOR, 1 + change)):
        findings.append(Finding("prices", None, _describe(total, NEW_METHOD), _REMEDY))
    return findings


def check_off_sale(off_sale: int, on_sale: int, max_share: float) -> list[Finding]:
    """A route may be called off. Many at once are likelier a schedule that is cut short."""
    if off_sale <= max(_ROUTE, max_share * on_sale):
        return []
    detail = f"{on_sale - off_sale:,} resources would stay on sale, against {on_sale:,} now"
    return [Finding("off sale", None, detail, "Look at the schedule's future rows.")]


def _is_suspect(level: pd.Series, change: float) -> bool:
    leeway = _LOOSE_FACTORS.get(level["basis"], 1)
    if level["basis"] == NEW_FEEDBACK:
        leeway = _NEW_FEEDBACK_FALL if level["now"] < level["earlier"] else _NEW_FEEDBACK_RISE
    return _has_moved(level, max(leeway, 1 + change))


def _has_moved(level: pd.Series, factor: float) -> bool:
    low, high = sorted((level["earlier"], level["now"]))
    return bool(high > low * factor and high - low > level["negligible"])


def _describe(level: pd.Series, basis: str) -> str:
    now, earlier = (level[name] / level["departures"] for name in ("now", "earlier"))
    return (
        f"the bid prices of {level['departures']:,.0f} departures would add up to {now:,.2f} each, "
        f"against {earlier:,.2f} {'without feedback' if basis == NEW_FEEDBACK else 'so far'}"
    )
