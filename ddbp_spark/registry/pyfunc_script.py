"""The code of a registered model. MLflow stores a copy of this file with each version, so what
it imports from `serving` must stay as it is."""

import sys
from typing import Any

import mlflow


class BidPriceModel(mlflow.pyfunc.PythonModel):
    _skip_type_hint_validation = True  # the signature is given, not inferred from these hints

    def load_context(self, context: Any) -> None:
        # Last on the path: an installed ddbp-spark is used, and the model's own copy otherwise.
        if context.artifacts["library"] not in sys.path:
            sys.path.append(context.artifacts["library"])
        from ddbp_spark.model.serving import load_predictor

        self._predict = load_predictor(context.artifacts["estimator"])

    def predict(self, context, model_input, params=None):  # type: ignore[no-untyped-def]
        return self._predict(model_input)


mlflow.models.set_model(BidPriceModel())
