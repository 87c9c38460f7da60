"""Cables that come and go, and who is at their other end."""

import os
import termios

import pytest

from tests.harness import eventually, refused
from tests.runtime.support import DRIVERS, FAILURE, OFFLINE, devices, fresh_readings, orders, together, told

LADS_WEIGHTS = [
    f"CurrentWeight/{function}{value}"
    for function in ("", "FunctionSet/Gross/", "FunctionSet/Net/", "FunctionSet/Tare/")
    for value in ("SensorValue", "RawValue")
] + ["WeightStable/SensorValue", "TareMode/SensorValue"]
SCALES_WEIGHTS = [
    f"{item}/{part}"
    for item in ("CurrentWeight", "RegisteredWeight")
    for part in ("", "Gross", "Net", "Tare", "TareMode", "WeightStable", "Overload", "Underload")
]


@pytest.mark.parametrize("tcp", [False, True], ids=["serial", "tcp"])
async def test_unplugged_is_bad_and_refused_and_plugged_in_is_good(lab, tcp):
    simulators = {driver: lab.add(driver, driver, tcp=tcp) for driver in DRIVERS}
    served = await devices(lab)

    async def story(driver):
        simulator, device, cable = simulators[driver], served[driver], lab.cables[driver]
        simulator.load("1.5", 0)
        await device.weighs(1.5)
        await device.scale.call("RegisterWeight")
        nodes = [await device.functions.node(path) for path in LADS_WEIGHTS]
        nodes += [await device.scale.node(path) for path in SCALES_WEIGHTS]
        registered = await device.scale.watch("RegisteredWeight/Net")
        events = await device.lads.listen()

        async def shown():
            return {
                (each.StatusCode.name, each.Value.Value is None) for each in await device.client.read_attributes(nodes)
            }

        cable.unplug()
        await eventually(shown, lambda seen: seen == {(OFFLINE, True)}, seconds=3)
        await eventually(lambda: registered[-1].StatusCode.name == OFFLINE)
        await told(events, "no communication")
        assert await device.lads.value("DeviceHealth") == FAILURE
        for face in (device.state, device.scale):
            with refused(OFFLINE):
                await face.call("SetZero")
        with refused(OFFLINE):
            await device.start("Set Zero")

        simulator.load("2.5", 0)
        cable.plug()
        await device.weighs(2.5, seconds=3)
        await fresh_readings(device)
        await eventually(lambda: registered[-1].Value.Value == 1.5)
        assert orders(simulator) == []
        assert len(await device.results.members()) == 1

    await together(story, DRIVERS)


async def test_the_service_starts_with_its_ports_missing(lab):
    lab.add("serial", plugged=False)
    lab.add("network", tcp=True, plugged=False)
    served = await devices(lab)

    for name, cause in (("serial", "does not exist"), ("network", "cannot connect")):
        device = served[name]
        await device.lads.becomes("DeviceHealth", FAILURE)
        reason = await device.lads.value("Diagnostics/HealthReason")
        assert cause in reason and lab.cables[name].link in reason
        assert await device.weight.status() == await device.scale.status("CurrentWeight") == OFFLINE
        lab.cables[name].plug()
        await device.weighs(0, seconds=3)


async def test_an_open_port_is_not_a_connection(lab):
    simulators = {driver: lab.add(driver, driver) for driver in DRIVERS}
    for simulator in simulators.values():
        simulator.mute()
    served = await devices(lab)

    async def story(driver):
        device = served[driver]
        with refused(OFFLINE):
            await device.state.call("SetTare")
        await eventually(lambda: device.lads.value("Diagnostics/HealthReason"), lambda reason: "no bytes" in reason)
        assert (await device.lads.read("DeviceState/CurrentState")).Value.Value.Text == "Initialization"
        simulators[driver].unmute()
        await device.weighs(0)
        assert orders(simulators[driver]) == []

    await together(story, DRIVERS)


