"""A registered model version as plain data. Executors and guards use it, so it needs no MLflow."""

from dataclasses import dataclass

from ddbp_spark.model.estimator import Estimator


@dataclass(frozen=True)
class Version:
    """An estimator, with its number in the registry and the run that trained it."""

    number: str
    run_id: str
    estimator: Estimator
