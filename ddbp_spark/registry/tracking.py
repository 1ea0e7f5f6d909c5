"""MLflow runs, through a client of our own, so that the caller's MLflow state is left alone."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import mlflow
import requests
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from ddbp_spark.config.locations import is_catalog_schema, local_path
from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import SetupError, redact
from ddbp_spark.registry import parameters, stores

_MAX_PARAMETER_LENGTH = 500
_MAX_CAUSE_LENGTH = 400


class Tracker:
    """The job's experiment, which is created if it is new.

    Its store is the one that the config, the caller or Databricks has chosen. With none, and an
    output on this machine, it is embedded: a SQLite file in the output folder.
    """

    def __init__(self, job: Job) -> None:
        local_output = local_path(job.output)
        self.embedded = local_output is not None and not _store_is_chosen(job)
        self.uri = job.mlflow.tracking_uri or mlflow.get_tracking_uri()
        _silence_mlflow(self.uri)
        registry_uri, experiment = job.mlflow.registry_uri, job.mlflow.experiment
        if self.uri.startswith("databricks"):
            experiment = experiment or "/Shared/ddbp"
            if is_catalog_schema(job.output):
                registry_uri = registry_uri or "databricks-uc"
        with self.guarded():
            if local_output is not None and self.embedded:
                self.uri = stores.embedded_store(local_output)
            stores.check_reachable(self.uri)
            self.client = mlflow.MlflowClient(self.uri, registry_uri or self.uri)
            self.experiment = self._experiment_id(experiment or "ddbp")

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn a failure of MLflow, its database or its server into a `SetupError`."""
        try:
            yield
        except (MlflowException, SQLAlchemyError, requests.RequestException) as error:
            first_line = str(error).partition("\n")[0]
            raise SetupError(
                f"MLflow at {self.uri} failed: {first_line[:_MAX_CAUSE_LENGTH]}\n"
                "Check mlflow.tracking_uri or MLFLOW_TRACKING_URI, and that the server is up."
            ) from None

    @contextmanager
    def run(self, name: str, config: Job | None = None, parent: str | None = None) -> Iterator[str]:
        """A run that ends with the block, as finished or failed. Yields its id.

        It records the `config`, without secrets, and is nested in the run whose id is `parent`.
        """
        with self.guarded():
            tags = {"mlflow.parentRunId": parent} if parent else {}
            run_id = self.client.create_run(self.experiment, tags=tags, run_name=name).info.run_id
            try:
                if config is not None:
                    settings = parameters.without_secrets(config.model_dump(mode="json"))
                    self.client.log_dict(run_id, settings, "config.json")
                    self.log(run_id, dict(parameters.flattened(settings)))
                yield run_id
            except BaseException:
                with suppress(MlflowException):
                    self.client.set_terminated(run_id, "FAILED")
                raise
            self.client.set_terminated(run_id)

    def log(
        self,
        run_id: str,
        params: Mapping[str, object] | None = None,
        metrics: Mapping[str, float | None] | None = None,
        curves: list[dict[str, float]] | None = None,
    ) -> None:
        """Log in one request. `curves` holds metrics by step, from 1. None is not logged."""
        now = int(time.time() * 1000)
        by_step = [metrics or {}, *(curves or [])]
        logged_metrics = [
            Metric(name, value, now, step)
            for step, values in enumerate(by_step)
            for name, value in values.items()
            if value is not None
        ]
        logged_params = [
            Param(name, redact(str(value))[:_MAX_PARAMETER_LENGTH])
            for name, value in (params or {}).items()
        ]
        self.client.log_batch(run_id, logged_metrics, logged_params)

    def _experiment_id(self, name: str) -> str:
        if found := self.client.get_experiment_by_name(name):
            return found.experiment_id
        return self.client.create_experiment(name, stores.artifact_location(self.uri))


def _store_is_chosen(job: Job) -> bool:
    on_databricks = "DATABRICKS_RUNTIME_VERSION" in os.environ
    return bool(job.mlflow.tracking_uri or mlflow.is_tracking_uri_set() or on_databricks)


def _silence_mlflow(uri: str) -> None:
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    if redact(uri) != uri:  # MLflow would print links with the password in them
        os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
