"""`julabo`, `huber-pb` and `spectramax` in one running gateway."""

import asyncio

import pytest

from tests.harness import eventually, refused

ON, OFF = "ControlFunctionState/Start", "ControlFunctionState/Stop"


async def set_target(temperature, value):
    await (await temperature.node("TargetValue")).write_value(value)


async def chill(device, simulator):
    """Returns the controller, and the events from now on."""
    temperature = device.functions.at("Temperature")
    await temperature.becomes("CurrentValue", 21)
    events = await device.unit.listen()
    await set_target(temperature, -12.25)
    await temperature.call(ON)
    with simulator.lock:
        simulator.tick(1000)
    await temperature.becomes("CurrentValue", -12.25)
    assert await temperature.value("TargetValue") == -12.25
    with refused("BadOutOfRange"):
        await set_target(temperature, 300.0)
    assert simulator.setpoint == -12.25
    return temperature, events


async def told(events, words):
    await eventually(lambda: [each.Message.Text for each in events], lambda texts: any(words in each for each in texts))


def heard(simulator, *starts):
    with simulator.lock:
        return [command for command in simulator.heard if command.startswith(starts)]


async def work_julabo(device, unit):
    temperature, events = await chill(device, unit)
    await device.functions.becomes("ExternalTemperature/SensorValue", pytest.approx(unit.external, abs=0.01))
    unit.drain()
    await told(events, "LOW LEVEL ALARM")
    await temperature.becomes("ControlFunctionState/CurrentState", "Stopped")
    assert heard(unit, "OUT_") == ["OUT_SP_00 -12.25", "OUT_MODE_05 1", "OUT_SP_00 300.0"]


async def work_huber(device, unit):
    temperature, events = await chill(device, unit)
    assert await device.lads.value("SerialNumber") == "412345"
    assert unit.watchdog == 150
    await temperature.call(OFF)
    assert not unit.is_on
    unit.power_cycle()
    await told(events, "restarted")
    await temperature.becomes("TargetValue", 21)


async def work_reader(device, reader):
    reader.time_scale, reader.wells = 0, {"B1": -0.002, "A2": 5, "H12": 1.2345}
    await device.online()
    await (await device.functions.node("Drawer/TargetValue")).write_value(True)
    assert reader.is_open
    with refused("BadInvalidArgument"):
        await device.start("Endpoint")
    run_id = await device.start("Endpoint", {"Wavelength": "450"})
    await device.reaches("Execute")
    reader.time_scale = 100

    result = await device.result(run_id)
    names = ("Outcome", "Wavelength", "Absorbance/B1", "Absorbance/A2", "Absorbance/H12")
    values = [await result.value(f"VariableSet/{name}") for name in names]
    assert values == ["completed", 450, -0.002, "saturated", 1.2345]
    assert (await result.download("FileSet/absorbance.csv")).endswith(b"H12,H,12,450,1.2345,ok\r\n")
    assert b"\r\n2:\t#SAT\t" in await result.download("FileSet/transfer.txt")
    assert heard(reader, "!READ", "!TRANSFER") == ["!READTYPE ABSPLA", "!READ", "!TRANSFER"]

    reader.time_scale = 0
    await device.reaches("Stopped")
    run_id = await device.start("Endpoint", {"Wavelength": "600"})
    await device.reaches("Execute")
    reader.jam()
    result = await device.result(run_id)
    assert "motion" in await result.value("VariableSet/Reason")
    assert "Absorbance" not in await result.members("VariableSet")
    await device.functions.becomes("Drawer/CurrentValue", status="BadDeviceFailure")


async def test_a_julabo_is_served_and_worked(lab):
    julabo = lab.add("julabo", "julabo", period=0.1, options={"generation": "newer", "sensors": ["external"]})
    await work_julabo(await lab.serve("julabo"), julabo)


async def test_a_huber_is_served_and_worked(lab):
    huber = lab.add("huber", "huber-pb", period=0.1, tcp=True, watchdog=150)
    await work_huber(await lab.serve("huber"), huber)


async def test_a_plate_reader_is_served_and_worked(lab):
    reader = lab.add("reader", "spectramax", period=0.1)
    await work_reader(await lab.serve("reader"), reader)


async def test_late_replies_never_become_other_values(lab):
    units = {name: lab.add(name, name, period=0.1) for name in ("julabo", "huber-pb")}
    for unit in units.values():
        unit.time_scale, unit.bath, unit.setpoint = 0, -7.5, 55.5
    await lab.start()
    browser = await lab.connect()

    async def delay(name, unit):
        temperature = browser.device(name).functions.at("Temperature")
        await temperature.becomes("CurrentValue", -7.5)
        values, targets = await temperature.watch("CurrentValue"), await temperature.watch("TargetValue")
        unit.delay = 2.4  # Past the timeout and the drain that follows it.
        await temperature.becomes("CurrentValue", status="BadNoCommunication")
        unit.delay, unit.bath = 0, -8.5
        await eventually(lambda: values[-1].Value.Value == -8.5)
        return [{each.Value.Value for each in seen if each.StatusCode.is_good()} for seen in (values, targets)]

    assert await asyncio.gather(*map(delay, units, units.values())) == [[{-7.5, -8.5}, {55.5}]] * 2
