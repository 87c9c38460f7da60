import anyio

from labgate.config import find_driver, installed_drivers
from labgate.testing import ContractBroken, check_contract


async def test_every_installed_driver_keeps_the_contract():
    broken = []

    async def check(name):
        try:
            await check_contract(find_driver(name), patience=30)
        except ContractBroken as error:
            broken.append(str(error))

    assert installed_drivers()
    async with anyio.create_task_group() as tasks:
        for name in installed_drivers():
            tasks.start_soon(check, name)
    assert not broken, "\n".join(broken)
