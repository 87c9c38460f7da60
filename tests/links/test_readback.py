"""A port that ignores a setting. A pseudo-terminal is one, once it is taken for an adapter."""

import os
import pty
import termios

import anyio
import pytest
import serial

from labgate.errors import UserError
from labgate.links import LineRefused, SerialTransport, readback
from labgate.sdk import Line
from labgate.sdk.simulation import Simulator
from labgate.sdk.simulation.cables import PtyCable
from tests.cli.support import invoke


@pytest.fixture
def path(tmp_path):
    with PtyCable(tmp_path / "port", Simulator()):
        yield tmp_path / "port"


@pytest.fixture
def as_an_adapter(monkeypatch):
    monkeypatch.setattr(readback, "_PSEUDO_TERMINAL_MAJORS", ())


def adapter_alters(monkeypatch, **settings):
    """As a driver does that cannot give what it is asked for."""
    real = serial.Serial
    monkeypatch.setattr(serial, "Serial", lambda port, baud, **rest: real(port, **{"baudrate": baud} | rest | settings))


async def opens(path, line):
    os.close(await SerialTransport(path, line).open())


@pytest.mark.parametrize("framing", ["7E1", "8O2", "5N1", "7M1"])
async def test_a_pseudo_terminal_takes_any_framing(path, framing):
    for _ in range(2):  # The C library may object only once nothing else changes.
        await opens(path, Line(2400, framing))


@pytest.mark.parametrize("line", [Line(), Line(50, "8N2", "rtscts"), Line(250_000, "8N1", "xonxoff")], ids=str)
async def test_settings_that_a_port_keeps_are_accepted(path, as_an_adapter, line):
    await opens(path, line)


@pytest.mark.parametrize(
    ("framing", "faults"),
    [
        ("8E2", "parity N instead of parity E"),
        ("7N2", "8 data bits instead of 7 data bits"),
        ("7O1", "8 data bits instead of 7 data bits, parity N instead of parity O"),
    ],
)
async def test_an_ignored_framing_is_named_and_the_port_is_left_free(path, as_an_adapter, framing, faults):
    for _ in range(2):
        with pytest.raises(LineRefused, match=f"not accept the settings 2400 {framing}, flow none: it has {faults};"):
            await opens(path, Line(2400, framing))
    await opens(path, Line())


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"baudrate": 9600}, "9600 baud instead of 115200 baud"),
        ({"stopbits": 1}, "1 stop bit instead of 2 stop bits"),
        ({"rtscts": False}, "flow none instead of flow rtscts"),
    ],
)
async def test_another_ignored_setting_is_named(path, as_an_adapter, monkeypatch, settings, fault):
    adapter_alters(monkeypatch, **settings)
    with pytest.raises(LineRefused, match=f"it has {fault};"):
        await opens(path, Line(115200, "8N2", "rtscts"))


async def test_the_nearest_rate_of_an_adapters_clock_is_good_enough(path, as_an_adapter, monkeypatch):
    adapter_alters(monkeypatch, baudrate=115384)
    await opens(path, Line(115200))


@pytest.mark.parametrize("framing", ["5N1", "6E2", "7O1", "8M1", "7S2"])
def test_every_framing_is_read_as_pyserial_sets_it(monkeypatch, framing):
    """No pseudo-terminal keeps these, so they are caught on their way to it."""
    far, near = pty.openpty()
    asked = []
    monkeypatch.setattr(termios, "tcsetattr", lambda _descriptor, _when, settings: asked.append(settings))
    serial.Serial(os.ttyname(near), bytesize=int(framing[0]), parity=framing[1], stopbits=int(framing[2])).close()
    monkeypatch.setattr(termios, "tcgetattr", lambda _: asked[-1])
    assert readback.line_of(near, 9600).framing == framing
    os.close(far)
    os.close(near)


async def test_the_probe_goes_past_settings_that_the_port_lacks(lab, as_an_adapter):
    lab.add("balance")
    arguments = "probe", lab.cables["balance"].link, "--yes", "--listen", 1, "--driver", "sartorius-sbi"
    done = await anyio.to_thread.run_sync(invoke, *arguments)
    assert "The port cannot run at" in done.stderr and "driver: mt-sics" in done.stdout


def test_the_probe_names_the_setting_when_none_is_left(path, as_an_adapter, monkeypatch):
    adapter_alters(monkeypatch, baudrate=9600)
    with pytest.raises(UserError, match="9600 baud instead of 2400 baud"):
        invoke("probe", path, "--yes", "--baud", 2400)
