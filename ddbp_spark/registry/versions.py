"""Model versions in MLflow's registry, and their `challenger` and `champion` aliases."""

import re
import shutil
import tempfile
import warnings
import zlib
from importlib import metadata
from pathlib import Path

import mlflow
from mlflow.artifacts import download_artifacts
from mlflow.exceptions import MlflowException

from ddbp_spark.config.locations import is_catalog_schema
from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import ConfigError
from ddbp_spark.model.estimator import Estimator, Version
from ddbp_spark.model.serving import signature_of
from ddbp_spark.registry.tracking import Tracker

_CHALLENGER, _CHAMPION = "challenger", "champion"
_REQUIREMENTS = ("mlflow", "numpy", "pandas", "pyarrow", "pydantic")
_NOT_FOUND = ("RESOURCE_DOES_NOT_EXIST", "NOT_FOUND")


class Registry(Tracker):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.name = job.mlflow.model_name or self._default_name(job.output)
        in_unity_catalog = str(self.client._registry_uri).startswith(("databricks-uc", "uc:"))
        if in_unity_catalog and not re.fullmatch(r"[^\s./]+(\.[^\s./]+){2}", self.name):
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
        label = re.sub(r"\W", "_", output.rstrip("/").rpartition("/")[2], flags=re.ASCII)
        return f"bid_prices_{label}_{zlib.crc32(output.encode()):08x}"

    def register(self, run_id: str, estimator: Estimator) -> Version:
        """Log a pickle-free pyfunc model, and make it the challenger."""
        with tempfile.TemporaryDirectory() as scratch:
            self.client.log_artifacts(run_id, str(_saved(estimator, Path(scratch))), "model")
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
        with self.guarded():
            self.client.set_registered_model_alias(self.name, _CHAMPION, number)

    def champion_number(self) -> str | None:
        with self.guarded():
            try:
                number = self.client.get_registered_model(self.name).aliases.get(_CHAMPION)
            except MlflowException as error:
                if error.error_code not in _NOT_FOUND:
                    raise
                return None
        return None if number is None else str(number)

    def champion(self) -> Version | None:
        number = self.champion_number()
        return None if number is None else self.version(number)

    def version(self, number: str) -> Version:
        """Read the version's plain data. None of its code is run."""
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
            source = f"{self._model_uri(run_id)}/artifacts/estimator"
            folder = download_artifacts(source, dst_path=scratch, tracking_uri=self.uri)
            return Version(number, run_id, Estimator.load(Path(folder)))


def _saved(estimator: Estimator, scratch: Path) -> Path:
    package = Path(__file__).parent.parent
    (scratch / "estimator").mkdir()
    estimator.save(scratch / "estimator")
    unneeded = shutil.ignore_patterns("__pycache__", "pipeline", "simulation", "report")
    shutil.copytree(package, scratch / "library" / package.name, ignore=unneeded)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # advice on input examples and integer columns
        mlflow.pyfunc.save_model(
            scratch / "model",
            python_model=str(package / "registry" / "pyfunc_script.py"),
            artifacts={name: str(scratch / name) for name in ("estimator", "library")},
            signature=signature_of(estimator),
            pip_requirements=[f"{name}=={_version(name)}" for name in _REQUIREMENTS],
        )
    return scratch / "model"


def _version(name: str) -> str:
    return mlflow.__version__ if name == "mlflow" else metadata.version(name)
