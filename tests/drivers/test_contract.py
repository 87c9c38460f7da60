import tomllib

import anyio
import pytest

from labgate.config import installed_drivers
from labgate.config.drivers import BrokenDriver
from labgate.testing import ContractBroken, check_contract
from tests.harness.shared import ROOT
from tests.profiles.support import driver_named

NAMES = [name for name in installed_drivers() if driver_named(name).simulator]
TOGETHER = 3
"""A check mostly waits, but it runs dozens of instruments, and too many on one event loop would time out."""


@pytest.mark.slow
@pytest.mark.parametrize("names", [NAMES[at : at + TOGETHER] for at in range(0, len(NAMES), TOGETHER)], ids="+".join)
async def test_every_installed_driver_keeps_the_contract(names):
    broken = []

    async def check(name):
        try:
            await check_contract(driver_named(name), patience=30)
        except ContractBroken as error:
            broken.append(str(error))

    async with anyio.create_task_group() as tasks:
        for name in names:
            tasks.start_soon(check, name)
    assert not broken, "\n".join(broken)


def test_every_built_in_driver_is_installed_and_loads():
    """So that none of them is passed over above, as another package's broken plugin is."""
    names = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["labgate.drivers"]
    assert [each.cause for each in map(driver_named, names) if isinstance(each, BrokenDriver)] == []
    assert set(names) - set(NAMES) <= {"file-drop"}, "a driver with no simulator cannot be checked"
