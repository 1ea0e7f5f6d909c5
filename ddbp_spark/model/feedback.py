"""The feedback loop's settings as a model stores them, and their effect on its prices.

The method itself is in `core.feedback`.
"""

from collections.abc import Iterable
from typing import TypedDict

import numpy as np

from ddbp_spark.config.main_job import Feedback
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.feedback import feedback_grid, with_feedback
from ddbp_spark.core.matrix import interpolate, make_monotone

AlphaCurve = list[list[float]]  # [lead time, alpha] pairs, by rising lead time


class FeedbackSettings(TypedDict):
    """The config's `feedback` section, in a form that JSON gives back unchanged."""

    alpha: AlphaCurve
    alpha_by_resource: dict[str, AlphaCurve]
    shock: float


def feedback_settings(feedback: Feedback | None) -> FeedbackSettings | None:
    """The config's feedback section as an estimator stores it, or None if there is none."""
    if feedback is None:
        return None
    by_resource = {name: _curve(alpha) for name, alpha in feedback.alpha_by_resource.items()}
    return FeedbackSettings(
        alpha=_curve(feedback.alpha), alpha_by_resource=by_resource, shock=feedback.shock
    )


def with_alphas_of(
    resources: Iterable[str], earlier: FeedbackSettings | None, settings: FeedbackSettings | None
) -> FeedbackSettings | None:
    """The settings, with the alphas that those resources had in the `earlier` ones, if any."""
    if earlier is None or settings is None:
        return settings
    kept = {
        name: earlier["alpha_by_resource"].get(name, earlier["alpha"]) for name in sorted(resources)
    }
    return {**settings, "alpha_by_resource": settings["alpha_by_resource"] | kept}


def apply_feedback(
    surfaces: Array, resources: Iterable[str], dcps: list[int], settings: FeedbackSettings
) -> Array:
    """Rebuild `(departure, dcp, unit)` prices to follow each departure's own pace of sales.

    The result is `(departure, lead time, unit)`, on the lead times of `feedback_grid(dcps)`.
    """
    lead_times = np.array(feedback_grid(dcps))
    # A row's stretch runs down to just above the next row, and takes the alpha of its middle.
    next_lead_times = np.append(lead_times[1:], -1)
    middles = (lead_times + next_lead_times + 1) / 2
    rebuilt = []
    for surface, resource in zip(interpolate(surfaces, dcps, lead_times), resources, strict=True):
        curve = settings["alpha_by_resource"].get(resource, settings["alpha"])
        given_lead_times, given_alphas = np.array(curve).T
        alpha = np.interp(middles, given_lead_times, given_alphas)
        rebuilt.append(with_feedback(surface, alpha, settings["shock"]))
    return make_monotone(np.stack(rebuilt))


def _curve(alpha: float | dict[int, float]) -> AlphaCurve:
    by_lead_time = alpha if isinstance(alpha, dict) else {0: alpha}
    return [[lead_time, value] for lead_time, value in sorted(by_lead_time.items())]
