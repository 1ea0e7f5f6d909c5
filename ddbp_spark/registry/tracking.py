"""MLflow runs, through a client of our own, so that the caller's MLflow state is left alone."""

import json
import logging
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import mlflow
import requests
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from ddbp_spark.config.locations import is_catalog_schema, local_path
from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import SetupError, redact

_SECRET_KEY = re.compile(r"password|secret|token|credential|\.key|keyid", re.I)


class Tracker:
    def __init__(self, job: Job) -> None:
        settings, folder = job.mlflow, local_path(job.output)
        on_databricks = "DATABRICKS_RUNTIME_VERSION" in os.environ
        chosen = settings.tracking_uri or mlflow.is_tracking_uri_set() or on_databricks
        self.embedded = folder is not None and not chosen
        self.uri = settings.tracking_uri or mlflow.get_tracking_uri()
        os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
        if redact(self.uri) != self.uri:  # MLflow would print links with the password in them
            os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
        registry_uri = settings.registry_uri
        if self.uri.startswith("databricks") and is_catalog_schema(job.output):
            registry_uri = registry_uri or "databricks-uc"
        name = settings.experiment or (
            "/Shared/ddbp" if self.uri.startswith("databricks") else "ddbp"
        )
        with self.guarded():
            artifacts = None
            if folder is not None and self.embedded:
                self.uri = _embedded_store(folder)
            if self.uri.startswith("sqlite:///"):  # MLflow's default is the working directory
                store = Path(self.uri.removeprefix("sqlite:///")).absolute()
                artifacts = store.with_name("mlartifacts").as_uri()
            _check_reachable(self.uri)
            self.client = mlflow.MlflowClient(self.uri, registry_uri or self.uri)
            found = self.client.get_experiment_by_name(name)
            self.experiment = (
                found.experiment_id if found else self.client.create_experiment(name, artifacts)
            )

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except (MlflowException, SQLAlchemyError, requests.RequestException) as error:
            cause = str(error).partition("\n")[0][:400]
            raise SetupError(
                f"MLflow at {self.uri} failed: {cause}\n"
                "Check mlflow.tracking_uri or MLFLOW_TRACKING_URI, and that the server is up."
            ) from None

    @contextmanager
    def run(self, name: str, config: Job | None = None, parent: str | None = None) -> Iterator[str]:
        """A run that ends as finished or failed. Yields its id."""
        with self.guarded():
            tags = {"mlflow.parentRunId": parent} if parent else {}
            run_id = self.client.create_run(self.experiment, tags=tags, run_name=name).info.run_id
            try:
                if config is not None:
                    settings = _without_secrets(config.model_dump(mode="json"))
                    self.client.log_dict(run_id, settings, "config.json")
                    self.log(run_id, dict(_flattened(settings)))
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
        now = int(time.time() * 1000)
        steps = [(0, metrics or {}), *enumerate(curves or [], 1)]
        values = [
            Metric(name, value, now, step)
            for step, row in steps
            for name, value in row.items()
            if value is not None
        ]
        texts = [Param(name, redact(str(value))[:500]) for name, value in (params or {}).items()]
        self.client.log_batch(run_id, values, texts)


def _embedded_store(folder: Path) -> str:
    """SQLite under the output. It is set up aside, as a store killed midway cannot be opened."""
    store, fresh = folder / "mlflow.db", folder / f".mlflow-{os.getpid()}.db"
    if "?" in str(folder) or "%" in str(folder):
        raise SetupError(f"SQLite cannot live in {folder}. Set mlflow.tracking_uri, or rename it.")
    for name in ("mlflow.store.db.utils", "alembic"):
        logging.getLogger(name).setLevel(logging.WARNING)
    if not store.exists():
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        folder.mkdir(parents=True, exist_ok=True)
        SqlAlchemyStore(f"sqlite:///{fresh}", (folder / "mlartifacts").as_uri()).engine.dispose()
        fresh.replace(store)
    return f"sqlite:///{store}"


def _check_reachable(uri: str) -> None:
    """MLflow's own client would retry a dead server for minutes."""
    if uri.startswith(("http://", "https://")):
        with suppress(requests.exceptions.SSLError):  # MLflow has its own TLS settings
            requests.get(f"{uri.rstrip('/')}/health", timeout=30)


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            k: "***" if _SECRET_KEY.search(k) else _without_secrets(v) for k, v in value.items()
        }
    if isinstance(value, list):
        return [_without_secrets(each) for each in value]
    return redact(value) if isinstance(value, str) else value


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in settings.items():
        # These are keyed by users' text, which MLflow may not take as a parameter's name.
        if isinstance(value, dict) and key not in ("capacity", "volume_capacity", "conf", "alpha"):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, json.dumps(value) if isinstance(value, dict | list) else value
