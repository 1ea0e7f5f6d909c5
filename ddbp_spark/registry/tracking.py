"""MLflow runs, through a client of our own, so that the caller's MLflow state is left alone."""

import json
import logging
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import mlflow
import requests
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import SetupError, redact
from ddbp_spark.registry import parameters, stores
from ddbp_spark.registry.artifacts import Artifacts
from ddbp_spark.registry.choice import choose_stores

_MAX_TAG_LENGTH = 5000
_MAX_CAUSE_LENGTH = 400
_FAILURES = (MlflowException, SQLAlchemyError, sqlite3.Error, requests.RequestException)


class Tracker:
    """The job's experiment, which is created if it is new.

    Its store is the one that the config, the caller or Databricks has chosen. With none, and an
    output on this machine, it is embedded: a SQLite file in the output folder. That file is the
    embedded store also when it was chosen by name.

    With `read_only`, nothing is created or changed, and there may be no store. Without
    `output_is_local`, Spark takes an output with no scheme to be elsewhere, such as on HDFS.
    """

    def __init__(self, job: Job, read_only: bool = False, output_is_local: bool = True) -> None:
        self.read_only, self.choice = read_only, choose_stores(job, output_is_local)
        self.uri, self.registry_uri = self.choice.uri, self.choice.registry_uri
        _silence_mlflow(self.uri)
        is_absent = stores.is_absent(self.uri) or stores.is_absent(self.registry_uri)
        self.has_store = not (read_only and is_absent)
        with self.guarded():
            try:
                if self.has_store:
                    self.client = self._connect()
            except ImportError as error:
                raise SetupError(
                    f"MLflow {mlflow.__version__} cannot open {self.uri}: {error}\nInstall the "
                    'database\'s driver. Beside MLflow 3.0, also install "sqlalchemy<2.1".'
                ) from None
            if not read_only:
                default = "/Shared/ddbp" if self.uri.startswith("databricks") else "ddbp"
                self.experiment = self._experiment_id(job.mlflow.experiment or default)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn a failure of MLflow, its database or its server into a `SetupError`."""
        try:
            yield
        except _FAILURES as error:
            first_line = str(error).partition("\n")[0]
            place, keys = self.uri, "mlflow.tracking_uri or MLFLOW_TRACKING_URI"
            if self.registry_uri != self.uri:
                place += f", with its registry at {self.registry_uri},"
                keys += ", mlflow.registry_uri or MLFLOW_REGISTRY_URI"
            raise SetupError(
                f"MLflow at {place} failed: {first_line[:_MAX_CAUSE_LENGTH]}\n"
                f"Check {keys}, and that the server is up."
            ) from None

    @contextmanager
    def run(self, name: str, config: Job | None = None, parent: str | None = None) -> Iterator[str]:
        """A run that ends with the block, as finished or failed. Yields its id.

        It records the `config`, without secrets, and is nested in the run whose id is `parent`.
        """
        self._require_writable()
        with self.guarded():
            tags = {"mlflow.parentRunId": parent} if parent else {}
            run_id = self.client.create_run(self.experiment, tags=tags, run_name=name).info.run_id
            try:
                if config is not None:
                    settings = parameters.without_secrets(config.model_dump(mode="json"))
                    self.log_text(run_id, json.dumps(settings, indent=2), "config.json")
                    self.log(run_id, parameters.as_parameters(config))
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
        self._require_writable()
        now = int(time.time() * 1000)
        by_step = [metrics or {}, *(curves or [])]
        logged_metrics = [
            Metric(name, value, now, step)
            for step, values in enumerate(by_step)
            for name, value in values.items()
            if value is not None
        ]
        logged_params = [
            Param(name, parameters.as_parameter(value)) for name, value in (params or {}).items()
        ]
        self.client.log_batch(run_id, logged_metrics, logged_params)

    def tag(self, run_id: str, tags: Mapping[str, object]) -> None:
        """Set tags of a run, which may have ended. Unlike a parameter, a tag can be set again."""
        self._require_writable()
        as_text = [
            RunTag(name, redact(str(value))[:_MAX_TAG_LENGTH]) for name, value in tags.items()
        ]
        with self.guarded():
            self.client.log_batch(run_id, tags=as_text)

    def log_text(self, run_id: str, text: str, name: str) -> None:
        """Store the text as a file of the run."""
        self._require_writable()
        with self.guarded(), tempfile.TemporaryDirectory() as scratch:
            Path(scratch, name).write_text(text, encoding="utf-8")
            uri = self.client.get_run(run_id).info.artifact_uri
            Artifacts(uri, self.choice).upload(Path(scratch))

    def find_run(self, run_id: str) -> Run | None:
        """None if the store has no such run, or it was deleted."""
        with self.guarded():
            run = stores.unless_missing(self.client.get_run, run_id)
        return None if run is None or run.info.lifecycle_stage == "deleted" else run

    def _require_writable(self) -> None:
        if self.read_only:
            raise RuntimeError("MLflow was opened to be read only.")

    def _connect(self) -> mlflow.MlflowClient:
        uri, registry_uri = self.uri, self.registry_uri
        if embedded := self.choice.embedded:
            opened = embedded.open_snapshot() if self.read_only else embedded.open()
            options = "".join(uri.partition("?")[1:])  # such as SQLite's ?timeout=60
            uri = opened + options
            if embedded.is_named_by(registry_uri):
                registry_uri = uri
        return stores.connect(uri, registry_uri)

    def _experiment_id(self, name: str) -> str:
        if found := self.client.get_experiment_by_name(name):
            return found.experiment_id
        return self.client.create_experiment(name, stores.artifact_location(self.uri))


def _silence_mlflow(uri: str) -> None:
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    if stores.sqlite_file(uri):
        for name in ("mlflow.store.db.utils", "alembic"):
            logging.getLogger(name).setLevel(logging.WARNING)
    if redact(uri) != uri:  # MLflow would print links with the password in them
        os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
