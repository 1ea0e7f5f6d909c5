"""Model versions in MLflow's registry, and their `challenger` and `champion` aliases."""

import datetime as dt
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mlflow.entities import LoggedModel, Run
from mlflow.exceptions import MlflowException

from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import ConfigError, redact
from ddbp_spark.model import storage
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.registry import names
from ddbp_spark.registry.artifacts import Artifacts
from ddbp_spark.registry.choice import choose_stores
from ddbp_spark.registry.pyfunc_folder import ESTIMATOR_PATH, write_pyfunc
from ddbp_spark.registry.stores import unless_missing
from ddbp_spark.registry.tracking import Tracker
from ddbp_spark.registry.version import Entry, Version


class Registry(Tracker):
    """The job's registered model, beside its runs.

    The challenger is the version that was registered last. The champion is the one to publish.
    `notes` holds what the user should know about the choice of the store and the model's `name`.

    For a command that `needs_champion`, stores that could not keep one are refused at once.

    Where a method takes a `run_id` beside a number, a version of another run counts as none.
    """

    def __init__(
        self,
        job: Job,
        read_only: bool = False,
        output_is_local: bool = True,
        needs_champion: bool = True,
    ) -> None:
        warnings = check_stores(job, output_is_local) if needs_champion else []
        super().__init__(job, read_only, output_is_local)
        with self.guarded():
            self.name, notes = names.model_name(job, self)
        self.notes = warnings + notes

    def register(
        self, run_id: str, estimator: Estimator, tags: Mapping[str, str] | None = None
    ) -> Version:
        """Log the estimator in the run as a pyfunc model, and make that the challenger."""
        self._require_writable()
        source, model_id = f"{self.client.get_run(run_id).info.artifact_uri}/model", None
        with tempfile.TemporaryDirectory() as scratch:
            folder = write_pyfunc(estimator, Path(scratch))
            Artifacts(source, self.choice).upload(folder)
            if logged := self._new_logged_model(run_id):
                source, model_id = logged.artifact_location, logged.model_id
                Artifacts(source, self.choice).upload(folder)
                self.client.finalize_logged_model(model_id, "READY")
        try:
            self.client.create_registered_model(self.name)
        except MlflowException as error:
            if "ALREADY_EXISTS" not in error.error_code:
                raise
        made = self.client.create_model_version(self.name, source, run_id, tags, model_id=model_id)
        self.nominate(str(made.version), {})
        return Version(str(made.version), run_id, estimator)

    def _new_logged_model(self, run_id: str) -> LoggedModel | None:
        """A place for the version's own copy, since `mlflow gc` removes a deleted run's files.

        None for a server before MLflow 3, and for a registry apart from the store: Unity Catalog
        keeps a copy, and another server would look for the logged model among its own.
        """
        if self.registry_uri == self.uri:
            with suppress(MlflowException):
                return self.client.create_logged_model(self.experiment, "model", run_id)
        return None

    def nominate(self, number: str, tags: Mapping[str, str]) -> None:
        """Make the version of this number the challenger, and set those tags of it."""
        self.tag_version(number, tags)
        with self.guarded():
            self.client.set_registered_model_alias(self.name, names.CHALLENGER, number)

    def tag_version(self, number: str, tags: Mapping[str, str]) -> None:
        """Set tags of the version of this number."""
        self._require_writable()
        with self.guarded():
            for name, value in tags.items():
                self.client.set_model_version_tag(self.name, number, name, value)

    def promote(self, number: str) -> None:
        """Make the version of this number the champion."""
        self._require_writable()
        with self.guarded():
            self.client.set_registered_model_alias(self.name, names.CHAMPION, number)

    def champion_number(self) -> str | None:
        """The champion's number, or None if no version was ever promoted."""
        return self._aliases().get(names.CHAMPION)

    def champion(self) -> Version | None:
        """The champion with its estimator, or None if no version was ever promoted."""
        number = self.champion_number()
        return None if number is None else self.version(number)

    def latest(self) -> Entry | None:
        """The version that was registered last, even if its run died before it set the alias."""
        number = max(map(int, self._aliases().values()), default=0)
        while self.entry(str(number + 1)):
            number += 1
        return self.entry(str(number)) if number else None

    def entry(self, number: str) -> Entry | None:
        """None if there is no such version, or Unity Catalog never got all of its files."""
        if not self.has_store:
            return None
        with self.guarded():
            try:
                found = unless_missing(self.client.get_model_version, self.name, number)
            except MlflowException as error:
                if error.error_code != "INVALID_PARAMETER_VALUE":  # as for a name that is no number
                    raise
                return None
        if found is None or found.status != "READY":
            return None
        return Entry(number, str(found.run_id), found.tags)

    def version(self, number: str, run_id: str | None = None) -> Version:
        """Read a version's plain data, and run none of its code. `ConfigError` if there is none."""
        entry = self.entry(number)
        if entry is None:
            raise ConfigError(
                f"The model {self.name} has no version {number}. Name one that it has."
            )
        if run_id not in (None, entry.run_id):
            raise ConfigError(
                f"Version {number} of the model {self.name} is not that of the run {run_id}. "
                "Check mlflow.tracking_uri and mlflow.model_name."
            )
        with self.guarded(), tempfile.TemporaryDirectory() as scratch:
            uri = f"models:/{self.name}/{number}"
            if not self.choice.is_unity_catalog:  # which hands out credentials with the location
                uri = self.client.get_model_version_download_uri(self.name, number)
            folder = Artifacts(uri, self.choice).download(ESTIMATOR_PATH, Path(scratch))
            if folder is None:
                raise ConfigError(
                    f"The files of version {number} of the model {self.name} are gone from {uri}. "
                    "Put them back, or use another version."
                )
            return Version(number, entry.run_id, storage.load(folder))

    def parameters_of(self, number: str, run_id: str | None = None) -> dict[str, str]:
        """The parameters of the run that trained a version: none if either is gone."""
        run = self._training_run(number, run_id)
        return {} if run is None else dict(run.data.params)

    def trained_at(self, number: str, run_id: str | None = None) -> dt.datetime | None:
        """When the run that trained a version began, in UTC: None if either is gone."""
        run = self._training_run(number, run_id)
        if run is None:
            return None
        return dt.datetime.fromtimestamp(run.info.start_time / 1000, dt.UTC)

    def _aliases(self) -> dict[str, str]:
        if not self.has_store:
            return {}
        with self.guarded():
            model = unless_missing(self.client.get_registered_model, self.name)
        return {} if model is None else {name: str(each) for name, each in model.aliases.items()}

    def _training_run(self, number: str, run_id: str | None) -> Run | None:
        entry = self.entry(number)
        if entry is None or run_id not in (None, entry.run_id):
            return None
        return self.find_run(entry.run_id)


def check_stores(job: Job, output_is_local: bool) -> list[str]:
    """Raise unless the next run would find the champion that this one leaves. Returns warnings."""
    choice = choose_stores(job, output_is_local)
    choice.require_aliases()
    names.check_name(job, choice)
    if not choice.is_in_working_folder:
        return []
    # The first release used this store, and a job that always starts in one folder still can.
    if not Registry(job, True, output_is_local, needs_champion=False).champion_number():
        raise ConfigError(
            f"output {job.output} is not on the driver's disk, so MLflow's store cannot be kept "
            "in it. Set mlflow.tracking_uri or MLFLOW_TRACKING_URI to a server or a database that "
            "every run can reach, such as http://mlflow:5000."
        )
    return [
        f"The champion is kept in the working folder, in {redact(choice.uri)}, where a run from "
        "another folder will not find it. Name that store in mlflow.tracking_uri."
    ]
