"""The four ways of getting a weight, on both drivers."""

import getpass

from tests.harness import eventually
from tests.runtime.support import (
    DRIVERS,
    LAST_USABLE,
    awaits_print_key,
    devices,
    fresh_readings,
    holds_no_weight,
    orders,
    together,
    verdict,
)

COMMANDS = {"SetTare", "SetZero", "ClearTare", "SetPresetTare"}


async def offers_no_commands(device):
    assert not COMMANDS & {*await device.state.names(), *await device.scale.names()}
    assert await device.programs.members("ProgramTemplateSet") == ["Register Weight"]


async def test_stream_and_poll_go_on_after_commands_and_a_power_cycle(lab):
    simulators = {
        "sics-stream": lab.add("sics-stream"),
        "sics-poll": lab.add("sics-poll", acquire="poll"),
        "sbi-poll": lab.add("sbi-poll", "sartorius-sbi"),
        "sbi-stream": lab.add("sbi-stream", "sartorius-sbi", acquire="stream"),
        "sbi-autoprint": lab.add("sbi-autoprint", "sartorius-sbi", acquire="stream"),
    }
    simulators["sbi-autoprint"].autoprint = True
    served = await devices(lab)

    async def story(name):
        simulator, device = simulators[name], served[name]
        simulator.load("5", 0)
        await device.weighs(5)
        await device.state.call("SetTare")
        assert await device.weight.value() == 0
        simulator.load("6", 0)
        await device.weighs(1)
        await device.scale.call("SetZero")
        simulator.load("8", 0)
        await device.weighs(2)
        await device.scale.call("SetTare")

        simulator.power_cycle()
        simulator.load("9", 0)
        await device.weighs(3)
        await fresh_readings(device)
        assert simulator.streaming == (name in ("sics-stream", "sbi-autoprint"))
        assert len(orders(simulator)) == 3

    await together(story, simulators)
    assert await served["sics-stream"].scale.value("CurrentWeight/Tare") == 0
    assert "SI" not in simulators["sics-stream"].heard
    assert "SIR" not in simulators["sics-poll"].heard


async def test_a_stream_that_ends_unannounced_is_started_again(lab):
    simulator = lab.add("balance")
    device = await lab.serve("balance")
    with simulator.lock:
        simulator.streaming = False
        simulator.load("4", 0)
    await device.weighs(4)
    assert simulator.streaming


async def test_listen_sends_nothing_even_for_a_weighing(lab):
    simulators = {driver: lab.add(driver, driver, acquire="listen") for driver in DRIVERS}
    simulators["mt-sics"].streaming = simulators["sartorius-sbi"].autoprint = True
    served = await devices(lab)

    async def story(driver):
        simulator, device = simulators[driver], served[driver]
        simulator.load("12.5", 0)
        await device.weighs(12.5)
        await offers_no_commands(device)
        assert await device.lads.value("SerialNumber") == ""
        assert await device.results.members() == []

        result = await device.run("Register Weight")
        assert await result.value("VariableSet/Sample Weight") == 12.5
        assert "Tare Weight" not in await result.names("VariableSet")
        assert not simulator.heard

    await together(story, DRIVERS)


async def test_print_files_each_line_from_the_key_as_a_local_result(lab):
    simulators = {driver: lab.add(driver, driver, acquire="print") for driver in DRIVERS}
    simulators["sartorius-sbi"].print_block = True
    served = await devices(lab)

    async def story(driver):
        simulator, device = simulators[driver], served[driver]

        async def results(count):
            listed = await eventually(device.results.members, lambda now: len(now) >= count)
            assert len(listed) == count
            await device.reaches("Stopped")
            return [device.results.at(each) for each in listed]

        await awaits_print_key(device, simulator)
        await offers_no_commands(device)
        events = await device.lads.listen()
        for grams in ("1.5", "1.5", "2.5"):
            simulator.load(grams, 0)
            simulator.press_print()
        await device.weighs(2.5)
        filed = await results(3)
        assert [await each.value("VariableSet/Sample Weight") for each in filed] == [1.5, 1.5, 2.5]
        assert await filed[0].value("ProgramTemplate/DeviceTemplateId") == "Local"
        assert await filed[0].value("User") == getpass.getuser()
        assert await filed[0].value("ApplicationUri") == (await device.browser.value("Server/ServerArray"))[0]

        await device.weighs(2.5, LAST_USABLE)
        assert await device.lads.value("DeviceState/CurrentState") == "Operate"
        assert all(each.Severity < 500 for each in events)

        run_id = await device.start("Register Weight", samples=["S-1"])
        await device.reaches("Execute")
        simulator.load("3.5", 0)
        simulator.press_print()
        assert await (await device.result(run_id)).value("VariableSet/Sample Weight") == 3.5
        await results(4)

        simulator.load("500", 0)
        simulator.press_print()
        overloaded = (await results(5))[-1]
        assert await verdict(overloaded) == ("failed", "the balance is overloaded")
        await holds_no_weight(overloaded)
        assert not simulator.heard

    await together(story, DRIVERS)
