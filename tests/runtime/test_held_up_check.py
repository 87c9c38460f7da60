"""A hold-up that outlasts the time for checking a program is not the driver's failure."""

import anyio

from tests.harness import eventually
from tests.runtime.commanding import send

ENDLESS_CHECK = """
import anyio
from labgate.runtime.capabilities.programs import service

service.CHECK_TIMEOUT = 1
service.read_blob = lambda *_: print("checking", flush=True) or anyio.sleep_forever()
"""


async def test_an_upload_whose_check_is_held_up_is_too_old(lab):
    lab.add("pump", "new-era-pump")
    lab.patch(ENDLESS_CHECK)
    device = await lab.serve("pump")
    upload = send(lambda: device.upload(b"DIA 26.59"))
    await eventually(lambda: "checking" in lab.log)
    async with lab.held_up():
        await anyio.sleep(1.5)
    assert await upload == "BadRequestCancelledByClient"
