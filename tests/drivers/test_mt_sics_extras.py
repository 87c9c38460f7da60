"""The draft shield and the internal adjustment, from the bytes to both OPC UA models."""

from dataclasses import replace
from decimal import Decimal

import anyio
import pytest
from asyncua import ua

from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.core.reading import Quality
from labgate.runtime.supervision.health import Condition
from labgate.sdk import Busy, Cover, CoverState, Door, Fault, Garbled, NoReading, Refused, Unsupported
from labgate.sdk.testing import transcript
from labgate.store.records import Outcome
from labgate_drivers.mt_sics.driver import DRIVER, Balance
from labgate_drivers.mt_sics.simulator import SicsSimulator
from tests.core.rig import SocketPair, on_fake_clock, running
from tests.drivers.support import numbers
from tests.runtime.support import devices

WEIGHT = "S S     12.500 g"


class TestTranscripts:
    @pytest.mark.parametrize(
        ("reply", "state", "right", "left"),
        [
            ("WS A 0", CoverState.CLOSED, True, True),
            ("WS A 1", CoverState.OPENED, False, True),
            ("WS A 2", CoverState.OPENED, True, False),
            ("WS A 8", CoverState.ERROR, None, None),
            ("WS A 9", CoverState.OPENED, None, None),
            ("WS I", NoReading(Fault.BUSY), None, None),
        ],
    )
    async def test_position_amid_a_stream(self, reply, state, right, left):
        async with transcript(DRIVER, [("WS", [WEIGHT, reply, WEIGHT])]) as rig:
            doors = rig["DraftShield"]
            assert await doors.read() == state
        assert (doors.closed.get(Door.RIGHT), doors.closed.get(Door.LEFT)) == (right, left)
        assert numbers(rig.decoded) == ["12.500"] * 2

    @pytest.mark.parametrize(
        ("exchanges", "error"),
        [
            ([("WS", "ES")], Unsupported),
            ([("WS", "WS L")], Unsupported),
            ([("WS", "WS I")], Busy),
            ([("WS", "WS A 00")], Garbled),
            ([("WS", "WS A 0"), ("WS 5", "WS L")], Unsupported),
        ],
    )
    async def test_doors_that_are_not_opened(self, exchanges, error):
        async with transcript(DRIVER, exchanges) as rig:
            with pytest.raises(error):
                await rig["DraftShield"].move_door(Door.ALL, True)

    async def test_closing_a_closed_door_leaves_the_other_open(self):
        async with transcript(DRIVER, [("WS", "WS A 2"), ("WS", "WS A 2")]) as rig:
            await rig["DraftShield"].move_door(Door.RIGHT, False)
            assert await rig["DraftShield"].read() is CoverState.OPENED

    @pytest.mark.parametrize("listed", [['I0 B 0 "I0"', 'I0 B 2 "C3"', "I0 A"], "ES"])
    async def test_adjustment_whose_end_comes_at_once(self, listed):
        async with transcript(DRIVER, [("I0", listed), ("C3", b"C3 B\r\nC3 A\r\n")]) as rig:
            await rig["Adjust"].require_support()
            await rig["Adjust"].start({})
            assert await rig["Adjust"].is_done()

    @pytest.mark.parametrize(("end", "words"), [("C3 I", "gave up"), ('I4 A "B1"', "switched off")])
    async def test_adjustment_that_fails(self, end, words):
        async with transcript(DRIVER, [("C3", "C3 B")]) as rig:
            await rig["Adjust"].start({})
            assert not await rig["Adjust"].is_done()
            rig.say(end)
            with pytest.raises(Refused, match=words):
                await rig["Adjust"].is_done()


