"""A&D, Ohaus, Radwag and Toledo instruments in one running gateway."""

from tests.harness import eventually
from tests.runtime.support import OFFLINE, awaits_print_key, devices, together

QUESTIONS = {"Q", "?SN", "?TN", "?PT", "SIR", "IP", "P", "PSN", "PV", "SI", "NB", "BN", "RV", "OT", "C1"}
UNANSWERED = {"?SN", "?TN", "?PT", "NB", "BN", "RV", "OT"}
OPTIONS = {"and-standard": {}, "ohaus": {}, "radwag": {}, "toledo-continuous": {"checksum": True}}
ORDERS = {
    "and-standard": ["T", "R"],
    "ohaus": ["T", "0T", "Z"],
    "radwag": ["T", "UT 0", "Z"],
    "toledo-continuous": ["T", "C", "Z"],
}


async def test_weights_commands_overload_and_replug(lab):
    simulators = {name: lab.add(name, name, options=options) for name, options in OPTIONS.items()}
    simulators["toledo-continuous"].checksum = True
    served = await devices(lab)

    async def story(name):
        simulator, device = simulators[name], served[name]
        simulator.load("5", 0)
        await device.weighs(5)
        await device.state.call("SetTare")
        assert await device.weight.value() == 0
        simulator.load("7.5", 0)
        await device.weighs(2.5)
        if name != "ohaus":
            await device.scale.becomes("CurrentWeight/Tare", 5)
        if name != "and-standard":
            await device.scale.call("ClearTare")
            assert await device.weight.value() == 7.5
        await device.scale.call("SetZero")
        assert await device.weight.value() == 0

        simulator.load("9000", 0)
        await device.weighs(None, "BadOutOfRange")
        lab.cables[name].unplug()
        await device.weighs(None, OFFLINE)
        simulator.load("6", 0)
        lab.cables[name].plug()
        await device.weighs(-1.5)
        result = await device.run("Register Weight")
        assert await result.value("VariableSet/Sample Weight") == -1.5
        with simulator.lock:
            assert [each for each in simulator.heard if each not in QUESTIONS] == ORDERS[name]
        assert await device.lads.value("SerialNumber") == getattr(simulator, "serial_number", "")

    await together(story, simulators)
    assert "P" not in simulators["and-standard"].heard
    assert simulators["radwag"].streaming


async def test_instruments_that_ignore_identity_queries_are_read(lab):
    simulators = {name: lab.add(name, name, plugged=False) for name in ORDERS}
    simulators["ohaus"].legacy = True
    for simulator in simulators.values():
        simulator.load("12.5", 0)
        simulator.answer = lambda command, answer=simulator.answer: command in UNANSWERED or answer(command)
    served = await devices(lab)

    async def story(name):
        await served[name].weighs(None, OFFLINE)
        lab.cables[name].plug()
        await served[name].weighs(12.5, seconds=3)
        assert await served[name].lads.value("SerialNumber") == ""

    await together(story, simulators)
    assert not simulators["toledo-continuous"].heard


async def test_a_balance_that_cannot_stream_is_polled(lab):
    polls = {"and-standard": "Q", "radwag": "SI", "mt-sics": "SI"}
    simulators = {name: lab.add(name, name, acquire="stream", period=0.05) for name in polls}
    for simulator in simulators.values():
        simulator.answer = lambda command, answer=simulator.answer: command in ("SIR", "C1") or answer(command)
    served = await devices(lab)

    async def story(name):
        simulator = simulators[name]
        await eventually(lambda: simulator.heard.count(polls[name]) > 8)
        assert await served[name].weight.status() == "Good"

    await together(story, simulators)


async def test_an_ohaus_printout_of_result_gross_net_and_tare_is_one_result(lab):
    simulator = lab.add("ohaus", "ohaus", acquire="print")
    device = (await devices(lab))["ohaus"]
    await awaits_print_key(device, simulator)
    for grams, legend in ((10, "N"), (12.5, "G"), (10, "N"), (2.5, "T"), (7, "")):
        simulator.send(f"{grams:11.2f}     g    {legend}")

    async def weights():
        return [
            await device.results.value(f"{each}/VariableSet/Sample Weight") for each in await device.results.members()
        ]

    assert await eventually(weights, lambda filed: 7 in filed) == [10, 7]
