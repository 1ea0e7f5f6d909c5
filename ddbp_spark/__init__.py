"""Bid prices from booking history alone. The names in `__all__` are the public API."""

import importlib
from typing import TYPE_CHECKING

from ddbp_spark.errors import ConfigError, DataError, DdbpError, GateError, SetupError

if TYPE_CHECKING:
    from ddbp_spark.api import (
        backtest,
        check,
        demo,
        explain,
        long_view,
        observe,
        publish,
        quote_requests,
        rollback,
        run,
        simulate,
        train,
        tune,
        vacuum,
    )
    from ddbp_spark.config.loading import load_config
    from ddbp_spark.prices.lookup import BidPrices, Leg, Quote

else:
    # `backtest` names a public function and a folder. Python binds a folder to its name when it
    # is first imported, so that is done here, and undone, before anything else can.
    importlib.import_module(f"{__name__}.backtest")
    del globals()["backtest"]

    # Hidden from type checkers, which would otherwise let any misspelt name pass.
    def __getattr__(name: str) -> object:
        """Names load on first use, so that executors and `--help` import only what they need."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _DEFINED_OUTSIDE_API.get(name, "api")
        return getattr(importlib.import_module(f"{__name__}.{module}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__version__ = "1.1.0"
__all__ = [
    "BidPrices",
    "ConfigError",
    "DataError",
    "DdbpError",
    "GateError",
    "Leg",
    "Quote",
    "SetupError",
    "backtest",
    "check",
    "demo",
    "explain",
    "load_config",
    "long_view",
    "observe",
    "publish",
    "quote_requests",
    "rollback",
    "run",
    "simulate",
    "train",
    "tune",
    "vacuum",
]
_DEFINED_OUTSIDE_API = {
    "BidPrices": "prices.lookup",
    "Leg": "prices.lookup",
    "Quote": "prices.lookup",
    "load_config": "config.loading",
}
