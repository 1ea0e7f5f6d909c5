import pytest

from tests.unit.model.histories import fitted, frame


@pytest.fixture(scope="package")
def plain():
    """The default kind, fitted on 600 days of steady demand."""
    return fitted(frame(range(600)))


@pytest.fixture
def brief_training(monkeypatch):
    """Epochs of 10 steps instead of 30, for tests whose fits need not be the most accurate."""
    monkeypatch.setattr(
        "ddbp_spark.model.kinds.monotone_objective.MonotoneObjective.steps_per_epoch", lambda *_: 10
    )
