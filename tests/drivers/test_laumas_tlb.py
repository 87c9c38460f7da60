from decimal import Decimal

import pytest

from labgate.sdk import Basis, Busy, Fault, Nameplate, NoReply, OutOfRange, Refused, Weight
from labgate.sdk.simulation.modbus import with_crc
from labgate.sdk.testing import transcript
from labgate_drivers.laumas_tlb import driver, protocol
from labgate_drivers.laumas_tlb.driver import DRIVER
from labgate_drivers.laumas_tlb.simulator import TlbSimulator
from tests.drivers.support import label_of, labelled_frames
from tests.sdk.modbus_support import Wired, reads, rtu

READ = bytes.fromhex("01 03 00 06 00 08 A4 0D")
TARE = bytes.fromhex("01 10 00 05 00 01 02 00 07 E7 C7")
ARRIVED = rtu("10 0005 0001")


def block(status, gross, net, unit=0x0107):
    return [status, *divmod(gross % 2**32, 0x10000), *divmod(net % 2**32, 0x10000), 0, 0, unit]


def loaded(grams, **options):
    simulator = TlbSimulator()
    simulator.load(grams, 0)
    return Wired(DRIVER, simulator, **options)


@pytest.mark.parametrize("frame, label", labelled_frames(DRIVER))
async def test_a_labelled_frame_gives_its_meaning(frame, label):
    reply = frame.encode("latin-1")
    if reply[1] == 0x90:
        async with transcript(
            DRIVER, [reads(6, *block(0x0800, 900, 900)), (rtu("10 0005 0001 02 0008"), reply)]
        ) as rig:
            with pytest.raises(OutOfRange):
                await rig["CurrentWeight"].zero()
    elif reply[1] == 0x10:
        address, count = reply[3], reply[5]
        request = with_crc(reply[:6] + bytes([2 * count]) + bytes(2 * count))
        async with transcript(DRIVER, [(request, reply)]) as rig:
            await rig.link.write_registers(address, [0] * count)
        assert label["kind"] == "other" and not rig.decoded
    else:
        async with transcript(DRIVER, [(READ, reply)], options={"timeout": 0.05}) as rig:
            try:
                reading = await rig["CurrentWeight"].request()
            except NoReply:
                reading = None
        assert label_of(reading) == label


@pytest.mark.parametrize(
    "registers, value, basis, tare",
    [
        (block(0x0C00, 10000, 8835), "883.5", Basis.NET, "116.5"),
        (block(0x0D00, 500, 665), "-66.5", Basis.NET, "116.5"),
        (block(0x0D00, 500, -665), "-66.5", Basis.NET, "116.5"),
        (block(0x0980, 0, 0), "0.0", Basis.GROSS, "0.0"),
        (block(0x0800, 300, 300, 0x0100), "300", Basis.GROSS, "0"),
        (block(0x0800, 3, 3, 0x0112), "0.0003", Basis.GROSS, "0.0000"),
    ],
)
def test_a_weight_carries_its_tare(registers, value, basis, tare):
    weight = protocol.reading(registers)
    assert (str(weight.value), weight.basis, str(weight.tare)) == (value, basis, tare)


@pytest.mark.parametrize(
    "registers, fault",
    [
        (block(0x0802, 1, 1), Fault.ERROR),
        (block(0x0805, 1, 1), Fault.ERROR),
        (block(0x0810, 1, 1), Fault.OVERLOAD),
        (block(0x0D20, 1, 1), Fault.UNDERLOAD),
        (block(0x0800, 1, 1, 0x0407), Fault.WRONG_UNIT),
        (block(0x0800, 1, 1, 0x0113), Fault.ERROR),
        (block(0x0800, -5, -5), Fault.ERROR),
    ],
)
def test_no_weight(registers, fault):
    assert protocol.reading(registers).fault is fault


async def test_identifying_only_reads():
    async with transcript(DRIVER, [reads(0, 104, 105, 2021, 40001, 0, unit=7)], address=7) as rig:
        assert await rig.identify() == Nameplate("Laumas", "", "40001", "104")


async def test_a_transmitter_that_is_silent_about_its_identity_is_connected():
    wired = loaded("100", timeout=0.05)
    wired.loses = reads(0, *[0] * 5)[0].__eq__
    assert await DRIVER.identify(wired.link) == Nameplate("Laumas")


async def test_a_tare_waits_for_a_stable_load_and_is_confirmed_by_the_weight():
    before, after = reads(6, *block(0x0800, 1165, 1165)), reads(6, *block(0x0C00, 1165, 0))
    async with transcript(DRIVER, [reads(6, *block(0, 900, 900)), before, (TARE, ARRIVED), before, after]) as rig:
        await rig["CurrentWeight"].tare()


async def test_a_tare_that_does_not_show_is_not_confirmed(monkeypatch):
    monkeypatch.setattr(driver, "CONFIRM_WITHIN", -1)
    old_tare = reads(6, *block(0x0C00, 1165, 165))
    async with transcript(DRIVER, [old_tare, (TARE, ARRIVED), old_tare]) as rig:
        with pytest.raises(NoReply):
            await rig["CurrentWeight"].tare()


async def test_an_unanswered_tare_is_sent_once():
    wired = loaded("100", timeout=0.05)
    wired.loses = TARE.__eq__
    with pytest.raises(NoReply):
        await wired["CurrentWeight"].tare()
    assert wired.written(5) == [7]


async def test_tare_twice_clear_and_zero():
    wired = loaded("100")
    scale, simulator = wired["CurrentWeight"], wired.simulator
    simulator.needs_zero_between = True
    await scale.tare()
    simulator.load("150", 0)
    await scale.tare()
    simulator.load("20", 0)
    assert await scale.request() == Weight(Decimal(-130), "g", True, Basis.NET, Decimal(150))
    await scale.clear_tare()
    await scale.zero()
    assert await scale.request() == Weight(Decimal(0), "g", True, Basis.GROSS, Decimal(0))
    assert wired.written(5) == [7, 0, 7, 9, 8]


@pytest.mark.parametrize(
    "trouble, error",
    [
        (lambda simulator: simulator.load("0", 0), OutOfRange),
        (lambda simulator: simulator.load("6000", 0), OutOfRange),
        (lambda simulator: simulator.load("100", "inf"), Busy),
        (TlbSimulator.break_cell, Refused),
    ],
)
async def test_a_tare_that_cannot_work_is_not_sent(trouble, error):
    wired = loaded("100", settle_timeout=0)
    trouble(wired.simulator)
    with pytest.raises(error):
        await wired["CurrentWeight"].tare()
    assert not wired.simulator.writes
