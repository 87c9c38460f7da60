"""The contract suite passes sound drivers, and each of its checks catches a driver that is broken in that way."""

import re
import subprocess
import sys
from dataclasses import replace

import anyio
import pytest

from labgate.config import find_driver
from labgate.testing import ContractBroken, check_contract
from labgate.testing.contract import CHECKS
from labgate.testing.damage import in_pieces, with_parity_error
from tests.testing import subjects as s

SOUND = {
    "a controller, a sensor and a switch": (s.oven(), {}),
    "modbus": (s.MODBUS, {}),
    "only sends by itself": (s.TALKER, {}),
    "only prints": (find_driver("sartorius-sbi"), {"acquire": "print"}),
    "another mode": (find_driver("mt-sics"), {"acquire": "poll"}),
}
BROKEN = {
    "asks the wrong thing": (s.oven(identify=s.identify_and("HELLO")), "reading", "no reading of Heater, Humidity"),
    "has a simulator that fails": (s.oven(simulator=s.Crashes), "reading", r"simulator raised KeyError\('ID'\)"),
    "repeats an old value": (s.only(s.Remembers), "silence", "still answered for It"),
    "hides a silence": (s.only(s.BlamesTheSensor), "silence", "did not let NoReply pass"),
    "picks digits": (s.only(s.PicksDigits), "garbage", "It was served as 8.2, where the instrument has 48.2"),
    "crashes on noise": (s.only(s.TrustsTheLine), "garbage", "the driver raised ValueError"),
    "reads noise as off": (s.only(s.ClosedUnlessOpen), "garbage", "to 'V' came as .* took that for an answer"),
    "listens loosely": (replace(s.TALKER, capabilities={"It": s.LooseListener}), "garbage", "served as 25.5"),
    "takes any name": (s.oven(identify=s.takes_any_name), "late", "nameplate's model was served as '21.5'"),
    "mixes up replies": (s.oven(identify=s.MODBUS.identify), "late", "came late.* served as .*`identify` must"),
    "forgets pieces": (s.oven(link=s.ForgetsPieces), "split", "came in pieces, there was no reading"),
    "needs a greeting": (s.oven(simulator=s.GreetsOnce), "replug", "plugged in again, .* had not come back"),
    "locks the keys": (s.oven(identify=s.identify_and("KEYS=1")), "connect", "key lock from 0 to 1"),
    "resets the setpoint": (s.oven(identify=s.identify_and("S=30")), "connect", "Heater setpoint from 60 to 30"),
    "closes the valve": (s.oven(identify=s.identify_and("V=0")), "connect", "Valve switch from on to off"),
    "writes a register": (replace(s.MODBUS, identify=s.writes_a_register), "connect", "changed the Modbus writes"),
    "clears the tare": (s.after_identifying("mt-sics", lambda link: link.send("@")), "connect", "changed the tare"),
    "starts the pump": (s.after_identifying("new-era-pump", s.start_pumping), "connect", "started a program"),
    "sends twice": (s.only(s.Insists), "once", "sent 'S=60' 2 times"),
    "reads, then sends twice": (s.only(s.LooksAndInsists), "once", "sent 'S=60' 2 times"),
}


@pytest.fixture(scope="module")
async def verdicts():
    """They mostly wait, so several run side by side. All at once would starve each other on a busy machine."""
    found, room = {}, anyio.Semaphore(6)

    async def judge(name, driver, arguments):
        try:
            async with room:
                found[name] = await check_contract(driver, **arguments)
        except ContractBroken as error:
            found[name] = error

    async with anyio.create_task_group() as tasks:
        for name, (driver, entry) in SOUND.items():
            tasks.start_soon(judge, name, driver, entry | {"patience": 30})
        for name, (driver, check, _) in BROKEN.items():
            tasks.start_soon(judge, name, driver, {"skip": set(CHECKS) - {check}, "patience": 10})
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", SOUND)
async def test_a_sound_driver_passes(verdicts, name):
    assert verdicts[name] is None, str(verdicts[name])


@pytest.mark.parametrize("name", BROKEN)
async def test_a_broken_driver_is_told_what_it_did(verdicts, name):
    _, check, words = BROKEN[name]
    assert verdicts[name] and verdicts[name].checks == {check}
    assert re.search(words, str(verdicts[name])), str(verdicts[name])


def test_each_check_is_shown_to_fail():
    assert {check for _, check, _ in BROKEN.values()} == {"reading", *CHECKS}


@pytest.mark.parametrize(
    ("driver", "arguments", "words"),
    [
        (s.oven(simulator=None), {}, "oven has no simulator"),
        (s.oven(), {"skip": ["noise"]}, "cannot skip noise; the checks are silence"),
        (s.oven(), {"acquire": "listen"}, "oven cannot listen"),
        (s.oven(), {"options": {"colour": "red"}}, "colour"),
    ],
)
async def test_a_mistake_in_the_call_is_named(driver, arguments, words):
    with pytest.raises(ValueError, match=words):
        await check_contract(driver, **arguments)


def test_damage_strikes_the_digit_that_matters_most():
    assert with_parity_error(b"T1 0025.0 4\r\n") == b"T1 00\x005.0 4\r\n"
    assert with_parity_error(b"\0\0") == b"\0\xff"


@pytest.mark.parametrize("size", [1, 2, 3, 7, 200])
def test_pieces_make_up_the_reply(size):
    pieces = in_pieces(bytes(range(size)))
    assert b"".join(pieces) == bytes(range(size)) and all(pieces) and len(pieces[0]) == len(pieces[-1]) == 1


def test_it_needs_neither_opc_ua_nor_pytest():
    code = "import sys, labgate.testing; assert not {'asyncua', 'pytest'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
