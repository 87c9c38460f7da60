"""A command happens once, now, or is refused."""

import asyncio
import math
import time
from decimal import Decimal

from tests.harness import eventually, refused
from tests.runtime.support import (
    DRIVERS,
    LAST_USABLE,
    NORMAL,
    TARE,
    ZERO,
    devices,
    fresh_readings,
    orders,
    together,
    told,
    unit,
    verdict,
)


async def test_each_method_of_each_face_is_sent_once_and_leaves_no_result(lab):
    simulator = lab.add("balance")
    device = await lab.serve("balance")

    async def shown():
        tare = await device.scale.value("CurrentWeight/Tare")
        mode = await device.scale.value("CurrentWeight/TareMode")
        assert await device.functions.value("TareMode/SensorValue") == mode
        return await device.weight.value(), tare, mode

    for face, preset in ((device.state, [1.5]), (device.scale, [1500.0, unit("MGM")])):
        simulator.load(simulator.zero_point + 5, 0)
        await face.call("SetTare")
        assert await shown() == (0, 5, 1)
        await face.call("ClearTare")
        assert await shown() == (5, 0, 0)
        await face.call("SetPresetTare", *preset)
        assert await shown() == (3.5, 1.5, 2)
        await face.call("SetZero")
        assert await shown() == (0, 0, 0)

    assert [each.split()[0] for each in orders(simulator)] == ["T", "TAC", "TA", "Z"] * 2
    assert await device.results.members() == []


async def test_the_command_templates_each_leave_a_result(lab):
    mettler, _ = lab.add("mettler"), lab.add("sartorius", "sartorius-sbi")
    mettler.load("5", 0)
    served = await devices(lab)
    device = served["mettler"]
    await device.online()

    steps = {"Set Tare": 0, "Clear Tare": 5, "Set Preset Tare": 3.5, "Set Zero": 0}
    assert set(await device.programs.members("ProgramTemplateSet")) == {"Register Weight", "Adjust", *steps}
    for template, shown in steps.items():
        result = await device.run(template, properties={"Tare": "1.5"})
        assert await verdict(result) == ("completed", "")
        assert await result.value("ProgramTemplate/DeviceTemplateId") == template
        assert "Sample Weight" not in await result.names("VariableSet")
        assert await device.weight.value() == shown
        await device.reaches("Stopped")
    assert orders(mettler) == ["T", "TAC", "TA 1.5 g", "Z"]

    mettler.refuse("T")
    outcome, reason = await verdict(await device.run("Set Tare"))
    assert outcome == "failed" and "busy" in reason

    device = served["sartorius"]
    await device.online()
    assert set(await device.programs.members("ProgramTemplateSet")) == {"Register Weight", "Set Tare", "Set Zero"}
    for face in (device.state, device.scale):
        assert not {"ClearTare", "SetPresetTare"} & set(await face.names())
    assert await verdict(await device.run("Set Tare")) == ("completed", "")


async def test_a_preset_tare_is_sent_whole_or_not_at_all(lab):
    simulator = lab.add("balance", unit="mg")
    device = await lab.serve("balance")

    for grams in (-1.0, math.nan, math.inf, 1e300, 1e-300):
        with refused("BadOutOfRange"):
            await device.state.call("SetPresetTare", grams)
    with refused("BadInvalidArgument"):
        await device.scale.call("SetPresetTare", 1.0, unit("MTR"))
    for properties in ({}, {"Tare": "1,5"}, {"Tare": "5 mg"}, {"Tare": "1\r\nZ"}, [("Tare", "1"), ("tare", "2")]):
        with refused("BadInvalidArgument"):
            await device.start("Set Preset Tare", properties)
    assert orders(simulator) == []

    await device.state.call("SetPresetTare", 1.23456)
    await device.scale.call("SetPresetTare", 1.23456, unit("GRM"))
    await device.scale.call("SetPresetTare", 1234.56, unit("MGM"))
    await device.run("Set Preset Tare", properties={"Tare": "1.23456"})
    assert orders(simulator) == ["TA 1.23456 g"] * 4

    await device.reaches("Stopped")
    await device.state.call("SetPresetTare", 0.00001)
    assert orders(simulator)[-1] == "TA 0.00001 g"

    simulator.unit = "ct"
    await fresh_readings(device)
    await device.state.call("SetPresetTare", 1.23456)
    _, value, symbol = orders(simulator)[-1].split()
    assert (Decimal(value), symbol) == (Decimal("6.1728"), "ct")


