"""The Modbus drivers in the running process."""

import pytest
from asyncua import ua

from labgate.sdk.simulation import ModbusSimulator
from labgate.sdk.simulation.cables import PtyCable, TcpCable
from labgate_drivers.eurotherm.simulator import EurothermSimulator
from labgate_drivers.laumas_tlb.simulator import TlbSimulator
from labgate_drivers.watlow_f4.simulator import F4Simulator
from tests.harness import eventually, refused
from tests.harness.client import gross_net_tare
from tests.runtime.pumps import ends, let_pass, saved, trace
from tests.runtime.support import OFFLINE, devices, fresh_readings, together, told

PROFILE = b"ramp to -40 in 10 min\nsoak 20 min\nend at 20\n"
VALUE, TARGET = "Temperature/CurrentValue", "Temperature/TargetValue"


async def set_target(device, value):
    await (await device.functions.node(TARGET)).write_attribute(ua.AttributeIds.Value, ua.DataValue(float(value)))


def add_bus(lab, kind):
    units = {"scale": TlbSimulator(1), "oven": EurothermSimulator(2), "chamber": F4Simulator(3)}
    cable = lab.cables[kind] = (
        TcpCable(0, *units.values()) if kind in ("tcp", "modbus") else PtyCable(lab.folder / kind, *units.values())
    )
    units["scale"].echoes = kind == "echo"
    units["scale"].load("116.5", 0)
    cable.plug()
    for (name, unit), driver in zip(units.items(), ("laumas-tlb", "eurotherm", "watlow-f4"), strict=True):
        unit.modbus_tcp, unit.time_scale = kind == "modbus", 0
        lab.mapping["instruments"][f"{kind}-{name}"] = {
            "driver": driver,
            "link": cable.link.replace("tcp:", f"{kind}:"),
            "address": unit.address,
            "line": {"baud": 19200},
        }
    return units


async def test_three_makes_share_each_kind_of_bus(lab):
    buses = {kind: add_bus(lab, kind) for kind in ("serial", "echo", "tcp", "modbus")}
    served = await devices(lab)

    async def story(kind):
        units = buses[kind]
        scale, oven, chamber = (served[f"{kind}-{name}"] for name in units)
        await scale.weighs(116.5)
        await oven.functions.becomes(VALUE, 22)
        await chamber.functions.becomes(VALUE, 25)
        assert not any(each.writes for each in units.values())

        await scale.scale.call("SetTare")
        assert gross_net_tare(await scale.scale.value("CurrentWeight")) == (116.5, 0, 116.5)
        for device in (oven, chamber):
            await set_target(device, -12)
            assert await device.functions.value(TARGET) == -12
            with refused("BadOutOfRange"):
                await set_target(device, 500)
        assert (units["oven"].target, units["chamber"].setpoint) == (-12, 10)

        units["oven"].mute()
        await oven.functions.becomes(VALUE, status=OFFLINE)
        await fresh_readings(scale)
        units["oven"].unmute()
        await oven.functions.becomes(VALUE, 22)
        assert [len(each.writes) for each in units.values()] == [1, 1, 1]

    await together(story, buses)


@pytest.mark.parametrize("trouble", ["slow", "garbled", "unplugged"])
async def test_a_unit_in_trouble_is_bad_and_gives_no_wrong_value(lab, trouble):
    oven = lab.add("oven", "eurotherm", options={"timeout": 0.3})
    device = await lab.serve("oven")
    await device.functions.becomes(VALUE, 22)
    values, events = await device.functions.watch(VALUE), await device.lads.listen()
    if trouble == "slow":
        oven.delay = 0.8
    elif trouble == "garbled":
        oven.send = lambda frame: EurothermSimulator.send(oven, frame[:-1] + bytes([frame[-1] ^ 1]))
        await told(events, "not understood")
    else:
        lab.cables["oven"].unplug()
    await device.functions.becomes(VALUE, status=OFFLINE)
    if trouble == "slow":
        oven.delay = 0
    elif trouble == "garbled":
        del oven.send
    else:
        lab.cables["oven"].plug()
    await device.functions.becomes(VALUE, 22)
    assert {each.Value.Value for each in values if each.StatusCode.is_good()} == {22}


class Stammerer(ModbusSimulator):
    """Every fifth reply has a copy of the one before in front of it, or in its place."""

    def __init__(self):
        super().__init__()
        self.tables["holding"], self.replies = {0: 25, 100: 1013}, []

    def send(self, frame):
        self.replies.append(frame)
        if len(self.replies) % 5 == 0:
            super().send(self.replies[-2])
        if len(self.replies) % 10:
            super().send(frame)


async def test_a_repeated_reply_does_not_serve_a_pressure_as_a_temperature(lab):
    (lab.folder / "meter.yaml").write_text(
        "link: {kind: modbus, timeout_ms: 300}\n"
        "capabilities: {T: {kind: sensor, value: {holding: 0}}, P: {kind: sensor, value: {holding: 100}}}"
    )
    units = {
        name: lab.add(name, "./meter.yaml", simulator=Stammerer(), tcp=name == "tcp", period=0.05)
        for name in ("serial", "tcp")
    }
    served = await devices(lab)

    async def story(name):
        seen = {
            value: await served[name].functions.watch(f"{key}/SensorValue") for key, value in (("T", 25), ("P", 1013))
        }
        enough = len(units[name].replies) + 25
        await eventually(lambda: len(units[name].replies) > enough, seconds=20)
        for value, updates in seen.items():
            assert {each.Value.Value for each in updates if each.StatusCode.is_good()} == {value}

    await together(story, units)


async def test_profiles_run_in_the_controller_and_outlive_a_crash(lab):
    f4 = lab.add("chamber", "watlow-f4", period=0.1, limits={"Temperature": [-40, 50]})
    f4.time_scale = 0
    device = await lab.serve("chamber")
    with refused("BadInvalidArgument"):
        await device.upload(b"soak 1 h")
    for beyond in (b"ramp to 50.1 in 1 min\nend hold", b"ramp to 20 in 1 min\nend at -41"):
        too_far = await device.upload(beyond)
        with refused("BadOutOfRange"):
            await device.start(too_far)
    template = await device.upload(PROFILE)
    assert not f4.writes

    run_id = await device.start(template)
    await device.reaches("Execute")
    await device.state.call("RunningStateMachine/Hold")
    assert f4.mode == 3
    await device.state.call("RunningStateMachine/Unhold")
    await device.state.call("Stop")
    await ends(device, run_id, "stopped")
    await device.functions.becomes("Setpoint/SensorValue", status="BadNoData")

    f4.start(1)
    await device.reaches("Execute")
    let_pass(f4, 600)
    (local,) = set(await eventually(device.results.members, lambda found: len(found) == 2)) - {run_id}
    await ends(device, local, "completed")

    run_id = await device.start(template)
    await device.reaches("Execute")
    let_pass(f4, 900)
    await device.functions.becomes(TARGET, -40)
    await saved(lab, "running")
    await lab.crash_and_restart()
    device = (await lab.connect()).device("chamber")
    await device.functions.becomes("StepNumber/SensorValue", 2)
    let_pass(f4, 900)
    result = await ends(device, run_id, "completed")
    assert await result.download("FileSet/profile.txt") == PROFILE
    assert float((await trace(result))[-1]["Setpoint_degC"]) == pytest.approx(20)
    assert [value for _, address, value in f4.writes if address == 4002] == [1, 2, 2, 5, 5]
