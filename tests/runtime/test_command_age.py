"""A command that comes too late is refused, unless it switches off. A client's wrong clock does no harm."""

import anyio
import pytest

from labgate.store import audit
from labgate.store.database import snapshot
from tests.control.support import OFF, ON, Reactor
from tests.harness import eventually
from tests.runtime.commanding import Headers, Proxy, method, send, status_of, writing

HEATER, TARGET = "Temperature/ControlFunctionState", "Temperature/TargetValue"
TOO_OLD = "BadRequestCancelledByClient"
SHORT_HINT, DELAY, HOUR = 1, 2, 3600


class Remote(Reactor):
    """A reactor whose client is behind a proxy, and fills its request headers as the test says."""

    async def connect(self, **headers):
        self.headers = Headers(**headers)
        await self.attach(await self.lab.connect(prepare=self.headers.install, url=self.proxy.url))

    async def late(self, cause, *commands, hint=SHORT_HINT):
        """The commands wait in the network, or for the gateway. Returns their statuses."""
        usual = self.headers.hint
        async with self.proxy.holding() if cause == "network" else self.lab.held_up():
            self.headers.hint = hint
            sent = [send(each) for each in commands]
            await anyio.sleep(DELAY)
            self.headers.hint = usual
        statuses = [await each for each in sent]
        await self.polled()
        return statuses

    async def starting(self):
        return await method(self.functions, f"{HEATER}/Start")

    async def refusals_are_audited(self, count):
        def refusals():
            with snapshot(self.lab.state) as db:
                return [entry for _, entry in audit.entries(db) if entry.outcome.startswith(TOO_OLD)]

        found = await eventually(refusals, lambda now: len(now) >= count)
        assert [(each.user, self.name in each.target) for each in found] == [("anonymous", True)] * count


@pytest.fixture
async def reactor(lab):
    remote = Remote(lab, "reactor")
    await lab.start()
    async with Proxy(lab.url) as remote.proxy:
        yield remote


@pytest.mark.parametrize("cause", ["network", "hold_up"])
async def test_a_start_that_is_older_than_its_hint_is_refused_and_audited(reactor, cause):
    await reactor.connect()
    start = await reactor.starting()
    assert (await reactor.late(cause, start), reactor.sim.orders) == ([TOO_OLD], [])
    await reactor.refusals_are_audited(1)
    assert (await status_of(start), reactor.sim.orders) == ("Good", ["HEAT=1"])


async def test_a_start_that_was_held_back_does_not_undo_another_operators_stop(lab, reactor):
    await reactor.connect()
    start = await reactor.starting()
    await start()
    other = (await lab.connect("urn:test:other")).device(reactor.name)
    async with reactor.proxy.holding():
        reactor.headers.hint = SHORT_HINT
        sent = send(start)
        await anyio.sleep(DELAY)
        await other.functions.call(f"{HEATER}/Stop")
    status = await sent
    await reactor.polled()
    assert (status, reactor.sim.orders) == (TOO_OLD, ["HEAT=1", "HEAT=0"])


async def test_each_of_several_commands_that_were_held_together_is_refused(reactor):
    """Neither a late read nor the first refusal is taken for a step of the client's clock."""
    await reactor.connect()
    read = (await reactor.functions.node(TARGET)).read_value
    statuses = await reactor.late(
        "network", read, await writing(reactor.functions, TARGET, 90.0), await reactor.starting()
    )
    assert (statuses[1:], reactor.sim.orders) == ([TOO_OLD] * 2, [])
    await reactor.refusals_are_audited(2)


@pytest.mark.parametrize(
    ("clock_error", "hint"), [(0, 30), (0, 0), (None, SHORT_HINT)], ids=["long_hint", "no_hint", "no_timestamp"]
)
async def test_a_start_that_waited_through_a_hold_up_is_refused_whatever_its_header_says(reactor, clock_error, hint):
    await reactor.connect(clock_error=clock_error)
    statuses = await reactor.late("hold_up", await reactor.starting(), hint=hint)
    assert (statuses, reactor.sim.orders) == ([TOO_OLD], [])
    await reactor.refusals_are_audited(1)


@pytest.mark.parametrize(
    ("clock_error", "hint"), [(0, 30), (0, 0), (None, SHORT_HINT)], ids=["long_hint", "no_hint", "no_timestamp"]
)
async def test_a_start_that_is_not_known_to_be_too_old_is_carried_out(reactor, clock_error, hint):
    await reactor.connect(clock_error=clock_error)
    statuses = await reactor.late("network", await reactor.starting(), hint=hint)
    assert (statuses, reactor.sim.orders) == (["Good"], ["HEAT=1"])


@pytest.mark.parametrize("cause", ["network", "hold_up"])
async def test_a_late_stop_and_a_late_switch_off_are_carried_out(reactor, cause):
    await reactor.connect()
    await reactor.call("Temperature", "Start")
    await reactor.write("Valve", True)
    stop = await method(reactor.functions, f"{HEATER}/Stop")
    close = await writing(reactor.functions, "Valve/TargetValue", False)
    assert await reactor.late(cause, stop, close) == ["Good", "Good"]
    assert sorted(reactor.sim.orders[2:]) == OFF


@pytest.mark.parametrize(
    ("cause", "name", "outcome"), [("network", "Stop", "stopped"), ("hold_up", "Abort", "aborted")]
)
async def test_a_late_command_still_ends_a_run(reactor, cause, name, outcome):
    await reactor.connect()
    await reactor.heat()
    assert await reactor.late(cause, await method(reactor.state, name)) == ["Good"]
    assert ((await reactor.verdict())[0], reactor.sim.orders) == (outcome, ON + OFF)


@pytest.mark.parametrize("clock_error", [-HOUR, HOUR], ids=["behind", "ahead"])
async def test_a_wrong_clock_refuses_no_prompt_command_and_hides_no_late_one(reactor, clock_error):
    await reactor.connect(clock_error=clock_error)
    await reactor.write("Temperature", 30.0)
    assert (await reactor.late("network", await reactor.starting()), reactor.sim.orders) == ([TOO_OLD], ["SP=30.0"])


@pytest.mark.parametrize(("step", "refusals"), [(-HOUR, 1), (HOUR, 0)], ids=["back", "forward"])
async def test_a_step_of_the_clock_costs_one_refusal_at_most(reactor, step, refusals):
    await reactor.connect()
    writes = {value: await writing(reactor.functions, TARGET, value) for value in (30.0, 31.0, 32.0, 33.0)}
    start = await reactor.starting()
    reactor.headers.clock_error = step
    statuses = {value: await status_of(write) for value, write in writes.items()}
    assert [each for each in statuses.values() if each != "Good"] in ([], [TOO_OLD] * refusals)
    written = [f"SP={value}" for value, status in statuses.items() if status == "Good"]
    assert (await reactor.late("network", start), reactor.sim.orders) == ([TOO_OLD], written)
