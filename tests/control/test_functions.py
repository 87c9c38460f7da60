"""Sensors, controllers and switches, as a client sees and commands them."""

import math

import anyio
import pytest
from asyncua import ua

from labgate.security.passwords import hash_password
from labgate.store import access
from labgate.store.database import amendment
from tests.control.support import Reactor, audited, full_disk, serve
from tests.harness import eventually, refused
from tests.programs.support import type_of
from tests.runtime.support import FAILURE, NORMAL, OFFLINE

PRESSURE, MEASURED, TARGET = "Pressure/SensorValue", "Temperature/CurrentValue", "Temperature/TargetValue"
HEATER = "Temperature/ControlFunctionState/CurrentState"


async def span(reactor, path):
    found = await reactor.functions.value(f"{path}/EURange")
    return found.Low, found.High


async def test_each_function_has_its_type_unit_and_range(reactor):
    functions = reactor.functions
    assert {name: await type_of(functions, name) for name in await functions.members()} == {
        "Temperature": "AnalogControlFunctionType",
        "Speed": "AnalogControlFunctionType",
        "Valve": "TwoStateDiscreteControlFunctionType",
        "Lamp": "TwoStateDiscreteControlFunctionType",
        "Pressure": "AnalogScalarSensorFunctionType",
        "Lid": "TwoStateDiscreteSensorFunctionType",
        "Level": "MultiStateDiscreteSensorFunctionType",
    }
    for path, code in {PRESSURE: b"MBR", MEASURED: b"CEL", TARGET: b"CEL", "Speed/TargetValue": b"M46"}.items():
        assert (await functions.value(f"{path}/EngineeringUnits")).UnitId == int.from_bytes(code)
    assert [await span(reactor, path) for path in (PRESSURE, MEASURED, TARGET)] == [(0, 2000), (-20, 200), (-20, 180)]
    for unknown in ("Speed/TargetValue/EURange", "Speed/TargetValue", "Lamp/CurrentValue"):
        assert await functions.status(unknown) == "BadNoData"
    assert [await functions.value(path) for path in (PRESSURE, MEASURED, TARGET)] == [1013.25, 21.5, 20]
    assert (await functions.read("Level/SensorValue")).Value == ua.Variant(1, ua.VariantType.UInt32)
    assert (await functions.read("Lid/SensorValue")).Value == ua.Variant(False)
    assert [each.Text for each in await functions.value("Level/SensorValue/EnumStrings")] == ["Low", "Normal", "High"]
    assert await functions.value("Valve/TargetValue/TrueState") == "Open"
    assert (reactor.sim.orders, reactor.count("DOG=2")) == ([], 0)


async def test_the_panel_and_faults_show(reactor):
    functions, values = reactor.functions, reactor.sim.values
    values |= {"SP": "-5.5", "HEAT": "1", "LID": "1"}
    await functions.becomes(TARGET, -5.5)
    await functions.becomes(HEATER, "Running")
    await functions.becomes("Lid/SensorValue", True)
    for text, status in (("OPEN", "BadSensorFailure"), ("NaN", "BadDeviceFailure")):
        values["P"] = text
        await functions.becomes(PRESSURE, None, status)
    values |= {"P": "3", "LEVEL": "3", "ALARM": "runs dry"}
    await functions.becomes("Level/SensorValue", None, "BadDeviceFailure")
    await reactor.told("Temperature: reporting an error (runs dry)")
    assert await reactor.device.lads.value("DeviceHealth") == FAILURE
    values |= {"LEVEL": "2", "ALARM": "", "MAX": "nan"}
    await reactor.device.lads.becomes("DeviceHealth", NORMAL)
    await eventually(lambda: span(reactor, TARGET), lambda found: found == (-20, 200))


@pytest.mark.mapped(limits={"temperature": [5, 190]})
async def test_a_target_is_checked_and_written_through(reactor):
    assert await span(reactor, TARGET) == (5, 180)
    for value in (math.nan, math.inf, -math.inf, 1e300, 4.99, 180.01, 185.0):
        with refused("BadOutOfRange"):
            await reactor.write("Temperature", value)
    await reactor.told("Temperature takes 5 to 180.0 degC, not 185.0")
    for value in ([30.0], [[30.0]], "30", 30, True, ua.Variant(30, ua.VariantType.Float), ua.Variant()):
        with refused("BadTypeMismatch"):
            await reactor.write("Temperature", value)
    with refused("BadTypeMismatch"):
        await reactor.write("Valve", 1)
    with refused("BadWriteNotSupported"):
        await reactor.write("Temperature", 30.0, indexrange="0")
    with refused("BadWriteNotSupported"):
        doubtful = ua.DataValue(ua.Variant(30.0), ua.StatusCode(ua.StatusCodes.BadSensorFailure))
        await (await reactor.functions.node(TARGET)).write_attribute(ua.AttributeIds.Value, doubtful)
    with refused("BadNotWritable"):
        await (await reactor.functions.node(MEASURED)).write_value(30.0)
    with refused("BadOutOfRange"):
        await reactor.call("Temperature", "StartWithTargetValue", math.nan)
    assert reactor.sim.orders == []

    for value, held in ((5.0, 5), (180.0, 180), (37.26, 37.3)):
        await reactor.write("Temperature", value)
        assert await reactor.functions.value(TARGET) == held
    assert reactor.sim.orders == ["SP=5.0", "SP=180.0", "SP=37.3"]


