"""The conformance checker on CNC machines, as their programs come and go."""

import pytest

from tests.interop.test_conformance import check
from tests.machinetool.support import ACTIVE, add_mill, faces, next_result, program

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]


async def test_nothing_is_found_before_and_after_programs_are_added_and_removed(lab):
    mill = add_mill(lab)
    add_mill(lab, "busy").cycle_start()
    add_mill(lab, "missing", plugged=False)
    await lab.start()
    device, machine = await faces(await lab.connect())
    await check(lab)

    for number in (300, 110, 7, 110):
        await device.upload(program(number))
    mill.cycle_start()
    await machine.becomes(f"{ACTIVE}/State/CurrentState", "Running")
    mill.finish()
    await next_result(device, set())
    await device.reaches("Stopped")
    await device.run("O00007")
    await check(lab)

    await device.programs.call("Remove", "O00007")
    await check(lab)

    for name in ("O00110", "O00300"):
        await device.programs.call("Remove", name)
    await check(lab)
