"""`labgate probe` on real ports."""

import os
import signal
import socket
import threading

import pytest
import serial

from labgate.config import load_mapping
from labgate.errors import UserError
from labgate.sdk.testing import load_transcript
from tests.cli.instruments import Streaming, with_parity
from tests.cli.support import invoke, running
from tests.harness import LABGATE, Lab, free_port


def probe(*arguments):
    return invoke("probe", *arguments, "--listen", 1)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Like `lab`, for a command that runs its own event loop."""
    monkeypatch.chdir(tmp_path)
    lab = Lab(tmp_path)
    yield lab
    for cable in lab.cables.values():
        cable.unplug()


def test_the_entry_loads_and_another_dialect_than_the_mappings_is_named(site):
    balance = site.add("my balance", "sartorius-sbi", simulator=Streaming(with_parity(b"S S  1.00 g\r\n", "7E1")))
    done = probe("my balance", "-c", site.write(), "--yes")
    assert "like mt-sics, not sartorius-sbi" in done.stderr and "bit 7 holds parity" in done.stderr
    assert "the mapping has 9600 8O1" in done.stderr
    site.path.write_text(done.stdout)
    found = load_mapping(site.path, {}).instruments["my balance"]
    assert (found.driver.name, found.link, found.line.framing) == ("mt-sics", site.folder / "my balance", "7E1")
    assert balance.received == b""


def test_it_asks_over_tcp_and_saves_a_trace(site):
    site.add("balance", "sartorius-sbi", tcp=True)
    link = site.cables["balance"].link
    done = probe(link, "--yes", "--trace", "--driver", "mt-sics")
    assert done.stdout == f"instruments:\n  sartorius-sbi:\n    driver: sartorius-sbi\n    link: {link}\n"
    assert r"> \x1bx2_\r\n" in done.stderr and "not mt-sics" in done.stderr
    assert load_transcript("probe.trace")[0][0] == b"\x1bx2_\r\n"


def test_with_no_terminal_it_only_listens(site):
    silent = site.add("port", simulator=Streaming(b""))
    with pytest.raises(UserError, match="nothing was sent"):
        probe("port")
    assert silent.received == b""


@pytest.mark.parametrize(("answer", "code"), [(b"y\n", 0), (b"\n", 1), (signal.SIGINT, 1)])
async def test_on_a_terminal_it_asks_first(lab, answer, code):
    balance = lab.add("port")
    keyboard, terminal = os.openpty()
    shell = f'exec "$0" probe "$1" --listen 1 < {os.ttyname(terminal)}'
    with running(lab.folder / "log", "sh", "-c", shell, LABGATE, lab.cables["port"].link) as command:
        await command.prints(r"(?s)wrong baud rate.*Send them\?")
        assert not balance.heard
        if isinstance(answer, bytes):
            os.write(keyboard, answer)
        else:
            command.process.send_signal(answer)
        await command.prints("driver: mt-sics|nothing was sent|Aborted")
        assert command.process.wait(30) == code
    assert bool(balance.heard) == (code == 0)
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing"], "does not exist"),
        (["."], "cannot be used as a serial port"),
        (["COM3"], "neither a device path"),
        (["tcp://127.0.0.1"], "expected tcp://host:port"),
        (["modbus://127.0.0.1"], "cannot be probed"),
        (["tcp://127.0.0.1:1", "--baud", "9600"], "is for serial ports"),
        (["missing", "--driver", "mt-sicks"], "mt-sics"),
    ],
)
def test_a_mistake_is_named(site, arguments, cause):
    with pytest.raises(UserError, match=cause):
        probe(*arguments)


def test_a_busy_port_is_named(site):
    site.add("port")
    with serial.Serial("port", exclusive=True), pytest.raises(UserError, match="in use by another program"):
        probe("port")


def test_a_device_server_that_is_missing_or_busy_is_named():
    with pytest.raises(UserError, match="cannot connect"):
        probe(f"tcp://127.0.0.1:{free_port()}")
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(UserError, match="in use by another program"):
        threading.Thread(target=lambda: server.accept()[0].close(), daemon=True).start()
        probe(f"tcp://127.0.0.1:{server.getsockname()[1]}")
