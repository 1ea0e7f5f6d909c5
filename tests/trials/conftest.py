from tests.integration.conftest import compiled, spark

__all__ = ["compiled", "spark"]
