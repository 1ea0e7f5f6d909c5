"""The kinds of model, a module each. `base.Kind` says what a kind must provide."""

from ddbp_spark.model.kinds.base import Kind
from ddbp_spark.model.kinds.mean import Mean
from ddbp_spark.model.kinds.monotone import Monotone
from ddbp_spark.model.kinds.paper import Paper

KINDS: dict[str, type[Kind]] = {kind.name: kind for kind in (Monotone, Paper, Mean)}
