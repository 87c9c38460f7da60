"""A simulated balance behind ser2net, a real serial device server."""

import os
import pty
import shutil
import termios
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from labgate.links import Port, PortHandle, Rfc2217Transport
from labgate.links.tcp import undelivered
from labgate.sdk import Line
from labgate.sdk.errors import LinkDown
from tests.cli.support import running
from tests.harness import eventually, free_port, labgate
from tests.runtime.support import OFFLINE, fresh_readings, orders

pytestmark = pytest.mark.interop

CONFIG = """\
connection: &balance
  accepter: {accepter},127.0.0.1,{port}
  connector: serialdev,{device},9600n81,local
"""


@contextmanager
def ser2net(folder, device, port, accepter="tcp"):
    program = shutil.which("ser2net", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "ser2net is not installed"
    config = folder / "ser2net.yaml"
    config.write_text(CONFIG.format(accepter=accepter, port=port, device=Path(device).resolve()))
    # In the foreground, and with no lock files, which need root.
    with running(folder / "ser2net.log", program, "-n", "-u", "-c", config, "-P", folder / "ser2net.pid") as server:
        yield psutil.Process(server.process.pid)


async def test_a_balance_is_probed_and_served_through_ser2net(lab):
    balance, port = lab.add("balance"), free_port()
    device_path = lab.cables["balance"].link
    link = lab.mapping["instruments"]["balance"]["link"] = f"tcp://127.0.0.1:{port}"
    balance.load("12.3456", 0)

    with ser2net(lab.folder, device_path, port) as server:
        await eventually(lambda: ("127.0.0.1", port) in [each.laddr for each in server.net_connections()])
        found = labgate("probe", link, "--yes", "--listen", 1)
        assert "driver: mt-sics" in found.stdout, found.stderr
        balance.heard.clear()

        device = await lab.serve("balance")
        await device.weighs(12.3456)
        await device.scale.call("SetTare")
        await device.weighs(0)
        assert "in use by another program" in labgate("probe", link).stderr
        await fresh_readings(device)

    await device.weighs(None, OFFLINE)
    balance.load("20", 0)
    with ser2net(lab.folder, device_path, port):
        await device.weighs(7.6544)
    assert orders(balance) == ["T"]


@asynccontextmanager
async def rfc2217_server(folder, device):
    """Gives the port that it listens on, and its process."""
    port = free_port()
    with ser2net(folder, device, port, "telnet(rfc2217),tcp") as server:
        await eventually(lambda: ("127.0.0.1", port) in [each.laddr for each in server.net_connections()])
        yield port, server


def settings_of(device):
    """A pseudo-terminal is always 8 bits with no parity, but keeps whether a parity would be odd."""
    descriptor = os.open(device, os.O_RDWR | os.O_NOCTTY)
    inputs, _, control, _, _, speed, _ = termios.tcgetattr(descriptor)
    os.close(descriptor)
    return speed, control & (termios.CSTOPB | termios.PARODD | termios.CRTSCTS), bool(inputs & termios.IXON)


@pytest.fixture
def terminal():
    """The instrument's end, and the path of ser2net's."""
    far, near = pty.openpty()
    os.set_blocking(far, False)
    yield far, os.ttyname(near)
    os.close(far)
    os.close(near)


def waiting_in(descriptor):
    data = b""
    with suppress(BlockingIOError):
        while True:
            data += os.read(descriptor, 4096)
    return data


async def test_line_settings_reach_the_port(tmp_path, terminal):
    _, device = terminal
    async with rfc2217_server(tmp_path, device) as (number, _):
        for line, expected in [
            (Line(2400, "8O2", "rtscts"), (termios.B2400, termios.CSTOPB | termios.PARODD | termios.CRTSCTS, False)),
            (Line(19200, "7E1", "xonxoff"), (termios.B19200, 0, True)),
        ]:
            port = Port(Rfc2217Transport("127.0.0.1", number, line))
            await port.open()
            assert settings_of(device) == expected
            with pytest.raises(LinkDown, match="in use by another program"):
                await Port(Rfc2217Transport("127.0.0.1", number, line)).open()
            port.close()


async def test_every_byte_passes_both_ways(tmp_path, terminal):
    (far, device), data = terminal, bytes(range(256)) + b"\xff\xff\r\0\r\n\xff\xf0"
    async with rfc2217_server(tmp_path, device) as (number, _):
        port, received, heard = Port(Rfc2217Transport("127.0.0.1", number, Line())), bytearray(), bytearray()
        PortHandle(port, received.extend, lambda _: None)
        await port.open()
        await port.write(data)
        os.write(far, data)
        await eventually(lambda: heard.extend(waiting_in(far)) or (heard, received), lambda both: both == (data, data))
        port.close()


async def test_a_purge_drops_what_waits_in_the_serial_port(tmp_path, terminal):
    far, device = terminal
    async with rfc2217_server(tmp_path, device) as (number, server):
        transport = Rfc2217Transport("127.0.0.1", number, Line())
        port = Port(transport)
        await port.open()
        before, data = server.io_counters().write_chars, b"x" * 5000 + b"START"
        await port.write(data)  # A terminal's far end takes 4 kB, and the rest waits.
        # A purge would overtake what ser2net has yet to write to its port.
        await eventually(lambda: server.io_counters().write_chars >= before + len(data))
        await eventually(lambda: not undelivered(port._descriptor))  # Or the port would be closed instead.
        port.discard_output()
        assert transport._session.purges
        await eventually(lambda: not transport._session.purges)
        assert set(waiting_in(far)) == set(b"x")
        port.close()


async def test_a_balance_is_probed_and_served_with_its_line_settings(lab):
    balance = lab.add("balance", line={"baud": 2400, "framing": "8N2"})
    device_path = lab.cables["balance"].link
    balance.load("12.3456", 0)
    async with rfc2217_server(lab.folder, device_path) as (port, _):
        link = lab.mapping["instruments"]["balance"]["link"] = f"rfc2217://127.0.0.1:{port}"
        found = labgate("probe", link, "--yes", "--listen", 1, "--baud", 4800)
        assert "driver: mt-sics" in found.stdout and "baud: 4800" in found.stdout, found.stderr

        device = await lab.serve("balance")
        await device.weighs(12.3456)
        assert settings_of(device_path) == (termios.B2400, termios.CSTOPB, True)
        await device.scale.call("SetTare")
        await device.weighs(0)
    await device.weighs(None, OFFLINE)


async def test_a_modbus_unit_whose_address_is_0xff_is_served(lab):
    """Every request and every reply starts with that byte."""
    lab.add("oven", "eurotherm", address=255).address = 255
    async with rfc2217_server(lab.folder, lab.cables["oven"].link) as (port, _):
        lab.mapping["instruments"]["oven"]["link"] = f"rfc2217://127.0.0.1:{port}"
        await lab.serve("oven")
