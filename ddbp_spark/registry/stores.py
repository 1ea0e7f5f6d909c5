"""Reaches the place where MLflow keeps its runs: a SQLite file or a server."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import mlflow
import requests
from mlflow.exceptions import MlflowException
from mlflow.tracking._tracking_service import utils as mlflow_tracking
from sqlalchemy import make_url

from ddbp_spark.config.locations import local_path
from ddbp_spark.registry.schema import check_schema

ARTIFACTS = "mlartifacts"


def sqlite_file(uri: str) -> Path | None:
    """The file that a SQLite URI names, or None for any other store."""
    is_sqlite = uri.startswith("sqlite") and ":///" in uri
    file = make_url(uri).database if is_sqlite else None
    return Path(file).absolute() if file else None


def is_absent(uri: str) -> bool:
    """Whether the URI names a store on this machine that MLflow would first have to create."""
    path = local_path(uri) if uri.startswith("file:") else sqlite_file(uri)
    return path is not None and not path.exists()


def artifact_location(uri: str) -> str | None:
    """Where a new experiment's files go: beside a SQLite store, or None to let a server choose.

    For SQLite, MLflow's own default is the working directory.
    """
    file = sqlite_file(uri)
    return None if file is None else (file.parent.resolve() / ARTIFACTS).as_uri()


def connect(uri: str, registry_uri: str) -> mlflow.MlflowClient:
    """A client of the stores that are at these URIs now.

    For the life of the process, MLflow keeps a SQLite file open and remembers where each run's
    files are. After a folder was moved or copied, both would lead to the other folder.
    """
    for each in dict.fromkeys((uri, registry_uri)):
        _check_reachable(each)
        if file := sqlite_file(each):
            check_schema(file, file)
    client = mlflow.MlflowClient(uri, registry_uri)
    if sqlite_file(uri):
        client._tracking_client.store.engine.dispose()
        mlflow_tracking._artifact_repos_cache.clear()
    if sqlite_file(registry_uri) and not is_absent(registry_uri):
        client._get_registry_client().store.engine.dispose()
    return client


def unless_missing(get: Callable[..., Any], *key: str) -> Any:
    """What a client's `get_` method gives for the key, or None if the store has no such thing."""
    try:
        return get(*key)
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "NOT_FOUND"):
            raise
        return None


def _check_reachable(uri: str) -> None:
    """Fail at once if the URI is a dead server, which MLflow's client would retry for minutes."""
    if uri.startswith(("http://", "https://")):
        with suppress(requests.exceptions.SSLError):  # MLflow has its own TLS settings
            requests.get(f"{uri.rstrip('/')}/health", timeout=30)
