"""Reads and writes the files of runs and models, wherever the tracking store says they are."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mlflow.store.artifact.artifact_repo import ArtifactRepository
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
from mlflow.store.artifact.mlflow_artifacts_repo import MlflowArtifactsRepository
from mlflow.store.artifact.unity_catalog_models_artifact_repo import (
    UnityCatalogModelsArtifactRepository,
)
from mlflow.utils.uri import add_databricks_profile_info_to_artifact_uri

from ddbp_spark.errors import SetupError
from ddbp_spark.registry.choice import Choice

_MAX_CAUSE_LENGTH = 400


@dataclass(frozen=True)
class Artifacts:
    """The files below one URI. Each failure is a `SetupError`."""

    uri: str
    stores: Choice

    def upload(self, folder: Path) -> None:
        """Add what the folder holds."""
        with self._opened("write to") as repository:
            repository.log_artifacts(str(folder))

    def download(self, path: str, scratch: Path) -> Path | None:
        """A copy, made in `scratch`, of the folder `path`. None if there is no such folder."""
        with self._opened("read") as repository:
            if not repository.list_artifacts(path):
                return None
            return Path(repository.download_artifacts(path, str(scratch)))

    @contextmanager
    def _opened(self, verb: str) -> Iterator[ArtifactRepository]:
        try:
            yield self._repository()
        except Exception as error:  # each store's client has errors of its own, with no common root
            cause = " ".join(str(error).split())[:_MAX_CAUSE_LENGTH].rstrip(".")
            remedy = "Check that the driver can reach that place, and has the rights to it."
            if isinstance(error, ImportError):
                remedy = "Install that package on the driver."
            elif self.uri.startswith("mlflow-artifacts:"):
                remedy = f"Look at the log of the server {self.stores.uri}, which stores them."
            raise SetupError(
                f"Cannot {verb} MLflow's artifacts at {self.uri}: {cause}.\n{remedy}"
            ) from None

    def _repository(self) -> ArtifactRepository:
        """Left to itself, MLflow would follow some URIs to the caller's stores, and not ours."""
        if self.stores.is_unity_catalog and self.uri.startswith("models:"):
            return UnityCatalogModelsArtifactRepository(self.uri, self.stores.registry_uri)
        uri = add_databricks_profile_info_to_artifact_uri(self.uri, self.stores.uri)
        if "tracking_uri" in inspect.signature(get_artifact_repository).parameters:
            return get_artifact_repository(uri, tracking_uri=self.stores.uri)
        if uri.startswith("mlflow-artifacts:"):  # MLflow 3.0
            uri = MlflowArtifactsRepository.resolve_uri(uri, self.stores.uri)
        return get_artifact_repository(uri)