async def test_what_is_not_confirmed_is_not_good_and_not_repeated(reactor):
    sim = reactor.sim
    sim.refuses, sim.pretends, sim.swallows = {"SP=31.0"}, {"SP=32.0", "HEAT=1"}, {"SP=33.0"}
    for value in (31.0, 32.0):
        with refused("BadRequestNotAllowed"):
            await reactor.write("Temperature", value)
        assert await reactor.functions.value(TARGET) == 20
    with refused("BadTimeout"):
        await reactor.call("Temperature", "Start")
    with refused("BadTimeout"):
        await reactor.write("Temperature", 33.0)
    await reactor.functions.becomes(TARGET, 33)
    assert sim.orders == ["SP=31.0", "SP=32.0", "HEAT=1", "SP=33.0"]


async def test_switches_are_switched(reactor):
    functions = reactor.functions
    await reactor.call("Temperature", "StartWithTargetValue", -10.0)
    assert await functions.value(HEATER) == "Running"
    await functions.call("Temperature/Operational/Stop")
    assert await functions.value(HEATER) == "Stopped"
    await reactor.write("Valve", True)
    assert await functions.value("Valve/CurrentValue") is True
    await reactor.write("Valve", False)
    await reactor.call("Lamp", "Start")
    await functions.becomes("Lamp/ControlFunctionState/CurrentState", "Running", "UncertainLastUsableValue")
    with refused("BadNotExecutable"):
        await reactor.call("Speed", "Stop")
    assert reactor.sim.orders == ["SP=-10.0", "HEAT=1", "HEAT=0", "VALVE=1", "VALVE=0", "LAMP=1"]


@pytest.mark.mapped(period=2)
async def test_a_start_that_stop_has_overtaken_is_dropped(reactor):
    machine = await reactor.functions.node("Temperature/ControlFunctionState")
    stop = await reactor.functions.node("Temperature/ControlFunctionState/Stop")
    reactor.sim.slow = {"SP=90.0": 0.8, "T?": 0.5}

    async def start():
        with refused("BadInvalidState"):
            await reactor.call("Temperature", "StartWithTargetValue", 90.0)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(start)
        await eventually(lambda: reactor.sim.orders)
        await machine.call_method(stop)
    assert reactor.sim.orders == ["SP=90.0", "HEAT=0"]


async def test_a_lock_keeps_others_from_all_but_stop(reactor):
    holder = (await reactor.lab.connect("urn:test:holder")).device(reactor.name)
    assert await holder.unit.call("Lock/InitLock", "") == 0
    with refused("BadLocked"):
        await reactor.write("Temperature", 30.0)
    with refused("BadLocked"):
        await reactor.call("Temperature", "Start")
    await holder.functions.call("Temperature/ControlFunctionState/Start")
    await reactor.call("Temperature", "Stop")
    assert reactor.sim.orders == ["HEAT=1", "HEAT=0"]


async def test_a_viewer_only_reads_and_writes_are_audited(reactor):
    with amendment(reactor.lab.state) as db:
        access.put_user(db, access.User("watcher", "viewer", hash_password("a long secret"), None))
    await reactor.write("Temperature", 30.0)

    async def as_viewer(client):
        client.set_user("watcher")
        client.set_password("a long secret")

    await reactor.attach(await reactor.lab.connect(prepare=as_viewer))
    with refused("BadUserAccessDenied"):
        await reactor.write("Temperature", 40.0)
    with refused("BadUserAccessDenied"):
        await reactor.call("Temperature", "Stop")
    assert reactor.sim.orders == ["SP=30.0"]

    def writes():
        entries = audited(reactor.lab, "Write")
        return [(each.user, each.arguments, each.outcome) for each in entries if reactor.name in each.target]

    assert await eventually(writes, lambda found: len(found) >= 3) == [
        ("anonymous", "[30.0]", "requested"),
        ("anonymous", "[30.0]", "Good"),
        ("watcher", "[40.0]", "BadUserAccessDenied"),
    ]


