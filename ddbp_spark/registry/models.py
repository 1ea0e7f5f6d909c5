"""Model versions in MLflow's registry, and their `challenger` and `champion` aliases."""

import datetime as dt
import tempfile
from pathlib import Path

from mlflow.artifacts import download_artifacts
from mlflow.entities import Run
from mlflow.exceptions import MlflowException

from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import ConfigError
from ddbp_spark.model import storage
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.registry import names
from ddbp_spark.registry.pyfunc_folder import ESTIMATOR_PATH, write_pyfunc
from ddbp_spark.registry.stores import unless_missing
from ddbp_spark.registry.tracking import Tracker
from ddbp_spark.registry.version import Version


class Registry(Tracker):
    """The job's registered model, beside its runs.

    The challenger is the version that was registered last. The champion is the one to publish.
    `notes` holds what the user should know about the choice of the model's `name`.
    """

    def __init__(self, job: Job, read_only: bool = False, output_is_local: bool = True) -> None:
        super().__init__(job, read_only, output_is_local)
        with self.guarded():
            self.name, self.notes = names.model_name(job, self)

    def register(self, run_id: str, estimator: Estimator) -> Version:
        """Log the estimator in the run as a pyfunc model, and make that the challenger."""
        self._require_writable()
        with tempfile.TemporaryDirectory() as scratch:
            folder = write_pyfunc(estimator, Path(scratch))
            self.client.log_artifacts(run_id, str(folder), "model")
        try:
            self.client.create_registered_model(self.name)
        except MlflowException as error:
            if "ALREADY_EXISTS" not in error.error_code:
                raise
        source = self._model_uri(run_id)
        number = str(self.client.create_model_version(self.name, source, run_id).version)
        self.client.set_registered_model_alias(self.name, names.CHALLENGER, number)
        return Version(number, run_id, estimator)

    def _model_uri(self, run_id: str) -> str:
        return f"{self.client.get_run(run_id).info.artifact_uri}/model"

    def promote(self, number: str) -> None:
        """Make the version of this number the champion."""
        self._require_writable()
        with self.guarded():
            self.client.set_registered_model_alias(self.name, names.CHAMPION, number)

    def champion_number(self) -> str | None:
        """The champion's number, or None if no version was ever promoted."""
        if not self.has_store:
            return None
        with self.guarded():
            model = unless_missing(self.client.get_registered_model, self.name)
        number = None if model is None else model.aliases.get(names.CHAMPION)
        return None if number is None else str(number)

    def champion(self) -> Version | None:
        """The champion with its estimator, or None if no version was ever promoted."""
        number = self.champion_number()
        return None if number is None else self.version(number)

    def version(self, number: str) -> Version:
        """Read a version's plain data, and run none of its code. `ConfigError` if there is none."""
        run_id = self._run_id_of(number)
        if run_id is None:
            raise ConfigError(
                f"The model {self.name} has no version {number}. Name one that it has."
            )
        with self.guarded(), tempfile.TemporaryDirectory() as scratch:
            # By URI: given a run id, MLflow 3.0 would look for the run in the global store.
            source = f"{self._model_uri(run_id)}/{ESTIMATOR_PATH}"
            uri = self.client.tracking_uri
            folder = download_artifacts(source, dst_path=scratch, tracking_uri=uri)
            return Version(number, run_id, storage.load(Path(folder)))

    def parameters_of(self, number: str) -> dict[str, str]:
        """The parameters of the run that trained a version: none if either is gone."""
        run = self._training_run(number)
        return {} if run is None else dict(run.data.params)

    def trained_at(self, number: str) -> dt.datetime | None:
        """When the run that trained a version began, in UTC: None if either is gone."""
        run = self._training_run(number)
        if run is None:
            return None
        return dt.datetime.fromtimestamp(run.info.start_time / 1000, dt.UTC)

    def _run_id_of(self, number: str) -> str | None:
        if not self.has_store:
            return None
        with self.guarded():
            try:
                version = unless_missing(self.client.get_model_version, self.name, number)
            except MlflowException as error:
                if error.error_code != "INVALID_PARAMETER_VALUE":  # as for a name that is no number
                    raise
                return None
        return None if version is None else str(version.run_id)

    def _training_run(self, number: str) -> Run | None:
        run_id = self._run_id_of(number)
        if run_id is None:
            return None
        with self.guarded():
            run = unless_missing(self.client.get_run, run_id)
        return None if run is None or run.info.lifecycle_stage == "deleted" else run
