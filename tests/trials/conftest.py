from tests.integration.conftest import spark

__all__ = ["spark"]