@pytest.fixture
def simulator(monkeypatch):
    """It is at the far end of the rig's link, on the fake clock."""
    simulator = SicsSimulator()
    simulator.load("12.5", settle=0)
    monkeypatch.setattr("time.monotonic", anyio.current_time)
    monkeypatch.setattr(SocketPair, "read", lambda self, descriptor: self.near.recv(4096))

    def step(transport, data, seconds):
        if reply := simulator.step(data, seconds):
            transport.far.send(reply)
        return len(data)

    async def keep_going(transport):
        while True:
            await anyio.sleep(0.1)
            step(transport, b"", 0.1)

    monkeypatch.setattr(SocketPair, "write", lambda self, descriptor, data: step(self, bytes(data), 0))
    simulator.keep_going = keep_going
    return simulator


def attach(rig, simulator):
    rig.tasks.start_soon(simulator.keep_going, rig.transport)
    return rig.instrument.handler(BalanceService)


@pytest.mark.parametrize("acquire", ["stream", "poll"])
@on_fake_clock
async def test_a_balance_is_left_alone_while_it_adjusts(simulator, acquire):
    async with running(DRIVER, acquire=acquire, serial_number="B000000001") as rig:
        service = attach(rig, simulator)
        assert await rig.send(service.adjustment.command) == "Good"
        seen = rig.watch("CurrentWeight")
        simulator.send(WEIGHT)
        for command, *arguments in [(service.shield.open_door, 0), (service.register_weight,)]:
            assert await rig.send(command, *arguments) == "BadInvalidState"
        assert await rig.send(rig.unit.stop) == "BadNotSupported"
        await anyio.sleep(55)
        assert (simulator.heard[-1], seen, rig.quality("CurrentWeight")) == ("C3", [], Quality.BUSY)
        assert service.adjustment.is_running.value
        assert service.adjustment.done_at is None

        await anyio.sleep(6)
        assert rig.runs.latest.value.result.outcome is Outcome.COMPLETED
        assert (seen[-1].quality, seen[-1].value) == (Quality.GOOD, Decimal("12.5"))
        assert simulator.streaming == (acquire == "stream")
        assert service.shield.is_closed(Door.LEFT)[::2] == (Quality.GOOD, True)
        assert rig.instrument.health.tally.losses == 0
        assert rig.instrument.health.is_well
        done_at = service.adjustment.done_at
        await service.adjustment.load()
        assert service.adjustment.done_at == done_at is not None


@pytest.mark.parametrize("mishap", [lambda it: it.load("1", "inf"), SicsSimulator.power_cycle])
@on_fake_clock
async def test_weighing_goes_on_after_a_failed_adjustment(simulator, mishap):
    simulator.adjustment_time = 3
    async with running(DRIVER) as rig:
        adjustment = attach(rig, simulator).adjustment
        await rig.send(adjustment.command)
        mishap(simulator)
        await anyio.sleep(5)
        result = rig.runs.latest.value.result
        assert (result.outcome, adjustment.done_at, adjustment.is_running.value) == (Outcome.FAILED, None, False)
        assert "still be going" not in result.reason
        assert simulator.streaming


@pytest.mark.parametrize("acquire", ["stream", "poll"])
@pytest.mark.parametrize("replies", [{}, {"WS": "WS L", "I0": "ES", "C3": "C3 L"}, dict.fromkeys(("WS", "I0", "C3"))])
@on_fake_clock
async def test_a_balance_that_lacks_both_only_weighs(simulator, acquire, replies):
    simulator.lack("WS")
    simulator.lack("C3")
    answer = simulator.answer
    simulator.answer = lambda it: answer(it) if it not in replies else replies[it] and simulator.send(replies[it])
    async with running(DRIVER, acquire=acquire) as rig:
        service, conditions = attach(rig, simulator), set()
        rig.instrument.health.status.watch(lambda status: conditions.add(status.condition))
        await anyio.sleep(4)
        assert await rig.send(service.adjustment.command) == "BadNotSupported"
        await anyio.sleep(1)
        simulator.heard.clear()
        seen = rig.watch("CurrentWeight")
        for command, *arguments in [(service.shield.open_door, 0), (service.adjustment.command,)]:
            assert await rig.send(command, *arguments) == "BadNotSupported"
        await anyio.sleep(10)
        assert set(simulator.heard) <= {"SI", "TA"}
        assert {each.quality for each in seen} == {Quality.GOOD}
        assert conditions <= {Condition.NORMAL}
        assert (
            service.shield.is_closed(Door.TOP).quality is service.adjustment.is_running.quality is Quality.UNSUPPORTED
        )