async def test_what_the_balance_refuses_is_bad(lab):
    simulators = {driver: lab.add(driver, driver, settle_timeout=2) for driver in DRIVERS}
    served = await devices(lab)

    async def story(driver):
        simulator, device = simulators[driver], served[driver]
        simulator.load("100", 0)
        await device.weighs(100)
        events = await device.unit.listen()
        acknowledges = driver == "mt-sics"

        simulator.refuse("T")
        with refused("BadResourceUnavailable" if acknowledges else "BadTimeout"):
            await device.state.call("SetTare")
        await told(events, "Set Tare")
        await device.weighs(100)
        with refused("BadOutOfRange" if acknowledges else "BadTimeout"):
            await device.scale.call("SetZero")
        await device.weighs(100)

        simulator.obey()
        simulator.load("500", 0)
        with refused("BadOutOfRange"):
            await device.scale.call("SetTare")
        assert orders(simulator) == [TARE[driver], ZERO[driver], TARE[driver]]
        assert simulator.tare == simulator.zero_point == 0

    await together(story, DRIVERS)
    with refused("BadRequestNotAllowed"):
        await served["mt-sics"].state.call("SetPresetTare", 1000.0)


async def test_a_timeout_is_not_repeated_and_its_late_reply_answers_nothing(lab):
    simulator = lab.add("balance", settle_timeout=1)
    device = await lab.serve("balance")
    events = await device.unit.listen()

    simulator.load("5", "inf")
    with refused("BadTimeout"):
        await device.state.call("SetTare")
    await told(events, "outcome unknown")

    simulator.load("5", 0)
    await device.weighs(0)
    simulator.refuse("T")
    with refused("BadResourceUnavailable"):
        await device.state.call("SetTare")
    await device.scale.becomes("CurrentWeight/Tare", 5)
    assert orders(simulator) == ["T", "T"]


async def test_a_cable_pulled_during_a_command_leaves_its_outcome_unknown(lab):
    simulator = lab.add("balance")
    device = await lab.serve("balance")
    simulator.load("5", "inf")
    tare = asyncio.create_task(device.scale.call("SetTare"))
    await eventually(lambda: orders(simulator))

    lab.cables["balance"].unplug()
    with refused("BadTimeout"):
        await asyncio.wait_for(tare, 3)
    simulator.power_cycle()
    simulator.load("5", 0)
    lab.cables["balance"].plug()
    await device.weighs(5)
    await fresh_readings(device)
    assert orders(simulator) == ["T"]


async def test_a_tare_that_waits_5_s_holds_up_nobody(lab):
    slow, other = lab.add("slow", acquire="poll"), lab.add("other")
    served = await devices(lab)
    device, neighbour = served["slow"], served["other"]
    await device.online()
    await neighbour.online()
    events, notified = await device.lads.listen(), await neighbour.weight.watch()

    slow.load("5", "inf")
    tare = asyncio.create_task(device.state.call("SetTare"))
    await eventually(lambda: orders(slow))
    sent_at = time.monotonic()
    await device.weighs(status=LAST_USABLE, seconds=3)
    other.load("7", 0)
    await eventually(lambda: notified[-1].Value.Value == 7, seconds=3)
    await neighbour.scale.call("SetTare")
    assert await verdict(await neighbour.run("Register Weight")) == ("completed", "")

    while time.monotonic() - sent_at < 5:
        await fresh_readings(neighbour, 1)
        assert await device.weight.status() == LAST_USABLE
    assert await device.lads.value("DeviceHealth") == NORMAL
    assert events == [] and not tare.done()

    with refused("BadResourceUnavailable"):
        await device.scale.call("SetZero")
    with refused("BadResourceUnavailable"):
        await device.start("Register Weight")
    slow.load("5", 0)
    await tare
    assert await device.weight.value() == 0
    await fresh_readings(device)
    assert orders(slow) == ["T"]
