"""mbpoll, on libmodbus, is an outside check of the Modbus simulators."""

import re
import subprocess

import pytest

from labgate.sdk.simulation import ModbusSimulator
from labgate.sdk.simulation.cables import PtyCable, TcpCable
from labgate_drivers.eurotherm.simulator import EurothermSimulator
from labgate_drivers.laumas_tlb.simulator import TlbSimulator
from labgate_drivers.watlow_f4.simulator import F4Simulator

pytestmark = pytest.mark.interop

PLAIN, SCALE, OVEN, CHAMBER = 1, 2, 3, 4


class Bus:
    def __init__(self):
        self.units = [ModbusSimulator(PLAIN), TlbSimulator(SCALE), EurothermSimulator(OVEN), F4Simulator(CHAMBER)]
        self.plain, self.scale, self.oven, self.chamber = self.units
        self.target = []

    def run(self, unit, address, *values, table="4", count=None):
        options = ["-0", "-1", "-B", "-o", "2", "-a", unit, "-r", address, "-t", table, *(["-c", count] * bool(count))]
        command = map(str, ["mbpoll", *options, *self.target, *values])
        return subprocess.run(list(command), capture_output=True, text=True, timeout=20)

    def read(self, unit, address, count=1, table="4"):
        done = self.run(unit, address, table=table, count=count)
        assert done.returncode == 0, done.stderr
        # A word above 32767 is followed by its signed value, in brackets.
        return [int(each) for each in re.findall(r"(?m)^\[\d+\]:.*?(-?\d+)\)?\s*$", done.stdout)]

    def write(self, unit, address, *values, table="4"):
        done = self.run(unit, address, *values, table=table)
        assert f"Written {len(values)} references" in done.stdout, done.stderr


@pytest.fixture(params=["rtu", "tcp"])
def bus(request, tmp_path):
    bus, is_tcp = Bus(), request.param == "tcp"
    for unit in bus.units:
        unit.modbus_tcp, unit.time_scale = is_tcp, 0
    with TcpCable(0, *bus.units) if is_tcp else PtyCable(tmp_path / "bus", *bus.units) as cable:
        port = cable.link.rpartition(":")[2]
        bus.target = ["-m", "tcp", "-p", port, "127.0.0.1"] if is_tcp else ["-m", "rtu", "-P", "none", cable.link]
        yield bus


def test_every_function(bus):
    tables = bus.plain.tables
    tables |= {"coil": dict.fromkeys(range(10), 0), "discrete": {4: 1, 5: 0}}
    tables |= {"input": {7: -3}, "holding": dict.fromkeys(range(3), 0)}
    bus.write(PLAIN, 0, 1, table="0")
    bus.write(PLAIN, 7, 1, 0, 1, table="0")
    bus.write(PLAIN, 0, 11)
    bus.write(PLAIN, 1, 22, 33)
    assert bus.read(PLAIN, 0, 10, table="0") == [1, 0, 0, 0, 0, 0, 0, 1, 0, 1]
    assert bus.read(PLAIN, 4, 2, table="1") == [1, 0]
    assert bus.read(PLAIN, 7, table="3") == [-3]
    assert bus.read(PLAIN, 0, 3) == [11, 22, 33]
    assert "Illegal data address" in bus.run(PLAIN, 3).stderr


def test_laumas_tlb(bus):
    bus.scale.load("-4000", 0)
    assert bus.read(SCALE, 6) == [0x0B80]
    assert bus.read(SCALE, 7, 2, table="4:int") == [40000, 40000]
    assert bus.read(SCALE, 13) == [0x0107]
    assert "Illegal function" in bus.run(SCALE, 5, 7).stderr


def test_eurotherm(bus):
    bus.write(OVEN, 2, -125 & 0xFFFF)
    assert bus.read(OVEN, 1, 2) == bus.read(OVEN, 1, 2, table="3") == [220, -125]
    assert bus.oven.target == -12.5
    assert "Illegal data value" in bus.run(OVEN, 1, 0).stderr


def test_watlow_f4(bus):
    bus.write(CHAMBER, 4002, 1)
    assert bus.read(CHAMBER, 4000) == [2]
    bus.write(CHAMBER, 4001, 1, 2)
    bus.write(CHAMBER, 4009, 1, 30, 0)
    bus.write(CHAMBER, 4002, 5)
    assert bus.read(CHAMBER, 200) == [2]
    assert bus.read(CHAMBER, 4119, 3) == [1, 30, 0]
    bus.write(CHAMBER, 1217, 1)
    assert bus.read(CHAMBER, 300) == [-101]
