"""The health of a running gateway says what was heard in place of a reading."""

import re

from labgate.sdk.simulation import ModbusSimulator, Simulator
from labgate.sdk.simulation.cables import PtyCable, TcpCable
from labgate.sdk.simulation.modbus import ModbusException, with_crc
from labgate.web.overview import _QUOTED
from tests.cli.instruments import Streaming
from tests.harness import eventually
from tests.runtime.support import devices, together

METER = "link: {kind: modbus, timeout_ms: 300}\ncapabilities: {T: {kind: sensor, value: {holding: 0}}}"
BATH = """
link: {timeout_ms: 300}
identify: {ask: VER, reply: "BATH {model}"}
capabilities: {T: {kind: sensor, value: {ask: "T?", reply: "T={}"}}}
"""
PAIR = "capabilities: {T: {kind: sensor, value: {ask: T}}, U: {kind: sensor, value: {ask: U, reply: 'U={}'}}}"


class Unit(ModbusSimulator):
    def __init__(self, address=1, tcp=False, exception=None, bend=lambda frame: frame):
        super().__init__(address)
        self.modbus_tcp, self.exception, self.bend = tcp, exception, bend

    def read(self, table, address):
        if self.exception:
            raise ModbusException(self.exception)
        return 0x1234

    def send(self, frame):
        super().send(self.bend(frame))


class Talker(Simulator):
    def __init__(self, replies):
        super().__init__()
        self.replies = replies

    def answer(self, command):
        if command in self.replies:
            self.send(self.replies[command])


def cases():
    """The driver, the scheme, the instrument, and what the reason says."""
    as_unit_7 = {
        False: lambda frame: with_crc(b"\x07" + frame[1:-2]),
        True: lambda frame: frame[:6] + b"\x07" + frame[7:],
    }
    return {
        "no-target": ("meter", "modbus", Unit(tcp=True, exception=11), ["0x0B", "did not answer the Modbus gateway"]),
        "no-path": ("meter", "modbus", Unit(tcp=True, exception=10), ["0x0A", "no path"]),
        "other-tcp": ("meter", "modbus", Unit(tcp=True, bend=as_unit_7[True]), ["'03 02 12 34'", "from unit 7"]),
        "other-rtu": ("meter", "", Unit(bend=as_unit_7[False]), ["'03 02 12 34'", "from unit 7"]),
        "crc": ("meter", "tcp", Unit(bend=lambda frame: frame[:-2] + b"??"), ["CRC is wrong", "12 34 3f 3f"]),
        "long": (
            "meter",
            "tcp",
            Unit(bend=lambda frame: with_crc(b"\1\3\4" + frame[3:5] * 2)),
            ["03 04 12 34 12 34", "4 bytes that begin with 03 02"],
        ),
        "mismatch": ("bath", "tcp", Talker({"VER": "BATH 1", "T?": "T:1234"}), ["T:1234", "T={}"]),
        "stranger": ("bath", "tcp", Talker({"VER": "OVEN 1234"}), ["OVEN 1234", "BATH {model}"]),
        "noise": ("bath", "tcp", Talker({"VER": "\xf8\x80\xfe"}), ["not understood", "device server"]),
        "partial": ("bath", "", Talker({"VER": "BATH 1234"}), ["answers some", "BATH 1234", "no reply to 'T?'"]),
        "one-value": ("pair", "", Talker({"T": "1", "U": "V=1234"}), ["U: ", "V=1234", "U={}"]),
        "ignored": ("ika-namur", "", Streaming(b"hello 1234\r\n"), ["hello 1234"]),
    }


async def test_the_reason_says_what_was_heard(lab):
    def add(name, driver, link, **entry):
        driver = driver if "-" in driver else f"./{driver}.yaml"
        lab.mapping["instruments"][name] = {"driver": driver, "link": link, **entry}

    def plug(name, scheme, *units):
        cable = lab.cables[name] = TcpCable(0, *units) if scheme else PtyCable(lab.folder / name, *units)
        cable.plug()
        return cable.link.replace("tcp:", f"{scheme}:")

    for name, text in {"meter": METER, "bath": BATH, "pair": PAIR}.items():
        (lab.folder / f"{name}.yaml").write_text(text)
    expected = {"absent": ["other traffic", "address 2 does not answer"]}
    for name, (driver, scheme, unit, expected[name]) in cases().items():
        add(name, driver, plug(name, scheme, unit))
    bus = plug("bus", "", Unit(1))
    add("present", "meter", bus, address=1)
    add("absent", "meter", bus, address=2)
    add("zero", "meter", plug("zero", "modbus", Unit(0, tcp=True)), address=0)
    served = await devices(lab)

    async def story(name):
        reason = await eventually(
            lambda: served[name].lads.value("Diagnostics/HealthReason"),
            lambda reason: all(each in reason for each in expected[name]),
            seconds=15,
        )
        assert "9600" not in reason
        assert not re.search("12 ?34", _QUOTED.sub("", reason))

    await together(story, expected)
    for name in ("present", "zero"):
        await served[name].functions.becomes("T/SensorValue", 0x1234)
    assert "no bytes" not in lab.log
