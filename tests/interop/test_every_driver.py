"""The conformance checker over one mapping with every installed driver, and a profile of each kind."""

import pytest

from labgate.config import installed_drivers
from tests.harness import eventually
from tests.harness.shared import ROOT
from tests.interop.test_conformance import check
from tests.web.support import get

pytestmark = [pytest.mark.interop, pytest.mark.timeout(900)]

PROFILES = (ROOT / "tests/profiles/hotplate.yaml", ROOT / "mappings/profiles/climate-transmitter.yaml")
EXTRAS = {
    "huber-pb": {"options": {"sensors": ["process", "return", "pressure", "power", "level"]}},
    "julabo": {"options": {"generation": "newer", "sensors": ["external", "power"]}, "allow_unattended": True},
    "ika-namur": {"options": {"probe": True}, "watchdog": 60},
}


async def test_nothing_is_found_online_with_results_or_unplugged(lab):
    for name in {*installed_drivers()} - {"file-drop"}:
        lab.add(name, name, **EXTRAS.get(name, {}))
    (lab.folder / "exports").mkdir()
    lab.mapping["instruments"]["file-drop"] = {"driver": "file-drop", "link": "folder:./exports"}
    for path in PROFILES:
        lab.add(path.stem, str(path))
    await lab.start()
    browser = await lab.connect()
    devices = {name: browser.device(name) for name in lab.cables}
    await eventually(lambda: get(lab.page, "/healthz"), lambda reply: not reply.json["unhealthy"], 60)

    for name, template, properties in [
        *((name, "Register Weight", ()) for name in await browser.members("Machines") if name != "haas-serial"),
        ("julabo", await devices["julabo"].upload(b"set Temperature to -5\nhold 1 s\n"), ()),
        ("watlow-f4", await devices["watlow-f4"].upload(b"ramp to -5 in 3 s\nend hold\n"), ()),
        ("spectramax", "Endpoint", {"Wavelength": "600"}),
    ]:
        result = await devices[name].result(await devices[name].start(template, properties), seconds=60)
        assert await result.value("VariableSet/Outcome") == "completed", name
    await check(lab)

    for cable in lab.cables.values():
        cable.unplug()
    await eventually(lambda: all(f"{name}: no communication" in lab.log for name in devices), seconds=60)
    await check(lab)
