import signal
from contextlib import closing

from asyncua import ua

from labgate.store import audit
from labgate.store.database import connect
from tests.harness import eventually, refused

TAGS = "AssetId", "ComponentName", "Identification/Location", "HierarchicalLocation", "OperationalLocation"


async def write(face, path, value):
    await (await face.node(path)).write_value(value)


async def shown(device):
    values = [await device.lads.value(each) for each in TAGS]
    assert [await device.scale.value(f"Identification/{each}") for each in (*TAGS[:2], "Location")] == values[:3]
    assert [await device.lads.value(f"Identification/{each}") for each in TAGS[3:]] == values[3:]
    return values


async def test_tags_are_written_audited_and_kept_on_every_model(lab):
    lab.add("b", asset_id="0042", location="Building 2/Room 114")
    lab.add("gone", plugged=False)
    lab.add("mill", "haas-serial", plugged=False, nameplate={"manufacturer": "Haas", "serial_number": "11/2 a"})
    device = await lab.serve("b")
    assert await shown(device) == ["0042", "b", *["Building 2/Room 114"] * 3]
    uri, serial = await device.lads.value("ProductInstanceUri"), await device.lads.value("SerialNumber")
    assert uri.startswith("urn:labgate:instrument:")
    assert uri.endswith(f":{serial}")
    assert await device.scale.value("Identification/ProductInstanceUri") == uri
    mill = device.browser.device("mill")
    assert await mill.scale.value("Identification/ProductInstanceUri") == "urn:labgate:instrument:Haas::11%2F2%20a"
    assert await device.browser.device("gone").lads.value("ProductInstanceUri") == ""
    await write(mill.scale, "Identification/AssetId", "offline")
    assert await mill.lads.value("AssetId") == "offline"

    long, watched = "天秤\u3000⚖" * 250, await device.lads.watch("AssetId")
    await write(device.scale, "Identification/AssetId", long)
    await write(device.lads, "ComponentName", ua.LocalizedText("Waage 1", "de"))
    await write(device.lads, "OperationalLocation", "")
    await eventually(lambda: watched[-1].Value.Value == long)
    with refused("BadOutOfRange"):
        await write(device.lads, "AssetId", long + "x")
    with refused("BadTypeMismatch"):
        await write(device.lads, "AssetId", 42)
    other = (await lab.connect()).device("b")
    await other.unit.call("Lock/InitLock", "")
    with refused("BadLocked"):
        await write(device.lads, "AssetId", "x")

    lab.mapping["instruments"]["b"] |= {"asset_id": "0043", "location": "Cellar"}
    lab.write()
    lab.process.send_signal(signal.SIGHUP)
    await eventually(lambda: "reloaded" in lab.log)
    kept = [long, "Waage 1", "Cellar", "Cellar", ""]
    assert await shown(device) == kept
    await lab.crash_and_restart()
    assert await shown((await lab.connect()).device("b")) == kept
    with closing(connect(lab.state, writing=False)) as db:
        written = {(each.action, each.target) for _, each in audit.entries(db) if each.outcome == "Good"}
    assert {("Write", "Machines/b/Identification/AssetId"), ("Write", "DeviceSet/b/ComponentName")} <= written
