import tomllib

import anyio

from labgate.config import find_driver, installed_drivers
from labgate.config.drivers import BrokenDriver
from labgate.testing import ContractBroken, check_contract
from tests.harness.shared import ROOT


async def test_every_installed_driver_keeps_the_contract():
    broken = []

    async def check(driver):
        try:
            await check_contract(driver, patience=30)
        except ContractBroken as error:
            broken.append(str(error))

    drivers = [each for each in map(find_driver, installed_drivers()) if not isinstance(each, BrokenDriver)]
    assert drivers
    async with anyio.create_task_group() as tasks:
        for driver in drivers:
            tasks.start_soon(check, driver)
    assert not broken, "\n".join(broken)


def test_every_built_in_driver_is_installed_and_loads():
    """So that none of them is passed over above, as another package's broken plugin is."""
    names = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["labgate.drivers"]
    assert [each.cause for each in map(find_driver, names) if isinstance(each, BrokenDriver)] == []
