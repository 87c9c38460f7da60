import pytest

from tests.drivers.test_catalogue_served import served_catalogue
from tests.interop.test_conformance import check

pytestmark = [pytest.mark.interop, pytest.mark.timeout(900)]


async def test_nothing_is_found_in_the_simulated_catalogue(lab):
    async with served_catalogue(lab):
        await check(lab)
