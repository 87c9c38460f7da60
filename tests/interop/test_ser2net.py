"""A simulated balance behind ser2net, a real serial device server."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from tests.cli.support import running
from tests.harness import eventually, free_port, labgate
from tests.runtime.support import OFFLINE, fresh_readings, orders

pytestmark = pytest.mark.interop

CONFIG = """\
connection: &balance
  accepter: tcp,127.0.0.1,{port}
  connector: serialdev,{device},9600n81,local
"""


@contextmanager
def ser2net(folder, device, port):
    program = shutil.which("ser2net", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "ser2net is not installed"
    config = folder / "ser2net.yaml"
    config.write_text(CONFIG.format(port=port, device=Path(device).resolve()))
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
