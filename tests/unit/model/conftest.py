import pytest

from tests.unit.model.histories import fitted, frame


@pytest.fixture(scope="package")
def plain():
    """The default kind, fitted on 600 days of steady demand."""
    return fitted(frame(range(600)))
