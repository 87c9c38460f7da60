import pytest

from tests.compat.release import Release


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    return Release("0.1.0", "4d1dce2", tmp_path_factory.mktemp("release"))
