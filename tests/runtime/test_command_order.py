"""Commands reach an instrument in the order of their arrival, however long the store takes over the first."""

import anyio
import pytest

from tests.control.support import HEAT, ON, Reactor, serve
from tests.harness.client import SAMPLE_INFO_ENCODING
from tests.runtime.commanding import method, send, store_locked, writing

HEATER = "Temperature/ControlFunctionState"
SLOW_COMMIT = 1.0


@pytest.fixture
async def reactor(lab):
    served = Reactor(lab, "reactor")
    await serve(lab, served)
    return served


@pytest.fixture(params=["same_client", "other_client"])
async def second(request, lab, reactor):
    """The reactor as the sender of the second command sees it."""
    if request.param == "same_client":
        return reactor.device
    return (await lab.connect("urn:test:other")).device(reactor.name)


async def during_a_slow_commit(reactor, first, then):
    """Returns both statuses, once the instrument has heard all that it is going to."""
    with store_locked(reactor.lab):
        sent = [send(first)]
        await anyio.sleep(0.2)
        await reactor.functions.read("Level/SensorValue")  # It follows the first command, which so has arrived.
        sent.append(send(then))
        await anyio.sleep(SLOW_COMMIT - 0.2)
    statuses = [await each for each in sent]
    await reactor.polled()
    return statuses


def ends_switched_off(reactor, name, on_status, off_status):
    """The switch-on was either refused and never sent, or heard first."""
    heard = [each for each in reactor.sim.orders if each.startswith(name)]
    assert heard == ([f"{name}=1", f"{name}=0"] if on_status == "Good" else [f"{name}=0"]), on_status
    assert off_status == "Good"


@pytest.mark.parametrize("call", [("Start",), ("StartWithTargetValue", 90.0)], ids=["plain", "with_target"])
async def test_a_start_never_follows_the_stop_that_came_after_it(reactor, second, call):
    name, *arguments = call
    start = await method(reactor.functions, f"{HEATER}/{name}", *arguments)
    stop = await method(second.functions, f"{HEATER}/Stop")
    ends_switched_off(reactor, "HEAT", *await during_a_slow_commit(reactor, start, stop))
    assert await reactor.functions.value(f"{HEATER}/CurrentState") == "Stopped"


async def test_a_switch_on_never_follows_the_switch_off_that_came_after_it(reactor, second):
    on = await writing(reactor.functions, "Valve/TargetValue", True)
    off = await writing(second.functions, "Valve/TargetValue", False)
    ends_switched_off(reactor, "VALVE", *await during_a_slow_commit(reactor, on, off))


async def test_a_program_does_not_start_after_the_stop_that_came_after_it(reactor, second):
    template, browser = await reactor.device.upload(HEAT.encode()), reactor.device.browser
    nothing = await browser.key_values(()), "", "", await browser.structures(SAMPLE_INFO_ENCODING, ())
    start = await method(reactor.state, "StartProgram", template, *nothing)
    _, stopped = await during_a_slow_commit(reactor, start, await method(second.state, "Stop"))
    assert (stopped, [each for each in reactor.sim.orders if each in ON]) == ("Good", [])
    await reactor.device.reaches("Stopped")


async def test_two_setpoints_are_written_in_their_order(reactor, second):
    first = await writing(reactor.functions, "Temperature/TargetValue", 90.0)
    then = await writing(second.functions, "Temperature/TargetValue", 30.0)
    assert await during_a_slow_commit(reactor, first, then) == ["Good", "Good"]
    assert reactor.sim.orders == ["SP=90.0", "SP=30.0"]
    assert await reactor.functions.value("Temperature/TargetValue") == 30