async def test_a_balance_that_answers_in_250_ms_is_read(lab):
    simulators = {
        "stream": lab.add("stream"),
        "poll": lab.add("poll", acquire="poll"),
        "sbi": lab.add("sbi", "sartorius-sbi"),
    }
    for simulator in simulators.values():
        simulator.delay = 0.25
        simulator.load("1", 0)
    served = await devices(lab)

    async def story(name):
        simulator, device = simulators[name], served[name]
        await device.weighs(1)
        seen = await device.weight.watch()
        await fresh_readings(device, 5)
        assert all(each.StatusCode.is_good() for each in seen)

        simulator.load("2", 0)  # Lines that say 1 g are still on their way.
        result = await device.run("Register Weight")
        assert await result.value("VariableSet/Sample Weight") == 2
        await device.reaches("Stopped")
        await device.state.call("SetTare")
        assert (await device.weight.read()).Value.Value == 0

    await together(story, simulators)


async def test_the_nameplate_comes_from_the_balance_and_then_from_the_mapping(lab):
    given = {"manufacturer": "Mettler Toledo", "model": "overruled"}
    lab.add("mettler", nameplate=given, capacity=100)
    lab.add("sartorius", "sartorius-sbi", capacity=100, readability=0.001)
    lab.add("old", "sartorius-sbi", nameplate={"model": "CP224S"}).legacy = True
    served = await devices(lab)

    expected = {
        "mettler": ["Mettler Toledo", "XS204", "B000000001", "1.00 1.0.0.0"],
        "sartorius": ["", "BCE224I-1S", "0012345678", "BAC: 00-39-21"],
        "old": ["", "CP224S", "", ""],
    }
    for name, texts in expected.items():
        device = served[name]
        await device.online()
        for face in (device.lads, device.scale.at("Identification")):
            fields = ("Manufacturer", "Model", "SerialNumber", "SoftwareRevision")
            assert [await face.value(field) or "" for field in fields] == texts
    assert (await served["mettler"].weight.value("EURange")).High == 220.0009
    assert (await served["sartorius"].scale.value("CurrentWeight/EURange")).High == 100
    assert await served["sartorius"].scale.value("WeighingRange/ActualScaleInterval") == 0.001


async def test_another_serial_number_is_refused_also_after_a_swap(lab):
    simulators = {driver: lab.add(driver, driver, serial_number="RIGHT-1") for driver in DRIVERS}
    for simulator in simulators.values():
        simulator.serial_number = "WRONG-2"
        simulator.load("2", 0)
    served = await devices(lab)

    async def story(driver):
        simulator, device = simulators[driver], served[driver]
        seen = await device.weight.watch()

        async def is_refused():
            reason = await eventually(
                lambda: device.lads.value("Diagnostics/HealthReason"), lambda now: "WRONG-2" in now
            )
            assert "RIGHT-1" in reason
            assert await device.weight.status() == OFFLINE
            with refused(OFFLINE):
                await device.scale.call("SetTare")

        await is_refused()
        with simulator.lock:
            simulator.serial_number = "RIGHT-1"
            simulator.load("1", 0)
        await device.weighs(1)

        lab.cables[driver].unplug()
        simulator.serial_number = "WRONG-2"
        simulator.load("2", 0)
        lab.cables[driver].plug()
        await is_refused()
        assert {each.Value.Value for each in seen} == {None, 1}
        assert orders(simulator) == []

    await together(story, DRIVERS)


async def test_line_settings_reach_the_port(lab):
    """A pseudo-terminal keeps neither parity nor the number of data bits, so those cannot be seen here."""
    lab.add("factory")
    lab.add("changed", line={"baud": 2400, "framing": "8N2", "flow": "rtscts"})
    lab.add("parity", "sartorius-sbi", line={"baud": 1200, "framing": "7O1"})
    served = await devices(lab)

    def settings(name):
        descriptor = os.open(lab.cables[name].link, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            inputs, _, control, _, _, speed, _ = termios.tcgetattr(descriptor)
        finally:
            os.close(descriptor)
        flags = {"IXON": inputs, "INPCK": inputs, "CSTOPB": control, "CRTSCTS": control}
        return speed, {flag for flag, word in flags.items() if word & getattr(termios, flag)}

    for device in served.values():
        await device.online()
    assert settings("factory") == (termios.B9600, {"IXON"})
    assert settings("changed") == (termios.B2400, {"CSTOPB", "CRTSCTS"})
    assert settings("parity") == (termios.B1200, {"INPCK"})
