"""An estimator as two files, with no pickle: `description.json` and `weights.npz`.

Every later release must read what this one writes, so no key or array may change its name. What
an earlier format lacks gets the default that gives the prices it gave.
"""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import DataError
from ddbp_spark.model.calendar.factors import Calendar
from ddbp_spark.model.cancellations import storage as cancellations
from ddbp_spark.model.cold_start import Profiles
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.fade import Fade
from ddbp_spark.model.features import Features
from ddbp_spark.model.kinds import KINDS
from ddbp_spark.model.scaling import Scaling

MODEL_FORMAT = 2
_DESCRIPTION, _WEIGHTS = "description.json", "weights.npz"
_CALENDAR, _GATE_CALENDAR = "shared_", "gate_shared_"  # what their arrays' names begin with


def save(estimator: Estimator, folder: Path) -> None:
    """Write the estimator into a folder that exists."""
    (folder / _DESCRIPTION).write_text(_description(estimator), encoding="utf-8")
    np.savez(folder / _WEIGHTS, **arrays_of(estimator))  # type: ignore[arg-type]


def load(folder: Path) -> Estimator:
    """Read what `save` wrote, in this release or an earlier one. No stored code is run.

    Raises `DataError` if the model needs a later release.
    """
    description = json.loads((folder / _DESCRIPTION).read_text(encoding="utf-8"))
    if description["format"] > MODEL_FORMAT:
        raise DataError(
            f"The model has format version {description['format']}, and this release reads up to "
            f"{MODEL_FORMAT}. Upgrade ddbp-spark."
        )
    if description["kind"] not in KINDS:
        raise DataError(
            f"The model is of the kind {description['kind']}, and this release knows "
            f"{', '.join(KINDS)}. Upgrade ddbp-spark."
        )
    with np.load(folder / _WEIGHTS, allow_pickle=False) as stored:
        arrays = dict(stored)
    count = len(description["series"])
    scaling = Scaling(
        series=[(resource, dimension) for resource, dimension in description["series"]],
        fare_level=arrays["fare_level"],
        typical_capacity=arrays["capacity"],
        capacity_varies=bool(arrays["capacity_varies"]),
        own_share=arrays.get("own_share", np.ones(count)),
        fare_factor=arrays.get("fare_factor", np.ones(count)),
    )
    fade = Fade.none(count)
    if "calendar_trust" in arrays:
        fade = Fade(
            trust=arrays["calendar_trust"],
            last_day=arrays["last_day"],
            recent=arrays["recent_calendar"],
            average=arrays["average_calendar"],
        )
    allowance = description.get("cancellations")
    return Estimator(
        dcps=description["dcps"],
        scaling=scaling,
        features=Features(**description["features"]),
        fade=fade,
        profiles=Profiles(means=arrays["profile"], relevance=arrays["relevance"]),
        weights=KINDS[description["kind"]].from_arrays(arrays),
        calendar=Calendar.from_arrays(arrays, _CALENDAR, count),
        calendar_for_gate=Calendar.from_arrays(arrays, _GATE_CALENDAR, count),
        output_activation=description["output_activation"],
        trained_before=description["trained_before"],
        time_unit=description["time_unit"],
        buckets=description["buckets"],
        feedback=description["feedback"],
        allowance=cancellations.restore(allowance, arrays) if allowance else None,
    )


def digest(estimator: Estimator) -> str:
    """A hash of all that `save` writes. Estimators with the same digest give the same prices."""
    arrays = arrays_of(estimator)
    values = b"".join(arrays[name].tobytes() for name in sorted(arrays))
    return hashlib.sha256(_description(estimator).encode() + values).hexdigest()


def arrays_of(estimator: Estimator) -> dict[str, Array]:
    """Every array of the estimator, by its name in `weights.npz`."""
    shared = {
        "fare_level": estimator.scaling.fare_level,
        "capacity": estimator.scaling.typical_capacity,
        "capacity_varies": np.array(estimator.scaling.capacity_varies),
        "own_share": estimator.scaling.own_share,
        "fare_factor": estimator.scaling.fare_factor,
        "calendar_trust": estimator.fade.trust,
        "last_day": estimator.fade.last_day,
        "recent_calendar": estimator.fade.recent,
        "average_calendar": estimator.fade.average,
        "profile": estimator.profiles.means,
        "relevance": estimator.profiles.relevance,
        **estimator.calendar.arrays(_CALENDAR),
        **estimator.calendar_for_gate.arrays(_GATE_CALENDAR),
    }
    if estimator.allowance:
        shared |= cancellations.arrays_of(estimator.allowance)
    # Not a union of the two: a kind that took a shared name must fail, not replace that array.
    return dict(**shared, **estimator.weights.arrays())


def _description(estimator: Estimator) -> str:
    allowance = estimator.allowance
    return json.dumps(
        {
            "kind": estimator.kind,
            "dcps": estimator.dcps,
            "series": estimator.scaling.series,
            "features": asdict(estimator.features),
            "output_activation": estimator.output_activation,
            "trained_before": estimator.trained_before,
            "time_unit": estimator.time_unit,
            "buckets": estimator.buckets,
            "feedback": estimator.feedback,
            **({"cancellations": cancellations.description_of(allowance)} if allowance else {}),
            "format": MODEL_FORMAT,
        }
    )
