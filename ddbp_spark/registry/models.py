"""Model versions in MLflow's registry, and their `challenger` and `champion` aliases."""

import re
import tempfile
import zlib
from pathlib import Path

from mlflow.artifacts import download_artifacts
from mlflow.exceptions import MlflowException

from ddbp_spark.config.locations import is_catalog_schema
from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import ConfigError
from ddbp_spark.model import storage
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.registry.pyfunc_folder import ESTIMATOR_PATH, write_pyfunc
from ddbp_spark.registry.tracking import Tracker
from ddbp_spark.registry.version import Version

_CHALLENGER, _CHAMPION = "challenger", "champion"
_THREE_PART_NAME = re.compile(r"[^\s./]+(\.[^\s./]+){2}")
_NOT_FOUND = ("RESOURCE_DOES_NOT_EXIST", "NOT_FOUND")


class Registry(Tracker):
    """The job's registered model, beside its runs.

    The challenger is the version that was registered last. The champion is the one to publish.
    """

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.name = job.mlflow.model_name or self._default_name(job.output)
        in_unity_catalog = str(self.client._registry_uri).startswith(("databricks-uc", "uc:"))
        if in_unity_catalog and not _THREE_PART_NAME.fullmatch(self.name):
            raise ConfigError(
                f"Unity Catalog does not take the model name {self.name}. "
                "Set mlflow.model_name to catalog.schema.name."
            )

    def _default_name(self, output: str) -> str:
        if is_catalog_schema(output):
            return f"{output.replace('`', '')}.bid_price_model"
        if self.embedded:
            return "bid_prices"
        # On a shared server, two outputs must not share a champion.
        folder_name = output.rstrip("/").rpartition("/")[2]
        label = re.sub(r"\W", "_", folder_name, flags=re.ASCII)
        return f"bid_prices_{label}_{zlib.crc32(output.encode()):08x}"

    def register(self, run_id: str, estimator: Estimator) -> Version:
        """Log the estimator in the run as a pyfunc model, and make that the challenger."""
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
        self.client.set_registered_model_alias(self.name, _CHALLENGER, number)
        return Version(number, run_id, estimator)

    def _model_uri(self, run_id: str) -> str:
        return f"{self.client.get_run(run_id).info.artifact_uri}/model"

    def promote(self, number: str) -> None:
        """Make the version of this number the champion."""
        with self.guarded():
            self.client.set_registered_model_alias(self.name, _CHAMPION, number)

    def champion_number(self) -> str | None:
        """The champion's number, or None if no version was ever promoted."""
        with self.guarded():
            try:
                number = self.client.get_registered_model(self.name).aliases.get(_CHAMPION)
            except MlflowException as error:
                if error.error_code not in _NOT_FOUND:
                    raise
                return None
        return None if number is None else str(number)

    def champion(self) -> Version | None:
        """The champion with its estimator, or None if no version was ever promoted."""
        number = self.champion_number()
        return None if number is None else self.version(number)

    def version(self, number: str) -> Version:
        """Read a version's plain data, and run none of its code. `ConfigError` if there is none."""
        with self.guarded(), tempfile.TemporaryDirectory() as scratch:
            try:
                run_id = str(self.client.get_model_version(self.name, number).run_id)
            except MlflowException as error:
                if error.error_code not in (*_NOT_FOUND, "INVALID_PARAMETER_VALUE"):
                    raise
                raise ConfigError(
                    f"The model {self.name} has no version {number}. Name one that it has."
                ) from None
            # By URI: given a run id, MLflow 3.0 would look for the run in the global store.
            source = f"{self._model_uri(run_id)}/{ESTIMATOR_PATH}"
            folder = download_artifacts(source, dst_path=scratch, tracking_uri=self.uri)
            return Version(number, run_id, storage.load(Path(folder)))