@pytest.mark.mapped(period=0.8)
async def test_one_value_goes_bad_alone(reactor):
    others = await reactor.functions.watch(MEASURED)
    reactor.sim.misses["P?"] = math.inf
    await reactor.functions.becomes(PRESSURE, None, OFFLINE)
    await reactor.told("Pressure: reporting an error (it gives no answer")
    await reactor.write("Temperature", 30.0)
    reactor.sim.misses.clear()
    await reactor.functions.becomes(PRESSURE, 1013.25)
    await reactor.device.lads.becomes("DeviceHealth", NORMAL)
    assert {each.StatusCode.name for each in others} == {"Good"}


@pytest.mark.mapped(period=0.8)
async def test_two_values_do_not_keep_the_instrument_offline(reactor):
    reactor.sim.misses.update({"P?": math.inf, "LID?": math.inf})
    before = reactor.count("LID?")
    await eventually(lambda: reactor.count("LID?") > before)
    await reactor.polled(1)
    await reactor.functions.becomes(MEASURED)
    others = await reactor.functions.watch(MEASURED)
    await reactor.told("Pressure: reporting an error")
    await reactor.told("Lid: reporting an error")
    await reactor.polled(1)
    assert {each.StatusCode.name for each in others} == {"Good"}


@pytest.mark.mapped(period=0.8)
async def test_a_stream_of_commands_does_not_excuse_a_dead_value(reactor):
    await reactor.start("ramp Temperature to 180 in 60 s")
    reactor.sim.misses["P?"] = math.inf
    await reactor.functions.becomes(PRESSURE, None, OFFLINE)
    await reactor.state.call("Stop")


@pytest.mark.mapped(driver="nameless-reactor")
async def test_a_function_that_is_never_asked_is_no_sign_of_life(reactor):
    reactor.sim.mute()
    await reactor.told("no communication")
    for path in (PRESSURE, MEASURED, TARGET, "Lamp/CurrentValue"):
        assert await reactor.functions.status(path) == OFFLINE
    assert await reactor.functions.status(HEATER) == "UncertainLastUsableValue"
    for _ in range(50):
        with refused(OFFLINE):
            await reactor.write("Temperature", 30.0)
        await anyio.sleep(0.1)
    reactor.sim.unmute()
    await reactor.functions.becomes(TARGET, 20)
    assert reactor.sim.orders == []
    assert sum(each.Message.Text == "connected" for each in reactor.events) <= 1


async def test_a_full_disk_lets_only_switch_offs_through(lab):
    direct, stepped = Reactor(lab, "direct"), Reactor(lab, "stepped")
    await serve(lab, direct, stepped)
    await direct.call("Temperature", "Start")
    await stepped.heat()
    with full_disk(lab):
        with refused("BadResourceUnavailable"):
            await direct.write("Temperature", 30.0)
        with refused("BadResourceUnavailable"):
            await direct.write("Valve", True)
        await direct.call("Temperature", "Stop")
        await direct.write("Valve", False)
        await stepped.state.call("Abort")
        assert direct.sim.orders == ["HEAT=1", "HEAT=0", "VALVE=0"]
        assert stepped.sim.orders[2:] == ["HEAT=0", "VALVE=0"]
        await stepped.told("a restart now would repeat a switch-off")
    assert (await stepped.verdict())[0] == "aborted"
    writes = await eventually(lambda: audited(lab, "Write"), lambda found: len(found) >= 4)
    assert [each.outcome.partition(":")[0] for each in writes] == ["BadResourceUnavailable"] * 2 + ["requested", "Good"]

    await stepped.device.reaches("Aborted")
    await stepped.call("Temperature", "Start")
    await lab.stop()
    await serve(lab, stepped)
    await stepped.polled()
    assert stepped.sim.orders[4:] == ["HEAT=1"]


async def test_a_sampling_interval_holds_back_measurements_but_no_setpoint(reactor):
    paths = (PRESSURE, MEASURED, TARGET)
    pressures, measured, targets = [await reactor.functions.watch(path, sampling_interval=60_000) for path in paths]
    reactor.sim.values |= {"P": "900", "T": "25"}
    await reactor.functions.becomes(PRESSURE, 900)
    await reactor.functions.becomes(MEASURED, 25)
    for target in (30.0, 31.0):
        await reactor.write("Temperature", target)
        await eventually(lambda: targets[-1].Value.Value, target.__eq__)
    assert (len(pressures), len(measured)) == (1, 1)
