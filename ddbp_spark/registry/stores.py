"""Prepares the place where MLflow keeps its runs: a SQLite file or a server."""

import logging
import os
from contextlib import suppress
from pathlib import Path

import requests

from ddbp_spark.errors import SetupError

_SQLITE = "sqlite:///"
_ARTIFACTS = "mlartifacts"


def embedded_store(folder: Path) -> str:
    """The URI of a SQLite store in the folder. It is created if there is none."""
    if "?" in str(folder) or "%" in str(folder):
        raise SetupError(f"SQLite cannot live in {folder}. Set mlflow.tracking_uri, or rename it.")
    for name in ("mlflow.store.db.utils", "alembic"):
        logging.getLogger(name).setLevel(logging.WARNING)
    store = folder / "mlflow.db"
    if not store.exists():
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        # It is set up under another name, as a store that was killed midway cannot be opened.
        unfinished = folder / f".mlflow-{os.getpid()}.db"
        folder.mkdir(parents=True, exist_ok=True)
        SqlAlchemyStore(f"{_SQLITE}{unfinished}", (folder / _ARTIFACTS).as_uri()).engine.dispose()
        unfinished.replace(store)
    return f"{_SQLITE}{store}"


def artifact_location(uri: str) -> str | None:
    """Where a new experiment's files go: beside a SQLite store, or None to let a server choose.

    For SQLite, MLflow's own default is the working directory.
    """
    if not uri.startswith(_SQLITE):
        return None
    return Path(uri.removeprefix(_SQLITE)).absolute().with_name(_ARTIFACTS).as_uri()


def check_reachable(uri: str) -> None:
    """Fail at once if the URI is a dead server, which MLflow's client would retry for minutes."""
    if uri.startswith(("http://", "https://")):
        with suppress(requests.exceptions.SSLError):  # MLflow has its own TLS settings
            requests.get(f"{uri.rstrip('/')}/health", timeout=30)
