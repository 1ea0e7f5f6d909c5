"""The columns that a registered model takes and gives."""

from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS


def signature_of(model: Estimator) -> ModelSignature:
    """The requests that `model.serving` answers for this model, and the `bid_price` it returns."""
    is_cargo = (model.scaling.dimensions != UNITS).any()
    capacity_type = "double" if is_cargo else "long"
    types = {
        "resource": "string",
        "departure": "datetime",
        "lead_time": "long",
        "remaining_capacity": capacity_type,
    }
    if is_cargo:
        types["dimension"] = "string"
    if model.weights.uses_features:
        for name in model.features.covariates:
            types[name] = "string" if name in model.features.categorical else "double"
    inputs = [ColSpec(column_type, name) for name, column_type in types.items()]
    # Where capacity has varied, no default would be the table's.
    inputs.append(ColSpec(capacity_type, "capacity", required=model.scaling.capacity_varies))
    return ModelSignature(Schema(inputs), Schema([ColSpec("double", "bid_price")]))