@on_fake_clock
async def test_blocked_doors_and_a_stream_that_ends(simulator):
    async with running(DRIVER) as rig:
        shield = attach(rig, simulator).shield
        opening = rig.send(shield.open_door, Door.LEFT)
        await anyio.sleep(0.3)
        assert shield.machine.name == "Opening"
        simulator.block_doors()
        assert await opening == "BadDeviceFailure"
        assert await rig.send(shield.close_door, Door.ALL) == "Good"
        assert await rig.send(shield.open_door, 4) == "BadInvalidArgument"
        assert list(simulator.heard).count("SIR") <= 2
        simulator.streaming = False
        await anyio.sleep(2)
        assert simulator.streaming


@on_fake_clock
async def test_a_plain_cover_moves_only_as_a_whole(simulator):
    class Lid(Cover):
        state = CoverState.CLOSED

        async def read(self):
            return self.state

        async def open(self):
            self.state = CoverState.OPENED

    async with running(replace(DRIVER, capabilities={"DraftShield": Lid, "CurrentWeight": Balance})) as rig:
        shield = attach(rig, simulator).shield
        assert shield.is_closed(Door.TOP).value
        assert await rig.send(shield.open_door, Door.LEFT) == "BadNotSupported"
        assert await rig.send(shield.open_door, Door.ALL) == "Good"
        assert shield.is_closed(Door.TOP).quality is Quality.NO_DATA


async def test_both_models(lab):
    full, plain, listener = (
        lab.add("full", "mt-sics"),
        lab.add("plain", "mt-sics"),
        lab.add("ear", "mt-sics", acquire="listen"),
    )
    full.door_time, full.adjustment_time = 0.1, float("inf")
    plain.lack("WS")
    plain.lack("C3")
    served = await devices(lab)
    scale, unit, cover = served["full"].scale, served["full"].unit, "FunctionSet/DraftShield"
    await scale.becomes("DraftShieldLeftClosed", True)
    await scale.call("OpenDraftShields", ua.Variant(1, ua.VariantType.Int32))
    assert [await scale.value(f"DraftShield{each}Closed") for each in ("Left", "Right")] == [False, True]
    assert await unit.value(f"{cover}/CoverState/CurrentState") == "Opened"
    await unit.call(f"{cover}/CoverState/Close")
    assert await scale.value("DraftShieldTopClosed")
    assert await unit.value(f"{cover}/IsEnabled")

    await scale.call("StartCalibration")
    assert await scale.value("CalibrationRunning")
    assert await scale.status("CurrentWeight") == "BadResourceUnavailable"
    assert await unit.status("CalibrationTimestamp") == "BadNoData"
    full.power_cycle()
    await unit.becomes("FunctionalUnitState/CurrentState", "Stopped")
    await served["full"].weighs(0)
    full.adjustment_time = 0
    await served["full"].run("Adjust")
    assert await unit.value("CalibrationTimestamp")
    assert not await scale.value("CalibrationRunning")

    scale, unit = served["plain"].scale, served["plain"].unit
    await unit.becomes(f"{cover}/IsEnabled", False)
    with pytest.raises(ua.uaerrors.BadNotSupported):
        await unit.call(f"{cover}/CoverState/Open")
    with pytest.raises(ua.uaerrors.BadNotSupported):
        await scale.call("StartCalibration")
    assert await unit.status(f"{cover}/CoverState/CurrentState") == "UncertainInitialValue"
    assert await scale.status("DraftShieldTopClosed") == await scale.status("CalibrationRunning") == "BadNotSupported"
    assert "DraftShield" not in await served["ear"].unit.names("FunctionSet")
    assert not listener.heard
