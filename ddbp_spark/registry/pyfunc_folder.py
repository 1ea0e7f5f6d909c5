"""Packs an estimator as an MLflow pyfunc model that has no pickle and needs no ddbp-spark."""

import shutil
import warnings
from importlib import metadata
from pathlib import Path

import mlflow

from ddbp_spark.model import storage
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.registry.signature import signature_of

ESTIMATOR_PATH = "artifacts/estimator"  # where MLflow puts the estimator's files in the model
_PACKAGE = Path(__file__).parent.parent
_REQUIREMENTS = ("mlflow", "numpy", "pandas", "pyarrow", "pydantic")
# `backtest` prices nothing either, but the package's `__init__` imports it.
_LEFT_OUT_OF_THE_LIBRARY = ("__pycache__", "pipeline", "simulation", "report")


def write_pyfunc(estimator: Estimator, scratch: Path) -> Path:
    """Write the model, with its own copy of this library, in an empty folder. Returns its path."""
    estimator_folder, library, model = scratch / "estimator", scratch / "library", scratch / "model"
    estimator_folder.mkdir()
    storage.save(estimator, estimator_folder)
    left_out = shutil.ignore_patterns(*_LEFT_OUT_OF_THE_LIBRARY)
    shutil.copytree(_PACKAGE, library / _PACKAGE.name, ignore=left_out)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # advice on input examples and integer columns
        mlflow.pyfunc.save_model(
            model,
            python_model=str(_PACKAGE / "registry" / "pyfunc_script.py"),
            artifacts={"estimator": str(estimator_folder), "library": str(library)},
            signature=signature_of(estimator),
            pip_requirements=[f"{name}=={_installed_version(name)}" for name in _REQUIREMENTS],
        )
    return model


def _installed_version(name: str) -> str:
    # MLflow may be installed under another name, as mlflow-skinny.
    return mlflow.__version__ if name == "mlflow" else metadata.version(name)
