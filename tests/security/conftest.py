from contextlib import closing

import pytest

from tests.harness import Lab
from tests.security.support import Site


@pytest.fixture
async def site(lab):
    """Not started, and with no user and no trusted application."""
    with closing(Site(lab)) as made:
        yield made


@pytest.fixture(scope="module")
async def module_site(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("site"))
    with closing(Site(lab)) as made:
        yield made
    await lab.close()
    assert "Traceback" not in lab.log


@pytest.fixture(scope="module")
async def shared(module_site):
    """Staffed and running. A test makes its own users and applications if it is to change them."""
    return await module_site.staffed()
