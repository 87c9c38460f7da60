"""The conformance checker on selectors, covers, totals, timers, compensated sensors and actions."""

import pytest

from tests.control.station import serve_station
from tests.interop.test_conformance import check

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]


async def test_nothing_is_found_in_an_instrument_with_every_kind_of_function(lab):
    _, device = await serve_station(lab)
    await device.run("Dispense", properties={"Volume": "0.1"})
    await device.run(await device.upload(b"parameter Port = 2\nselect Position {Port}\nopen Door"))
    await check(lab)

    lab.cables["station"].unplug()
    await device.functions.becomes("Position/CurrentValue", status="BadNoCommunication")
    await check(lab)
