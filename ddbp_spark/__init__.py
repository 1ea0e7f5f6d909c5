"""Bid prices from booking history alone. The names in `__all__` are the public API."""

import importlib
from typing import TYPE_CHECKING

from ddbp_spark.errors import ConfigError, DataError, DdbpError, GateError, SetupError

if TYPE_CHECKING:
    from ddbp_spark.api import (
        backtest,
        check,
        demo,
        long_view,
        observe,
        publish,
        quote_requests,
        rollback,
        run,
        simulate,
        train,
        tune,
    )
    from ddbp_spark.config_file import load_config
    from ddbp_spark.lookup import BidPrices, Leg, Quote

__version__ = "1.0.0"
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
]


def __getattr__(name: str) -> object:
    """Names load on first use, so that executors and `--help` import only what they need."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "lookup" if name[0].isupper() else "api"
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
