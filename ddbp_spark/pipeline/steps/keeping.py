"""Keeps the champion on the nights between trainings, for `model.retrain_every_days`."""

from dataclasses import dataclass, replace

from ddbp_spark.model.estimator import Estimator
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS
from ddbp_spark.pipeline.steps import warm_up
from ddbp_spark.pipeline.steps.allowing import with_tonights_book
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.observing import Observed
from ddbp_spark.pipeline.steps.retrying import is_unfinished, keep_once
from ddbp_spark.pipeline.steps.training import describe_model, row_metrics
from ddbp_spark.registry.keeping import Champion, Record, Shape, reason_to_train, setting_hashes
from ddbp_spark.registry.version import Version

_RECORD = "ddbp.training"  # a tag of the run that trained a version
_UPKEEP = ("VACUUM", "OPTIMIZE", "SET TBLPROPERTIES")  # Delta's commits that change no row


@dataclass
class Keeper:
    """Decides once, so that a run which is worked out again does not change its mind."""

    job: Context
    champion: Version | None
    _is_decided: bool = False
    _kept: Record | None = None  # the champion's, if it is kept
    _reason: str | None = None  # why it is not

    def kept_model(self, observed: Observed) -> Estimator | None:
        """The champion with tonight's book, or None if the run must train."""
        job, champion = self.job, self.champion
        if champion is None or job.config.model.retrain_every_days == 1:
            return None
        if not self._is_decided:
            self._decide(champion, observed)
        if self._kept is None:
            job.result.notes.append(f"The champion is not kept: {self._reason}.")
            return None
        model = champion.estimator
        describe_model(job, model)
        job.result.kept, job.result.training_due = champion.number, self._kept.due(job.config)
        if observed.book is None:
            return model
        return with_tonights_book(model, observed.book, job.config, job.result.notes.append)

    def log_kept(self) -> Version:
        """Say in the command's MLflow run that it kept the champion, and return that."""
        job, champion, record = self.job, self.champion, self._kept
        assert champion is not None and record is not None
        facts = {
            "kept_version": champion.number,
            "trained_as_of": record.as_of,
            "training_due": record.due(job.config),
        }
        job.registry.log(job.run_id, facts, row_metrics(job))
        job.registry.tag(job.run_id, {"mlflow.runName": "keep"})
        if not job.holds.stop_the_run:
            keep_once(job, champion)
        return champion

    def record_run(self, version: Version) -> None:
        """Once the history is stored: leave what the next run needs to keep this version."""
        job, config = self.job, self.job.config
        stored = job.tables.version(OBSERVATIONS)
        assert stored is not None
        if self._kept:
            record = replace(self._kept, observed_on=config.as_of, observations_version=stored)
        else:
            had_holds = bool(job.holds.resources)
            record = Record(config.as_of, setting_hashes(config), had_holds, config.as_of, stored)
        _write_record(job, version, record)

    def _decide(self, champion: Version, observed: Observed) -> None:
        job, model, history = self.job, champion.estimator, observed.history
        record, latest = _read_record(job, champion), job.registry.latest()
        resources, dimensions = model.resources, model.dimensions
        known = Champion(
            record,
            Shape(model.dcps, dimensions, resources),
            is_latest=latest is not None and latest.number == champion.number,
            is_finished=not is_unfinished(job, champion),
            has_its_history=record is not None and _is_as_left(job, record),
        )
        with_history = frozenset(row.resource for row in history.resources if row.observed)
        tonight = Shape(
            job.result.dcps or [],
            frozenset(history.bookings.dimensions),
            with_history - job.holds.resources,
        )
        self._reason = reason_to_train(known, job.config, tonight, job.holds.accept)
        self._is_decided, self._kept = True, None if self._reason else record
        if self._reason:
            warm_up.training(job.aside, job.config)


def record_train(job: Context, version: Version, earlier: Version | None) -> None:
    """Let runs keep a version of `ddbp train`, if the `earlier` champion's run left its history."""
    record = _read_record(job, earlier) if earlier else None
    own = record and record.after_train(job.config, had_holds=bool(job.holds.resources))
    if own and _is_as_left(job, own):
        _write_record(job, version, own)


def _read_record(job: Context, version: Version) -> Record | None:
    run = job.registry.find_run(version.run_id)
    return None if run is None else Record.from_json(run.data.tags.get(_RECORD, ""))


def _write_record(job: Context, version: Version, record: Record) -> None:
    if job.registry.find_run(version.run_id):  # a retry may take up a version whose run is deleted
        job.registry.tag(version.run_id, {_RECORD: record.as_json()})
    if job.config.model.retrain_every_days > 1 and not record.had_holds:
        job.result.training_due = record.due(job.config)


def _is_as_left(job: Context, record: Record) -> bool:
    """Whether no row of the stored observations has changed since the record was written."""
    now, then = job.tables.version(OBSERVATIONS), record.observations_version
    if now is None or now <= then:
        return now == then
    since = job.tables.commits(OBSERVATIONS, now - then)
    return len(since) == now - then and all(each.operation.startswith(_UPKEEP) for each in since)
