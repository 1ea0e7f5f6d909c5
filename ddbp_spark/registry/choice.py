"""Which tracking store and registry a job uses. Nothing here opens either."""

import os
from dataclasses import dataclass

import mlflow

from ddbp_spark.config.locations import is_on_databricks, local_path
from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import ConfigError
from ddbp_spark.registry.embedded import EmbeddedStore

_WITHOUT_ALIASES = {"databricks": "Databricks' workspace registry", "uc": "Open Unity Catalog"}


@dataclass(frozen=True)
class Choice:
    uri: str
    registry_uri: str
    embedded: EmbeddedStore | None  # if the store is the one in the output folder
    is_named: bool  # by the config, the environment, the caller or Databricks

    @property
    def is_in_working_folder(self) -> bool:
        """Whether it is MLflow's own default, which a run from another folder would not find."""
        return not (self.is_named or self.embedded)

    @property
    def is_unity_catalog(self) -> bool:
        return _scheme(self.registry_uri) == "databricks-uc"

    def require_aliases(self) -> None:
        if kind := _WITHOUT_ALIASES.get(_scheme(self.registry_uri)):
            raise ConfigError(
                f"{kind} ({self.registry_uri}) has no aliases, so it cannot name a champion. Set "
                "mlflow.registry_uri or MLFLOW_REGISTRY_URI to databricks-uc, or to an MLflow "
                "server or database."
            )


def choose_stores(job: Job, output_is_local: bool = True) -> Choice:
    """Without `output_is_local`, Spark takes an output with no scheme to be elsewhere."""
    is_named = bool(job.mlflow.tracking_uri or mlflow.is_tracking_uri_set() or is_on_databricks())
    folder = local_path(job.output) if output_is_local else None
    embedded = None if folder is None else EmbeddedStore(folder)
    if embedded and not is_named:
        uri = embedded.uri
    else:
        uri = job.mlflow.tracking_uri or mlflow.get_tracking_uri()
        embedded = embedded if embedded and embedded.is_named_by(uri) else None
    # `mlflow.set_registry_uri` sets the variable too.
    registry_uri = job.mlflow.registry_uri or os.environ.get("MLFLOW_REGISTRY_URI")
    if not registry_uri and _scheme(uri) == "databricks":
        registry_uri = uri.replace("databricks", "databricks-uc", 1)  # with the same profile
    return Choice(uri, registry_uri or uri, embedded, is_named)


def _scheme(uri: str) -> str:
    return uri.partition(":")[0]
