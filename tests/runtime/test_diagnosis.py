"""Naming the cause when an instrument gives no reading."""

import random
from functools import partial

import pytest

from labgate.config import InstrumentConfig, find_driver
from labgate.runtime.supervision.diagnosis import Evidence, diagnose, examine, explain
from labgate.sdk.simulation import Simulator
from tests.cli.instruments import Loopback, Streaming, with_parity
from tests.harness import eventually
from tests.runtime.support import devices

SICS = find_driver("mt-sics")
LINES = {
    "mt-sics": [b"S S     100.00 g\r\n", b"S D    -0.6800 g\r\n", b"S +\r\n", b'I4 A "B000000001"\r\n'],
    "sartorius-sbi": [b"+   1255.7 g  \r\n", b"N     +    0.031    \r\n", b"+  123.5[6]g  \r\n", b"Stat   OFF \r\n"],
    "and-standard": [b"ST,+0144.804  g\r\n", b"ST,+0025.005 ct\r", b"OL,+9999999E+19\r\n", b"EC,E01\r\n"],
    "radwag": [b"SI ?       18.5 kg \r\n", b"SI  ? -   1.2034 g  \r\n", b"? -    2.237 lb \r\n", b'NB A "1234567"\r\n'],
    "ohaus": [b"       0.01     g     \r\n", b"-  1.640 kg    N\r\n", b"     176.30 g ? 00:00:15\r\n"],
    "toledo-continuous": [b"\x02,0 001234000000\r", b"\x02+0 001205\r"],
    "new-era-pump": [b"\x0200SNE1000V3.928\x03", b"\x0200A?R\x03"],
    "haas-serial": [b"\x02S/N, 12345678\x17\r\n>", b"\x02UNKNOWN\x17\r\n>", b">SERIAL NUMBER, 3093228\r\n"],
    "huber-pb": [b"{S011010\r\n"],
    "julabo": [b"03 REMOTE START\r\n"],
    "ika-namur": [b"25.3 2\r\n"],
    "spectramax": [b"OK\r\n>", b"FAIL\t100\r\n>"],
}


@pytest.mark.parametrize("driver", LINES)
def test_a_dialect_is_known_by_its_shapes(driver):
    for line in LINES[driver]:
        assert examine([], line).dialects[:1] == (driver,), line
        assert examine([], line * 3).framing is None


@pytest.mark.parametrize("framing", ["7E1", "7O1", "7N2"])
@pytest.mark.parametrize("driver", ["and-standard", "sartorius-sbi", "toledo-continuous"])
def test_bit_7_gives_the_framing_away(driver, framing):
    finding = examine([], b"\xfe" + with_parity(LINES[driver][0] * 3, framing)[5:])
    assert (finding.framing, finding.dialects[0]) == (framing, driver)


def test_noise_has_no_cause():
    source = random.Random(0)
    half_rate = bytes([0x00, 0x06, 0x18, 0x1E, 0x60, 0x66, 0x78, 0x7E, 0x80, 0x86, 0x98, 0x9E, 0xE0, 0xE6, 0xF8, 0xFE])
    for size in list(range(200)) * 5:
        for noise in (source.randbytes(size), bytes(source.choices(half_rate, k=size))):
            assert diagnose([b"I4\r\n"], noise, SICS) == ""


def test_the_configured_dialect_and_its_accents_are_no_cause():
    assert diagnose([b"SI\r\n"], "S S     100.00 µg\r\n".encode("latin-1") * 4, SICS) == ""


def test_one_command_that_comes_back_among_several_is_no_echo():
    assert not examine([b"write", b"read"], b"write").echo


def test_an_echo_is_not_blamed_on_a_bus_where_others_answer():
    pump, sent = find_driver("new-era-pump"), [b"0VER\r", b"1VER\r"]
    assert diagnose(sent, b"0VER\r1VER\r\x0201SNE1000V3.928\x03", pump) == ""
    assert "echo" in diagnose(sent, b"0VER\r1VER\r", pump)


@pytest.mark.parametrize(
    "received, said", [(b"", "no bytes"), (b"Date 2024-01-01\r\n", "2024-01-01"), (b"\xfe\x80", "9600 8N1")]
)
def test_bytes_that_a_driver_passes_over_without_a_word_are_no_silence(received, said):
    config = InstrumentConfig.model_validate({"driver": "mt-sics", "link": "/dev/it", "options": SICS.options()})
    reason, _ = explain(Evidence([], received, is_shared=False, has_answered=False, unparsed="", failure=None), config)
    assert [each for each in ("no bytes", "2024-01-01", "9600 8N1") if each in reason] == [said]


OTHER_DIALECT = b"ST,+0144.804  g\r\n"
CAUSES = {
    "parity": {"uses 7O1"},
    "echo": {"comes back"},
    "pump-echo": {"comes back"},
    "dialect": {"like and-standard"},
    "both": {"uses 7E1", "like and-standard"},
    "silent": {"no bytes"},
}


@pytest.mark.parametrize("fault", CAUSES)
async def test_a_running_gateway_names_the_cause(lab, fault):
    add = partial(lab.add, "faulty")
    match fault:
        case "parity":
            add(simulator=Streaming(with_parity(b"S S     100.00 g\r\n", "7O1")), tcp=True)
        case "echo":
            add(simulator=Loopback())
        case "pump-echo":
            add("new-era-pump", simulator=Loopback())
        case "dialect":
            add(simulator=Streaming(OTHER_DIALECT), acquire="listen")
        case "both":
            add("sartorius-sbi", simulator=Streaming(with_parity(OTHER_DIALECT, "7E1")), acquire="listen")
        case "silent":
            add(simulator=Simulator()).mute()
    causes, device = set().union(*CAUSES.values()), (await devices(lab))["faulty"]
    await eventually(
        lambda: device.lads.value("Diagnostics/HealthReason"),
        lambda reason: {each for each in causes if each in reason} == CAUSES[fault],
    )
