import pytest

from tests.trials.released.releases import RELEASES, extract


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    """The folder with a release's files."""
    folder = tmp_path_factory.mktemp(f"release_{request.param}_")
    extract(request.param, folder)
    return folder
