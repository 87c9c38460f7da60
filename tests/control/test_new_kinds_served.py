"""Selectors, covers, totals, timers, compensated sensors and actions, as a client sees and commands them."""

import signal
from dataclasses import replace
from datetime import UTC, datetime

import anyio
import pytest
from asyncua import ua

from labgate.sdk import NoReply
from labgate.testing import ContractBroken, check_contract
from labgate.testing.contract import CHECKS
from tests.control.plugin import station as plugin
from tests.control.station import StationSimulator, serve_station
from tests.harness import eventually, refused
from tests.programs.support import type_of, verdict
from tests.web.support import get


async def write(functions, path, *value):
    await (await functions.node(path)).write_attribute(ua.AttributeIds.Value, ua.DataValue(ua.Variant(*value)))


async def history(functions, path):
    past = await (await functions.node(path)).read_raw_history(datetime(2000, 1, 1, tzinfo=UTC), numvalues=100)
    return [each.Value.Value for each in past if each.StatusCode.is_good()]


async def test_each_new_kind_is_served(lab):
    lab.mapping["web"] = {"port": 0}
    sim, device = await serve_station(lab)
    functions, events = device.functions, await device.lads.listen()
    assert {name: await type_of(functions, name) for name in ("Position", "Door", "Flow", "Timer", "pH")} == {
        "Position": "MultiStateDiscreteControlFunctionType",
        "Door": "CoverFunctionType",
        "Flow": "AnalogControlFunctionWithTotalizerType",
        "Timer": "TimerControlFunctionType",
        "pH": "AnalogScalarSensorFunctionWithCompensationType",
    }
    ph = [await functions.value(f"pH/{each}Value") for each in ("Sensor", "Compensation", "Raw")]
    assert ph == [7.01, 21.5, -0.6]
    assert (await functions.value("pH/CompensationValue/EngineeringUnits")).UnitId == int.from_bytes(b"CEL")

    await write(functions, "Position/TargetValue", 3, ua.VariantType.UInt32)
    assert (await functions.read("Position/CurrentValue")).Value == ua.Variant(3, ua.VariantType.UInt32)
    assert (await functions.value("Position/TargetValue/EnumStrings"))[3].Text == "To waste"
    with refused("BadOutOfRange"):
        await write(functions, "Position/TargetValue", 4, ua.VariantType.UInt32)

    door = functions.at("Door/CoverState")
    assert {"Open", "Close", "Lock", "Unlock", "Reset"} - {*await door.names()} == {"Reset"}
    await door.call("Open")
    assert [await door.value(each) for each in ("CurrentState", "CurrentState/Number")] == ["Opened", 4]
    with refused("BadInvalidState"):
        await door.call("Lock")
    await eventually(lambda: any(each.Message.Text == "CoverState: Opening to Opened" for each in events))

    assert await functions.value("Flow/TotalizedValue") == 12.5
    await functions.call("Flow/ResetTotalizer", 0.0)
    assert await functions.value("Flow/TotalizedValue") == 0

    await write(functions, "Timer/TargetValue", 90_000.0)
    assert await functions.value("Timer/DifferenceValue") == await functions.value("Timer/TargetValue") == 90_000
    assert (await functions.value("Timer/TargetValue/EURange")).High == 3_600_000
    assert await (await functions.node("Timer/TargetValue")).read_data_type() == ua.NodeId(ua.ObjectIds.Duration)
    await functions.call("Timer/ControlFunctionState/StartWithTargetValue", 1000.0)
    await functions.becomes("Timer/CurrentValue", 1000)
    await functions.becomes("Timer/ControlFunctionState/CurrentState", "Stopped")
    assert await functions.value("Timer/DifferenceValue") == 0

    assert {"Volume", "Way", "Flow"} <= {*await device.unit.members("SupportedPropertiesSet")}
    result = await device.run("Dispense", properties={"Volume": "0.1"})
    assert [await result.value(f"VariableSet/{each}") for each in ("Outcome", "Volume", "Way")] == [
        "completed",
        0.1,
        "Out",
    ]

    paths = {"Position/CurrentValue": 3, "Flow/TotalizedValue": 12.5, "Timer/CurrentValue": 1000, "pH/RawValue": -0.6}
    for path, value in paths.items():
        await eventually(lambda path=path: history(functions, path), lambda past, value=value: value in past)
    for path in ("/", "/status.json", "/metrics", "/instruments/station"):
        assert (page := await get(lab.page, path)).status == 200
    assert "To waste" in page.text and "Opened" in page.text

    text = b"parameter Rate\nset Flow to {Rate}\nrun Dispense with Volume 400\n"
    text += b"on abort: set Flow to 0\non abort: close Door"
    run_id = await device.start(await device.upload(text), properties={"Rate": "5"})
    await eventually(lambda: "DOSE=400,5,Out" in sim.orders)
    await lab.stop(signal.SIGKILL)
    sim.orders.clear()
    device = await lab.serve("station")
    assert (await verdict(device, run_id))[0] == "interrupted"
    await eventually(lambda: "FLOW=0" in sim.orders)
    await lab.stop()
    assert sim.orders == ["REMOTE=1", "HALT=1", "FLOW=0", "REMOTE=0"]


def insisting(kind, method):
    async def twice(self, *arguments):
        try:
            await getattr(kind, method)(self, *arguments)
        except NoReply:
            await getattr(kind, method)(self, *arguments)

    return type(kind.__name__, (kind,), {method: twice})


async def test_the_contract_covers_the_new_commands():
    async def closes_the_door(link):
        await link.order("DOOR=close", "OK")
        return await plugin.identify(link)

    async def breaches(kinds, check, **more):
        capabilities = {each.__name__: each for each in kinds}
        driver = replace(plugin.STATION, capabilities=capabilities, remote=None, **more)
        with pytest.raises(ContractBroken) as caught:
            await check_contract(driver, simulator=lambda: StationSimulator(travel=0), skip={*CHECKS} - {check})
        found[check] = str(caught.value).splitlines()[1:]

    found, twice = {}, {plugin.Position: "select", plugin.Door: "lock", plugin.Dispense: "start"}
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(breaches, [insisting(*each) for each in twice.items()], "once")
        await breaches([plugin.Door], "connect", identify=closes_the_door)
    assert [each.split("'")[1] for each in found["once"]] == ["POS=1", "DOOR=lock", "DOSE=1,5,Out"]
    assert "changed Door from Opened to Closed" in found["connect"][0]
