"""Whether a night may keep the champion, from the record of its training. It needs no MLflow."""

import datetime as dt
import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from ddbp_spark import __version__
from ddbp_spark.config.main_job import Config
from ddbp_spark.config.sources import Source
from ddbp_spark.errors import a_few

# These shape neither the observations nor the model. Any other setting counts, so a new one does.
_WITHOUT_EFFECT = (
    *("as_of", "output", "incremental", "publish", "guards", "gate", "backtest", "mlflow", "spark"),
    *("model.retrain_every_days", "bookings.max_reject_share"),
)
# These shape the model and not the observations, but for the seed, which also restores demand.
_OF_THE_FIT = ("model", "holidays", "overbooking")
_SEED = "model.seed"


@dataclass(frozen=True)
class Record:
    """What a version was trained on, and where the latest run that used it left the history."""

    as_of: dt.date
    settings: dict[str, str]  # as `setting_hashes` gives them
    had_holds: bool
    observed_on: dt.date  # the `as_of` of that latest run
    observations_version: int  # of the table
    release: str = __version__

    def as_json(self) -> str:
        return json.dumps(asdict(self), default=str)

    @classmethod
    def from_json(cls, text: str) -> Self | None:
        """None for a text that this release did not write."""
        try:
            values = json.loads(text)
            dates = {name: dt.date.fromisoformat(values[name]) for name in ("as_of", "observed_on")}
            return cls(**values | dates)
        except (ValueError, TypeError, KeyError):
            return None

    def due(self, config: Config) -> dt.date:
        """The first `as_of` at which the version is too old to keep."""
        days = min(config.model.retrain_every_days, (dt.date.max - self.as_of).days)
        return self.as_of + dt.timedelta(days)

    def after_train(self, config: Config, had_holds: bool) -> Self | None:
        """The record of a model that `ddbp train` fits on the observations of this one.

        It is no newer than they are. None if the config would have made other observations.
        """
        settings = setting_hashes(config)
        changed = _changed(self.settings, settings)
        if _SEED in changed or any(key.partition(".")[0] not in _OF_THE_FIT for key in changed):
            return None
        as_of = min(config.as_of, self.observed_on)
        return replace(self, as_of=as_of, settings=settings, had_holds=had_holds or self.had_holds)


@dataclass(frozen=True)
class Shape:
    """What a model covers, or a history holds."""

    dcps: list[int]
    dimensions: frozenset[str]
    resources: frozenset[str]


@dataclass(frozen=True)
class Champion:
    record: Record | None
    shape: Shape
    is_latest: bool  # of the registered versions
    is_finished: bool  # whether the run that registered it came to its end
    has_its_history: bool  # whether the stored observations are as its record last saw them


def reason_to_train(champion: Champion, config: Config, history: Shape, accept: bool) -> str | None:
    """Why tonight's run must train, or None if it may keep the champion."""
    record, model = champion.record, champion.shape
    if config.model.retrain_every_days == 1:
        return "every run trains"
    if not champion.is_finished:
        return "the run that trained the champion did not finish"
    if record is None:
        return "no earlier `ddbp run` vouches for the champion's history and settings"
    if config.as_of >= record.due(config):
        return f"the champion was trained as of {record.as_of}, so training is due"
    changed = _changed(record.settings, setting_hashes(config))
    new = history.resources - model.resources
    reasons = {
        f"the champion was trained as of {record.as_of}, a later date": config.as_of < record.as_of,
        f"the champion was trained by release {record.release}": record.release != __version__,
        f"{a_few(changed)} changed since the champion was trained": changed,
        "the run has --accept": accept,
        "the champion was trained while resources were held": record.had_holds,
        "a version later than the champion was rolled back, held or never promoted": (
            not champion.is_latest
        ),
        "`ddbp observe`, or a run that did not finish, changed the stored observations": (
            not champion.has_its_history
        ),
        "the DCPs are not the champion's": history.dcps != model.dcps,
        "the dimensions are not the champion's": history.dimensions != model.dimensions,
        f"the champion lacks the history of {a_few(sorted(new))}": new,
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def setting_hashes(config: Config) -> dict[str, str]:
    """A hash of each setting that shapes the observations or the model, by its dotted name.

    A run's parameters would not do, since they cut long values short.
    """
    settings: dict[str, Any] = config.model_dump(mode="json")
    for name, source in config:
        if isinstance(source, Source):
            # An export's name may change each night. It is for the guards to judge its rows.
            del settings[name]["source"]
            # A column that is set to null is ignored, and one that is not set is looked for.
            settings[name]["columns"] = source.columns.model_dump(exclude_unset=True)
    for section in ("bookings", "model"):
        settings |= {f"{section}.{key}": value for key, value in settings.pop(section).items()}
    return {
        name: hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]
        for name, value in settings.items()
        if name not in _WITHOUT_EFFECT
    }


def _changed(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return sorted(key for key in then.keys() | now.keys() if then.get(key) != now.get(key))
